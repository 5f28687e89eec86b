"""The sections on hammering, variable retention and the tester's read window."""

from collections.abc import Iterator
from dataclasses import astuple
from functools import partial
from itertools import groupby

from analysis.hammer import Change
from analysis.plots.hammer import describe, plot_first_flips
from analysis.plots.variable_retention import plot_new_bits
from analysis.variable_retention import VariableRetention
from harness.report.blocks import Block, Heading, Plot, Table, Text, between, percent, warnings
from harness.results.hammer import Hammer
from harness.results.read_windows import ReadWindows

_BITS_SHOWN = 20
_LONGEST_HISTORY = 100


def hammer(found: Hammer) -> Iterator[Block]:
    yield Text(
        "A count is the activations of each aggressor that first flip a bit of a row, with the"
        " worse of its two data values. A quantile among rows that never flipped is left empty."
    )
    for group in found.groups:
        study = group.study
        if len(found.groups) > 1:
            yield Heading(f"{group.test}: part {group.part} in cell {group.cell}")
        yield Table(
            ("Hammering", "Supply (V)", "Weakest row", "Change beyond the controls (%)"),
            [
                (
                    describe(each),
                    each.voltage_v,
                    each.weakest or "none flipped",
                    _change(each.change_beyond_controls),
                )
                for each in study.series
            ],
            f"Changes are since the first readout, with {percent(study.confidence)} bounds",
            brief=True,
        )
        yield Table(
            (
                *("Hammering", "Supply (V)", "Readout (h)", "Group", "Devices", "Rows", "Flipped"),
                *("Lowest", "10% of rows", "Median", "Spread of ln", "Change (%)"),
            ),
            [
                (
                    *(describe(series), series.voltage_v, each.readout_hours),
                    "controls" if each.control else "stressed",
                    *(each.devices, each.rows, each.flipped_rows, each.lowest_count),
                    *(each.tenth_percentile_count, each.median_count, each.log_spread),
                    _change(each.change),
                )
                for series in study.series
                for each in series.readouts
            ],
            "First flipping counts at each readout",
        )
        yield warnings(study.warnings)
        if study.series:
            yield Plot("First flipping count", partial(plot_first_flips, study))
    yield warnings(found.warnings)


def variable_retention(found: VariableRetention) -> Iterator[Block]:
    yield Text(
        "A variable bit failed some repeats of one pause and passed others. A steady cell whose"
        " retention is very near the pause does so too, as the temperature wavers."
    )
    yield Table(
        (
            *("Device", "Control", "Readout (h)", "At (°C)", "Pause (s)", "Repeats", "Over (h)"),
            *("Steady bits", "Variable bits", "New an hour", f"{percent(found.confidence)} bounds"),
        ),
        [
            (
                *(each.device, each.control, each.readout_hours, each.temperature_c, each.pause_s),
                *(each.repeats, each.span_hours, each.steady_bits, len(each.variable_bits)),
                each.new_bits_per_hour,
                each.new_bits_per_hour_bounds and between(*each.new_bits_per_hour_bounds),
            )
            for each in found.series
        ],
        "New bits are those that first failed in the later half of the repeats",
        brief=True,
    )
    bits = [(each, bit) for each in found.series for bit in each.variable_bits]
    yield Table(
        ("Device", "Readout (h)", "Bank", "Row", "Column", "DQ", "Loses", "History"),
        [
            (each.device, each.readout_hours, *astuple(bit)[:5], bit.history[:_LONGEST_HISTORY])
            for each, bit in sorted(bits, key=lambda pair: -pair[1].switches)
        ],
        f"The bits that switched most. X is a failure, in up to {_LONGEST_HISTORY} repeats",
        most_rows=_BITS_SHOWN,
    )
    yield warnings(found.warnings)
    if found.series:
        yield Plot("Bits found by repeating one pause", partial(plot_new_bits, found))


def read_windows(found: ReadWindows) -> Iterator[Block]:
    rows = []
    for board, same in groupby(found.histories, key=lambda each: each.board):
        own = list(same)
        worst = min(own, key=lambda each: (each.narrowest_steps, -each.first_steps))
        widths = (worst.first_steps, worst.narrowest_steps, worst.last_steps)
        rows.append(
            (
                *(board, sum(each.searches for each in own), worst.condition),
                *(*widths, worst.unit, worst.last_setting),
            )
        )
    yield Table(
        ("Board", "Searches", "Narrowest at", "First", "Narrowest", "Last", "Unit", "Last setting"),
        rows,
        "The width of the timings at which each tester reads correctly, where it is narrowest",
        brief=bool(found.warnings),
    )
    yield warnings(found.warnings)


def _change(change: Change | None) -> str | None:
    if change is None:
        return None
    bounds = "" if change.lower is None else f" ({change.lower:+.1f} to {change.upper:+.1f})"
    return f"{change.percent:+.1f}{bounds}"
