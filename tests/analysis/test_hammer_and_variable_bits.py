"""Small tables whose answers can be worked by hand."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from analysis.errors import AnalysisError
from analysis.hammer import first_flip_counts
from analysis.variable_retention import variable_retention


def searches(*rows):
    columns = ["device", "readout_hours", "row", "flipping_count", "control_bits"]
    table = pd.DataFrame(rows, columns=columns)
    return table.assign(bank=0, control=table["device"].str.startswith("C"))


def test_a_row_takes_its_lower_polarity_and_unflipped_rows_hold_the_median_up():
    study = first_flip_counts(
        searches(
            *(("A", 0, 1, count, 0) for count in (900, 700)),
            *(("A", 0, row, None, 0) for row in (2, 3)),
            ("A", 0, 4, 5, 0),
            ("A", 0, 4, None, 2),
        )
    )
    (readout,) = study.series[0].readouts
    assert (readout.rows, readout.flipped_rows, readout.lowest_count) == (3, 1, 700)
    assert readout.median_count is readout.log_spread is readout.change is None
    assert study.series[0].weakest == "A bank 0 row 1: 700 at 0 h"
    assert "1 of 4 rows, which failed with no hammering" in study.warnings[0]


def test_the_change_beyond_the_controls_has_welchs_interval():
    later = {"A": 800, "B": 850, "D": 700, "C1": 990, "C2": 960}
    rows = [
        (name, hours, 1, count, 0)
        for name in later
        for hours, count in ((0, 1000), (500, later[name]))
    ]
    change = first_flip_counts(searches(*rows)).series[0].change_beyond_controls
    logs = np.log(list(later.values()))
    bounds = stats.ttest_ind(logs[:3], logs[3:], equal_var=False).confidence_interval(0.9)
    assert (change.lower, change.upper) == pytest.approx(100 * np.expm1(bounds))


def test_a_count_of_zero_is_refused():
    with pytest.raises(AnalysisError, match="more than zero"):
        first_flip_counts(searches(("A", 0, 1, 0, 0)))


def repeats(histories, **columns):
    count = len(next(iter(histories.values())))
    runs = pd.DataFrame({"run": range(count), "time_hours": range(count), **columns})
    bits = [
        {"run": run, "bank": 0, "row": row, "column": 0, "dq": 0, "expected": 1}
        for row, history in histories.items()
        for run, mark in enumerate(history)
        if mark == "X"
    ]
    columns = ["run", "bank", "row", "column", "dq", "expected"]
    runs = runs.assign(device="A", readout_hours=0, pause_s=1)
    return variable_retention(runs, pd.DataFrame(bits, columns=columns))


def test_histories_switches_and_the_rate_of_new_bits():
    (series,) = repeats({1: "XXXXX", 2: "X.X.X", 3: "...XX", 4: "..X..", 5: "....X"}).series
    assert series.steady_bits == 1
    found = [(bit.row, bit.history, bit.switches) for bit in series.variable_bits]
    assert found == [(2, "X.X.X", 4), (4, "..X..", 2), (3, "...XX", 1), (5, "....X", 1)]
    assert [seen for _, seen in series.seen_by_hours] == [2, 2, 3, 4, 5]
    # Two in the last two hours. Poisson's 90% limits for 2 are 0.355 and 6.296.
    assert series.new_bits_per_hour == 1
    assert series.new_bits_per_hour_bounds == pytest.approx((0.355 / 2, 6.296 / 2), abs=1e-3)


def test_a_bit_missing_from_a_capped_run_has_not_passed():
    study = repeats({1: "X.X"}, complete=[True, False, True])
    assert (study.series[0].steady_bits, study.series[0].variable_bits) == (1, ())
    assert "1 of 3 runs" in study.warnings[0]


def test_a_clean_device_has_an_upper_limit_only():
    (series,) = repeats({1: "..."}).series
    assert (series.new_bits_per_hour, series.new_bits_per_hour_bounds[0]) == (0, 0)
