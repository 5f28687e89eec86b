"""The plots that only a campaign has."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from analysis.plots import style
from harness.results.answers import groups_of
from harness.results.electrical import SupplyRamps
from harness.results.step_stress import StepStress
from harness.store.charts import Charts, Trace

_AXES = {"temperature_c": "Temperature (°C)", "voltage_v": "Supply (V)", "current_a": "Current (A)"}
_MOST_NAMED = 8
_BAND_COLOUR = "#BFE3C6"


def conditions(charts: Charts) -> Figure:
    """Draw each source's lowest and highest readings, so that no excursion is averaged away."""
    figure, panels = style.new_panels(len(_AXES), 1, "Conditions as measured", (8.5, 7.5))
    for axes, (quantity, name) in zip(panels, _AXES.items(), strict=True):
        _draw_traces(axes, [trace for trace in charts.traces if trace.quantity == quantity])
        axes.set(ylabel=name, xlim=(charts.start_hours, max(charts.end_hours, 0.1)))
    panels[-1].set_xlabel("Hours since the campaign began")
    note = (
        "Each trace spans the lowest and highest readings, so every excursion shows. Green: the "
        "tolerance. A break in a trace is time that nobody observed."
    )
    return style.finish(figure, note=note)


def failed_shares(found: StepStress) -> Figure:
    figure, axes = style.new_figure("Failed bits over the steps", "Stress hours", "Failed bits (%)")
    faults = {each.device: each.supply_fault_hours for each in found.devices}
    for index, (labels, own) in enumerate(groups_of(found.shares, ["device"])):
        failing, colour = own[own["share"] > 0], style.colour(index)
        name = style.label(labels["device"]) if len(faults) <= _MOST_NAMED else ""
        percent = 100 * failing["share"]
        axes.plot(failing["hours"], percent, marker=style.marker(index), color=colour, label=name)
        if fault_hours := faults[labels["device"]]:
            axes.axvline(fault_hours, color=colour, linestyle=":")
    limit = found.failed_bits_percent
    axes.axhline(limit, color=style.LIMIT_COLOUR, linewidth=1, label=f"{limit:g}%")
    axes.set_yscale("log")
    axes.set_xlim(left=0)
    axes.legend(fontsize=8)
    note = "Dotted: a supply fault. Readouts with zero failing bits are not drawn."
    return style.finish(figure, note=note)


def supply_ramps(found: SupplyRamps) -> Figure:
    figure, axes = style.new_figure("Supply ramp", "Supply (V)", "Board's standby current (A)")
    for index, ramp in enumerate(each for each in found.ramps if each.voltages_v):
        name, colour = style.label(f"Board {ramp.board}"), style.colour(index)
        axes.plot(
            ramp.voltages_v,
            ramp.currents_a,
            marker=style.marker(index),
            ms=3,
            color=colour,
            label=name,
        )
        if ramp.ended_at_v:
            axes.axvline(ramp.ended_at_v, color=colour, linestyle=":")
    axes.legend(fontsize=8)
    return style.finish(figure, note="Dotted: where the board drew too much, and was cut off.")


def _draw_traces(axes: Axes, traces: list[Trace]) -> None:
    bands = {band for trace in traces for band in trace.bands}
    if bands:
        starts, ends, lows, highs = np.array(sorted(bands)).T
        gaps = np.full(len(bands), np.nan)
        outline = [
            np.column_stack(edge).ravel()
            for edge in ((starts, ends, gaps), (lows, lows, gaps), (highs, highs, gaps))
        ]
        axes.fill_between(*outline, color=_BAND_COLOUR, linewidth=0)
    for index, trace in enumerate(traces):
        name = f"Board {trace.board}" if trace.board else trace.source
        # The edge gives width to a steady trace, and to a spike of one reading.
        axes.fill_between(
            trace.hours,
            trace.low,
            trace.high,
            facecolor=(style.colour(index), 0.35),
            edgecolor=style.colour(index),
            linewidth=0.7,
            label=style.label(name) if index < _MOST_NAMED else "",
        )
    if traces:
        more = f"{_MOST_NAMED} of {len(traces)}" if len(traces) > _MOST_NAMED else None
        axes.legend(
            loc="center left", bbox_to_anchor=(1, 0.5), fontsize=8, frameon=False, title=more
        )
