"""Plots of where bits fail, and of how they come and go."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from analysis.plots.style import (
    LIMIT_COLOUR,
    MUTED_COLOUR,
    colour,
    finish,
    label,
    marker,
    name_ticks,
    new_figure,
    new_panels,
    whole_ticks,
)
from analysis.signatures import (
    MODES,
    BitHistories,
    Concentration,
    Randomness,
    Signatures,
    Tally,
    Transitions,
)
from analysis.signatures.history import MOST_TIMELINES
from analysis.wording import count_of
from patterns.geometry import Geometry

SCATTER_VERDICTS = {True: "looks random", False: "is not random", None: "cannot be tested"}
_MAP_PIXELS = 400
_FULLEST = 12


def plot_fail_map(bits: pd.DataFrame, device: str, geometry: Geometry | None) -> Figure:
    """Draw one device's `Signatures.bits` by row and column, with banks and DQs overlaid."""
    figure, axes = new_figure(f"Failing bits: {label(device)}")
    _draw_map(axes, bits, geometry)
    return finish(figure, note="Banks and DQs are overlaid.")


def plot_pair_stages(stages: pd.DataFrame) -> Figure:
    """Draw how many of `Signatures.pair_stages` were in each stage at each readout."""
    figure, axes = new_figure("Bit-to-bit pairs by stage", "Readout (h)", "Pairs")
    hours = np.unique(stages["readout_hours"])
    below = np.zeros(len(hours))
    names = ("1: one bit, one state", "2: both bits", "3: a bit in both states")
    for stage, name in enumerate(names, 1):
        at = np.searchsorted(hours, stages["readout_hours"][stages["stage"] == stage])
        counts = np.bincount(at, minlength=len(hours))
        axes.bar(range(len(hours)), counts, bottom=below, color=colour(stage - 1), label=name)
        below = below + counts
    _readout_ticks(axes, hours.tolist())
    whole_ticks(axes.yaxis)
    if len(hours):
        axes.legend(fontsize=9, frameon=False)
    return finish(figure, note="" if len(hours) else "No pair was found.")


def plot_concentration(result: Concentration) -> Figure:
    """Draw the failing bits by row, bank, DQ and die (or column, where dies are unknown)."""
    figure, panels = new_panels(2, 2, "Where the failing bits are")
    names = ("row", "bank", "dq", "die" if "die" in result.by else "column")
    for axes, name in zip(panels, names, strict=True):
        _draw_tally(axes, name, result.by[name], result.bits)
    return finish(figure, note="Red: the level of an even spread.")


def plot_randomness(result: Randomness) -> Figure:
    """Draw the pairs of bits that share each part of the array, against chance."""
    figure, axes = new_figure(
        f"The scatter {SCATTER_VERDICTS[result.is_random]}", "Pairs of bits in the same", "Pairs"
    )
    places = range(len(result.scales))
    axes.bar(places, [scale.pairs for scale in result.scales], 0.5, label="found")
    expected = [scale.expected_pairs for scale in result.scales]
    axes.plot(places, expected, "D", color=LIMIT_COLOUR, label="expected by chance")
    axes.set_yscale("symlog", linthresh=1)
    name_ticks(axes, [scale.within for scale in result.scales])
    axes.legend(fontsize=9, frameon=False)
    return finish(figure, note=" ".join(result.warnings))


def plot_transitions(transitions: Sequence[Transitions]) -> Figure:
    """Draw what failed at each readout above the axis, and what recovered below it."""
    figure, axes = new_figure("Bits that fail and recover")
    _draw_transitions(axes, transitions)
    return finish(figure)


def plot_bit_histories(histories: BitHistories) -> Figure:
    """Draw a line of passes and failures for each of the bits that changed most."""
    bits = histories.timelines(MOST_TIMELINES)
    figure, axes = new_figure(
        "Histories of single bits", "Readout (h)", "Device bank/row/column/DQ"
    )
    figure.set_figheight(2.2 + 0.19 * len(bits))
    if len(bits):
        states = [[" .X".index(sign) for sign in timeline] for timeline in bits["timeline"]]
        shades = ListedColormap(["white", "#DCE6EE", colour(1)])
        axes.imshow(states, cmap=shades, vmin=0, vmax=2, aspect="auto", interpolation="nearest")
    names = [
        f"{label(bit.device)[:18]} {bit.bank}/{bit.row_addr}/{bit.col_addr}/{bit.dq}"
        for bit in bits.itertuples()
    ]
    name_ticks(axes, names, vertical_axis=True)
    _readout_ticks(axes, [transition.readout_hours for transition in histories.transitions])
    axes.grid(visible=False)
    axes.tick_params(axis="y", labelsize=7)
    among = count_of(sum(each.new for each in histories.transitions), "bit")
    note = (
        f"Orange: failed. Pale blue: passed. White: not read. {len(bits)} of "
        f"{among}, those that changed most."
    )
    return finish(figure, note=note)


def plot_overview(
    signatures: Signatures,
    spread: Concentration,
    histories: BitHistories,
    geometry: Geometry | None = None,
) -> Figure:
    """Draw a fail list on one sheet: its map, modes, concentration and history."""
    figure, panels = new_panels(3, 2, "Signatures of the failing bits", (10.0, 10.0))
    _draw_map(panels[0], signatures.bits, geometry)
    counts = list(signatures.bits_by_mode.values())
    bars = panels[1].bar(MODES, counts, color=[colour(index) for index in range(len(MODES))])
    panels[1].bar_label(bars, [f"{count:,}" for count in counts], fontsize=9)
    panels[1].set(xlabel="Mode", ylabel="Bits")
    whole_ticks(panels[1].yaxis)
    for axes, name in zip(panels[2:5], ("row", "bank", "dq"), strict=True):
        _draw_tally(axes, name, spread.by[name], spread.bits)
    if len(histories.transitions) > 1:
        _draw_transitions(panels[5], histories.transitions)
    else:
        last = "die" if "die" in spread.by else "column"
        _draw_tally(panels[5], last, spread.by[last], spread.bits)
    note = "Red: the level of an even spread. The map overlays devices, banks and DQs."
    return finish(figure, note=note)


def _draw_map(axes: Axes, bits: pd.DataFrame, geometry: Geometry | None) -> None:
    address = bits[["col_addr", "row_addr"]].to_numpy(dtype=np.int64)
    modes = bits["mode"].cat.codes.to_numpy()
    if geometry is not None:
        axes.update_datalim([(0, 0), (geometry.columns, geometry.rows)])
    low, high = address.min(axis=0, initial=2**62), address.max(axis=0, initial=0)
    for index, mode in enumerate(MODES):
        if len(own := address[modes == index]):
            # One bit stands for each pixel, so that no lone bit is lost and no file is huge.
            pixels = ((own - low) * (_MAP_PIXELS / (high - low + 1))).astype(np.int64)
            chosen = np.full((_MAP_PIXELS + 1) ** 2, -1)
            chosen[pixels[:, 0] * (_MAP_PIXELS + 1) + pixels[:, 1]] = np.arange(len(own))
            x, y = own[chosen[chosen >= 0]].T
            size = 3 if len(bits) < 5000 else 1
            axes.plot(
                x, y, marker(index), color=colour(index), ms=size, label=mode, rasterized=True
            )
    axes.set(xlabel="Column", ylabel="Row")
    whole_ticks(axes.xaxis, axes.yaxis)
    axes.invert_yaxis()
    if len(bits):
        axes.legend(
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=5,
            frameon=False,
            fontsize=8,
            columnspacing=0.5,
            handletextpad=0,
        )


def _draw_tally(axes: Axes, name: str, tally: Tally, total: int) -> None:
    title = "DQ" if name == "dq" else name.capitalize()
    if tally.possible_values <= 128:
        axes.bar(tally.values, tally.bits)
        axes.update_datalim([(-0.4, 0), (tally.possible_values - 0.6, 0)])
        whole_ticks(axes.xaxis)
    else:
        values = tally.values[:_FULLEST]
        axes.bar(range(len(values)), tally.bits[:_FULLEST])
        name_ticks(axes, values)
        axes.tick_params(axis="x", rotation=60)
        title += f" (the {len(values)} fullest)"
    axes.axhline(total / tally.possible_values, color=LIMIT_COLOUR, lw=1)
    axes.set(xlabel=title, ylabel="Bits")
    whole_ticks(axes.yaxis)
    axes.set_ylim(bottom=0)


def _draw_transitions(axes: Axes, transitions: Sequence[Transitions]) -> None:
    table = [(t.failing - t.new - t.returned, t.returned, t.new, -t.recovered) for t in transitions]
    still, returned, new, recovered = np.array(table, dtype=float).reshape(-1, 4).T
    places = range(len(transitions))
    axes.bar(places, still, color=MUTED_COLOUR, label="still failing")
    axes.bar(places, returned, bottom=still, color=colour(4), label="failing again")
    axes.bar(places, new, bottom=still + returned, color=colour(1), label="new")
    axes.bar(places, recovered, color=colour(0), label="recovered")
    axes.axhline(0, color="black", lw=0.6)
    axes.use_sticky_edges = False
    _readout_ticks(axes, [transition.readout_hours for transition in transitions])
    axes.set(xlabel="Readout (h)", ylabel="Bits")
    whole_ticks(axes.yaxis)
    if transitions:
        axes.legend(fontsize=8, frameon=False)


def _readout_ticks(axes: Axes, hours: Sequence[float]) -> None:
    places = range(0, len(hours), len(hours) // 12 + 1)
    axes.set_xticks(places, [f"{hours[place]:g}" for place in places])
