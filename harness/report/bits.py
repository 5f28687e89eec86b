"""The sections on failing bits: where they are, and how their number grows."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from itertools import groupby

from analysis.bit_errors import ALL_MODES, mission_line
from analysis.plots.bit_errors import (
    plot_growth,
    plot_mission,
    plot_rates_by_mode,
    plot_word_errors,
)
from analysis.plots.signatures import (
    SCATTER_VERDICTS,
    plot_bit_histories,
    plot_concentration,
    plot_fail_map,
    plot_pair_stages,
    plot_randomness,
    plot_transitions,
)
from analysis.signatures import MODES
from analysis.word_errors import WordErrors
from analysis.wording import count_of, years
from harness.report import plots
from harness.report.blocks import (
    Block,
    Heading,
    Plot,
    Table,
    Text,
    between,
    chance,
    hours,
    p_value,
    percent,
    warnings,
    words,
)
from harness.results.answers import part_title
from harness.results.bit_errors import ErrorRates, PartErrorRate
from harness.results.bit_signatures import BitSignatures, CappedDevice, LocatedBits
from harness.results.bit_summary import BitSummary

_MOST_PARTS_DRAWN = 3
_LINE_HEADERS = {
    "device": "Device",
    "mode": "Mode",
    "bank": "Bank",
    "row_addr": "Row",
    "col_addr": "Column",
    "dq": "DQ",
    "bits": "Bits",
    "first_hours": "First at (h)",
}


def signatures(found: BitSignatures) -> Iterator[Block]:
    yield warnings(found.warnings)
    yield from _what_is_counted(found.located_bits)
    yield from _capped(found.capped)
    yield Table(
        ("Device", "First at", "Distinct bits", "On DQ", "Lowest addresses"),
        [
            (
                each.device,
                hours(each.first_readout_hours),
                each.bits,
                _ranges(each.dqs),
                ", ".join(map(hex, each.lowest_addresses)),
            )
            for each in found.linear
        ],
        "Bits located by linear address",
        brief=True,
    )
    if not found.failing_runs:
        yield Text(
            f"Zero bits failed in the {count_of(found.counted_runs, 'counted run')}. That leaves "
            "out any controls, and tests that lose bits on purpose, such as retention sweeps.",
            brief=True,
        )
    elif not (found.parts or found.linear):
        yield Text(
            f"Bits failed in {count_of(found.failing_runs, 'run')}, but in no readout that was "
            "located in full, so their failure modes are not classified.",
            brief=True,
        )
    for index, summary in enumerate(found.parts):
        if len(found.parts) > 1:
            yield Heading(part_title(summary.part))
        yield from _summary_tables(summary)
        if index < _MOST_PARTS_DRAWN:
            yield from _summary_plots(summary)


def error_rates(found: ErrorRates) -> Iterator[Block]:
    yield warnings(found.warnings)
    for index, part in enumerate(found.parts):
        if len(found.parts) > 1:
            yield Heading(part_title(part.part))
        growth, line = part.growth, part.growth.worst
        if any(any(each.errors) for each in growth.lines):
            yield from _growth(part, drawn=index < _MOST_PARTS_DRAWN)
        else:
            bound = (
                f" A device like those gains at most {words(line.slope_upper, 3)} bits an hour at "
                f"{growth.reference_temperature_c:g} °C, the upper end of its "
                f"{percent(growth.confidence)} bounds."
            )
            yield Text(
                "The readouts that were counted in full show zero failing bits."
                + bound * (part.bridge_coverage != 0),
                brief=True,
            )
            # Neither the line nor its projection is shown.
            unused = (*line.warnings, *part.mission.warnings)
            yield warnings(each for each in part.warnings if each not in unused)


def _what_is_counted(located: LocatedBits) -> Iterator[Block]:
    reasons = {
        "lost on purpose, as in a retention sweep": located.on_purpose,
        "from attempts that were replaced, as by a retest": located.replaced,
        "from controls, discounted devices, or runs left out of the bit counts": located.left_out,
        "where the same bit failed again": located.repeats,
    }
    if left_out := [f"{count:,} {why}" for why, count in reasons.items() if count]:
        yield Text(
            f"This section counts {count_of(located.distinct, 'distinct failing bit')}. An "
            f"export's bit_failures has {count_of(located.total, 'row')}, as it also lists "
            f"{'; '.join(left_out)}.",
            brief=True,
        )


def _capped(devices: Sequence[CappedDevice]) -> Iterator[Block]:
    yield Table(
        (
            "Device",
            "First at",
            "Worst run at",
            "Wrong reads in it",
            "Located",
            "Those on DQ",
            "Those in rows",
        ),
        [
            (
                each.device,
                hours(each.first_readout_hours),
                hours(each.readout_hours),
                each.failing_bits,
                each.located_bits,
                _ranges(each.dqs),
                None if each.first_row is None else _span(each.first_row, each.last_row),
            )
            for each in devices
        ],
        "Too many bits to locate: the count is exact, and only the first addresses are kept",
        brief=True,
    )
    if mapped := [each for each in devices if len(each.cells)]:
        if len(mapped) < sum(each.located_bits > 0 for each in devices):
            yield Text(f"Bitmaps follow for the first {len(mapped)} of these devices.")
        yield Plot("The first bits located", partial(plots.first_located, mapped))


def _span(first: int, last: int | None) -> str:
    return f"{first}" if first == last else f"{first} to {last}"


def _ranges(ordered: Sequence[int]) -> str:
    runs = groupby(enumerate(ordered), key=lambda item: item[1] - item[0])
    members = ([value for _, value in run] for _, run in runs)
    return ", ".join(_span(each[0], each[-1]) for each in members)


def _summary_tables(summary: BitSummary) -> Iterator[Block]:
    share, scatter = summary.concentration.rows_0_and_1_share or 0, summary.randomness
    tested = "" if scatter.p_value is None else f" (p: {p_value(scatter.p_value)})"
    stages = ", ".join(
        f"{count:,} in stage {stage}" for stage, count in summary.pairs_by_stage.items()
    )
    yield Table(
        (),
        [
            (
                "Distinct failing bits",
                f"{summary.bits:,} in {count_of(len(summary.devices), 'device')}",
            ),
            (
                "By mode",
                ", ".join(f"{n:,} {mode}" for mode, n in summary.bits_by_mode.items() if n),
            ),
            (
                "Bit-to-bit pairs, at their worst",
                stages if any(summary.pairs_by_stage.values()) else "none",
            ),
            ("In rows 0 and 1", f"{share:.0%}"),
            ("Words with two or more", summary.multi_bit_words),
            ("Bits that failed and then passed", summary.intermittent_bits),
            ("Readouts at which a device showed new bits", summary.events),
            ("Their scatter", SCATTER_VERDICTS[scatter.is_random] + tested),
        ],
        brief=True,
    )
    by_mode = {"device": "Device", "bits": "Bits"} | {mode: mode.capitalize() for mode in MODES}
    by_mode["worst_run_bits"] = "Wrong reads in its worst run"
    yield Table.of_frame(
        summary.devices,
        by_mode,
        "Distinct failing bits, in the readouts located in full",
        most_rows=50,
    )
    yield Table.of_frame(
        summary.lines,
        _LINE_HEADERS,
        "The fullest rows and columns that fail together",
        most_rows=20,
    )
    yield warnings(summary.warnings)


def _summary_plots(summary: BitSummary) -> Iterator[Block]:
    spread = summary.concentration
    if "die" in spread.by and spread.by["die"].possible_values == 1:
        spread = replace(
            spread, by={name: each for name, each in spread.by.items() if name != "die"}
        )
    if len(summary.devices) > (mapped := len(summary.maps)):
        yield Text(
            f"Bitmaps follow for the first {mapped} devices in the table of distinct bits, which "
            "is in order of bits or wrong reads, whichever is more. They show only the readouts "
            "that were located in full."
        )
    for device, bits in summary.maps.items():
        draw = partial(plot_fail_map, bits, device, summary.geometry)
        yield Plot(f"Fail bitmap of {device}", draw)
    yield Plot("Failing bits by row, bank and DQ", lambda: plot_concentration(spread))
    if summary.randomness.is_random is not None:
        yield Plot("Their scatter against chance", lambda: plot_randomness(summary.randomness))
    if len(summary.transitions) > 1:
        yield Plot("Bits that fail and recover", lambda: plot_transitions(summary.transitions))
        yield Plot("Histories of single bits", lambda: plot_bit_histories(summary.histories))
        if any(summary.pairs_by_stage.values()):
            yield Plot("Bit-to-bit pairs by stage", lambda: plot_pair_stages(summary.pair_stages))


def _growth(part: PartErrorRate, drawn: bool) -> Iterator[Block]:
    growth, mission = part.growth, part.mission
    level = percent(growth.confidence)
    yield Table(
        (
            "Read at (°C)",
            "Mode",
            "Worst device",
            "Bits per hour",
            f"{level} bounds",
            "Per bit-hour",
            "Per bit-day",
            "Bits lost in steps",
        ),
        [
            (
                line.temperature_c,
                line.mode,
                line.device,
                line.slope_per_hour,
                between(line.slope_lower, line.slope_upper),
                line.rate_per_bit_hour,
                line.rate_per_bit_day,
                round(line.step_bits) or None,
            )
            for line in growth.worst_lines
            if any(line.errors) or line.mode == ALL_MODES
        ],
        f"The steepest lines, per hour at a {growth.reference_temperature_c:g} °C junction, times "
        f"the coverage factor of {words(growth.coverage_factor, 3)}",
        brief=True,
    )
    worst = mission_line(growth, mission.reference_hours)
    yield Text(
        f"The worst line is device {worst.device}: bits = {words(worst.intercept, 3)} + "
        f"{words(worst.slope_per_hour, 3)} × hours. After {years(mission.years)} at "
        f"{mission.temperature_c:g} °C it gives {count_of(mission.errors, 'bit')}, with a "
        f"{level} prediction interval of {between(mission.errors_lower, mission.errors_upper)}."
        + " Its growth is within chance."
        * (worst.slope_lower <= 0 < worst.slope_per_hour),
        brief=True,
    )
    yield warnings(part.warnings)
    if drawn:
        yield Plot("Failing bits against stress", lambda: plot_growth(growth))
    # These two plots are mostly their bounds.
    if drawn and part.bridge_coverage != 0:
        yield Plot("Worst growth rate by failure mode", lambda: plot_rates_by_mode(growth))
        yield Plot("Failing bits over the mission", lambda: plot_mission(growth, mission))
    if part.word_errors:
        yield from _word_errors(part.word_errors, drawn)


def _word_errors(spreads: Sequence[WordErrors], drawn: bool) -> Iterator[Block]:
    first, last = spreads[0], spreads[-1]
    yield Table(
        (
            "Spread",
            "Bits",
            "Errors",
            "1 bad bit",
            "2 bad bits",
            "3 bad bits",
            "Uncorrectable words",
        ),
        [
            (
                r.name,
                r.bits,
                r.errors,
                *[*r.word_probabilities, None, None][1:4],
                r.uncorrectable_words,
            )
            for spread in spreads
            for r in spread.regions
        ],
        f"At the end of the mission: the chance of bad bits in one {first.word_bits}-bit word",
    )
    concentrated = (
        f", and {chance(last.any_uncorrectable_probability)} if they gather as here"
        if last is not first
        else ""
    )
    yield Text(
        f"With {count_of(first.correctable_bits, 'bit')} corrected in a word, the chance of an "
        f"uncorrectable word in a device is {chance(first.any_uncorrectable_probability)} if "
        f"errors fall evenly{concentrated}. Where error correction is worked out on each "
        "device's own map, rely on that instead.",
    )
    if drawn:
        yield Plot("Chances of bad bits in a word", lambda: plot_word_errors(*spreads))
