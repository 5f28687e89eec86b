"""The plots that no calc command draws, on a full log and on an empty one."""

import pandas as pd
import pytest

from analysis import signatures
from analysis.bit_errors import fit_growth, project_mission
from analysis.fit_rate import fit_from_readouts
from analysis.plots import bit_errors as growth_plots
from analysis.plots import signatures as plots
from analysis.plots import style
from analysis.plots.fit_rate import plot_fit_rates
from analysis.plots.style import render
from tests.analysis.aging_log import MODULE, aging_log


@pytest.mark.parametrize("entries", [None, 0])
def test_a_campaigns_plots_draw_and_are_marked(entries):
    bits, readouts = aging_log(devices=2, pairs=10)
    log = signatures.FailLog(bits[:entries], MODULE, readouts)
    found, histories = signatures.find_signatures(log), signatures.bit_histories(log)
    growth = fit_growth(
        signatures.count_by_mode(log), activation_energy_ev=0.45, stress_temperature_c=125
    )
    mission = project_mission(growth, years=15, temperature_c=105)
    for plot, *arguments in (
        (plots.plot_fail_map, found.bits, "SN000", MODULE),
        (plots.plot_pair_stages, found.pair_stages),
        (plots.plot_concentration, signatures.concentration(log)),
        (plots.plot_randomness, signatures.spatial_randomness(log)),
        (plots.plot_transitions, histories.transitions),
        (plots.plot_bit_histories, histories),
        (growth_plots.plot_rates_by_mode, growth),
        (growth_plots.plot_mission, growth, mission),
    ):
        assert b"SIMULATED" in render(style.stamp_simulated(plot(*arguments)), "svg")


def test_a_name_is_drawn_as_it_was_typed():
    table = pd.DataFrame({"lot": [r"$\nonsense$", "B"], "hours": 9, "tested": 77, "failed": 0})
    assert rb"Lot $\nonsense$" in render(plot_fit_rates(fit_from_readouts(table)), "svg")


def test_powers_of_ten_are_plain_text():
    figure, axes = style.new_figure()
    axes.semilogy([0, 1], [1e-12, 1e3])
    style.render(style.finish(figure), "svg")
    labels = [label.get_text() for label in axes.get_yticklabels()]
    assert {"10⁻¹⁰", "10⁻¹¹", "10⁻¹²"} & set(labels)
    assert not any("$" in label for label in labels)
