"""Plots of bit-error growth, its projection, and errors per word."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.bit_errors import (
    ALL_MODES,
    WITHOUT_COLD_MODE,
    BitErrorGrowth,
    MissionErrors,
    mission_line,
)
from analysis.growth_line import GrowthLine
from analysis.plots.style import (
    BAND_ALPHA,
    LIMIT_COLOUR,
    colour,
    finish,
    label,
    marker,
    name_ticks,
    new_figure,
    new_grid,
    whole_ticks,
)
from analysis.word_errors import WordErrors
from analysis.wording import count_of, years

_MOST_DEVICES = 7
_MOST_PANELS = 9


def plot_growth(growth: BitErrorGrowth) -> Figure:
    """Draw a panel per readout temperature: each device's line, and bands on the steepest."""
    mode = ALL_MODES if any(line.mode == ALL_MODES for line in growth.lines) else growth.worst.mode
    lines = sorted(
        (line for line in growth.lines if line.mode == mode), key=lambda x: -x.slope_per_hour
    )
    every_device = list(dict.fromkeys(line.device for line in lines))
    steepest = [line for line in growth.worst_lines if line.mode == mode][-_MOST_PANELS:]
    devices = sorted(every_device[:_MOST_DEVICES])
    title = "Failing bits against stress" + ("" if mode == ALL_MODES else f" ({label(mode)})")
    figure, panels = new_grid(len(steepest), title)
    for axes, worst in zip(panels, steepest, strict=True):
        _draw_bands(axes, worst, np.linspace(0, worst.hours[-1], 100), 1.0, growth.confidence)
        for line in (line for line in lines if line.temperature_c == worst.temperature_c):
            if line.device in devices:
                _draw_line(axes, line, devices.index(line.device))
            elif line is worst:
                _draw_line(axes, line, len(devices))
        where = "" if worst.temperature_c is None else f"Read at {worst.temperature_c:g} °C: "
        axes.set_title(f"{where}worst {worst.slope_per_hour:.3g} bits/h", fontsize=10)
        axes.set_xlabel(f"Equivalent hours at {growth.reference_temperature_c:g} °C")
    top = max(1, *(axes.get_ylim()[1] for axes in panels))
    for axes in panels:
        axes.set_ylim(0, top)
        whole_ticks(axes.yaxis)
    panels[0].set_ylabel(_errors_label(growth))
    entries = {
        name: handle
        for axes in panels
        for handle, name in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(
        [entries[name] for name in sorted(entries)],
        sorted(entries),
        loc="outside right center",
        fontsize=8,
        frameon=False,
    )
    note = "The bands belong to the steepest line of each panel."
    if growth.worst.slope_upper == np.inf:
        note = "Growth has no upper bound, so there are no bands."
    if len(every_device) > len(devices):
        note += f" The steepest {len(devices)} of {len(every_device)} devices are drawn."
    return finish(figure, note=note)


def plot_rates_by_mode(growth: BitErrorGrowth) -> Figure:
    """Draw the worst slope and its bounds, for each failure mode and readout temperature."""
    figure, axes = new_figure(
        "Worst growth rate by failure mode",
        "Readout temperature",
        f"Bits per hour at {growth.reference_temperature_c:g} °C",
    )
    temperatures = list(dict.fromkeys(line.temperature_c for line in growth.worst_lines))
    totals = (ALL_MODES, WITHOUT_COLD_MODE)
    modes = sorted({line.mode for line in growth.worst_lines}, key=lambda m: (m not in totals, m))
    for index, mode in enumerate(modes):
        lines = [line for line in growth.worst_lines if line.mode == mode]
        offset = 0.6 * ((index + 0.5) / len(modes) - 0.5)
        places = [temperatures.index(line.temperature_c) + offset for line in lines]
        lower, upper = [x.slope_lower for x in lines], [x.slope_upper for x in lines]
        axes.vlines(places, lower, upper, color=colour(index))
        slopes = [line.slope_per_hour for line in lines]
        axes.plot(places, slopes, marker(index), color=colour(index), label=label(mode))
    axes.axhline(0, color="black", lw=0.6)
    name_ticks(axes, ["any" if value is None else f"{value:g} °C" for value in temperatures])
    axes.set_xlim(-0.5, len(temperatures) - 0.5)
    figure.legend(loc="outside right center", fontsize=9, frameon=False)
    note = f"Bars are {100 * growth.confidence:g}% intervals."
    note += f" Coverage factor {growth.coverage_factor:.3g}."
    return finish(figure, note=note)


def plot_mission(growth: BitErrorGrowth, mission: MissionErrors) -> Figure:
    """Draw the worst line out to the end of the mission, beside the short stretch measured."""
    line = mission_line(growth, mission.reference_hours)
    figure, axes = new_figure(
        f"Failing bits over a mission at {mission.temperature_c:g} °C",
        "Powered years",
        _errors_label(growth),
    )
    years_per_hour = mission.years / mission.reference_hours
    hours = np.linspace(0, max(mission.reference_hours, line.hours[-1]), 300)
    _draw_bands(axes, line, hours, years_per_hour, growth.confidence)
    axes.plot(hours * years_per_hour, line.band(hours).errors, color=colour(0), label="worst line")
    measured = np.array(line.hours) * years_per_hour
    axes.plot(
        measured, line.errors, "o", color="black", ms=3, label=f"{label(line.device)}, measured"
    )
    end = f"{count_of(mission.errors, 'bit')} at {years(mission.years)}"
    axes.plot(mission.years, mission.errors, "D", color=LIMIT_COLOUR, label=end)
    axes.set_ylim(bottom=0)
    whole_ticks(axes.yaxis)
    axes.legend(fontsize=9, frameon=False, loc="upper left")
    return finish(figure, note=" ".join(mission.warnings))


def plot_stated_line(intercept: float, slope_per_hour: float, mission: MissionErrors) -> Figure:
    """Draw a line that was given, not fitted, over a mission."""
    figure, axes = new_figure(
        f"Failing bits over a mission at {mission.temperature_c:g} °C",
        "Powered years",
        "Failing bits",
    )
    elapsed = np.linspace(0, 1, 200)
    errors = intercept + slope_per_hour * mission.reference_hours * elapsed
    axes.plot(mission.years * elapsed, np.maximum(errors, 0))
    whole_ticks(axes.yaxis)
    return finish(figure)


def plot_word_errors(*spreads: WordErrors) -> Figure:
    """Draw the chance of each number of bad bits in a word, for every region of every spread."""
    first = spreads[0]
    figure, axes = new_figure(
        f"{count_of(first.errors, 'failing bit')} in words of {first.word_bits} bits",
        "Bad bits in a word",
        "Chance for one word",
    )
    regions = [region for spread in spreads for region in spread.regions]
    for index, region in enumerate(regions):
        chances = region.word_probabilities
        axes.plot(range(len(chances)), chances, marker=marker(index), label=label(region.name))
    most = len(regions[0].word_probabilities) - 1
    limit = first.correctable_bits + 0.5
    axes.axvspan(limit, most + 0.3, color=LIMIT_COLOUR, alpha=0.07, label="uncorrectable")
    axes.set_yscale("log", nonpositive="mask")
    whole_ticks(axes.xaxis)
    axes.legend(fontsize=9, frameon=False)
    return finish(figure)


def _errors_label(growth: BitErrorGrowth) -> str:
    factor = growth.coverage_factor
    return "Failing bits" + ("" if factor == 1 else f" × coverage factor {factor:.3g}")


def _draw_line(axes: Axes, line: GrowthLine, index: int) -> None:
    ends, shade = np.array([line.step_hours or 0, line.hours[-1]]), colour(index)
    axes.plot(ends, line.intercept + line.slope_per_hour * ends, color=shade, lw=1)
    axes.plot(line.hours, line.errors, marker(index), color=shade, ms=4, label=label(line.device))


def _draw_bands(
    axes: Axes, line: GrowthLine, hours: np.ndarray, x_per_hour: float, confidence: float
) -> None:
    if line.slope_upper == np.inf:
        return
    band, x, level = line.band(hours), hours * x_per_hour, f"{100 * confidence:g}%"
    axes.fill_between(
        x,
        band.confidence_lower,
        band.confidence_upper,
        color="grey",
        alpha=BAND_ALPHA,
        linewidth=0,
        label=f"{level} confidence",
    )
    axes.plot(x, band.prediction_upper, "--", color="grey", lw=0.9, label=f"{level} prediction")
    axes.plot(x, band.prediction_lower, "--", color="grey", lw=0.9)
