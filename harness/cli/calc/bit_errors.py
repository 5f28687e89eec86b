"""Commands for the growth of bit errors and their effect on words."""

from pathlib import Path
from typing import Annotated

import typer

from analysis import wording
from harness.calculations.answer import Answer
from harness.calculations.options import together
from harness.cli.calc.common import (
    Confidence,
    Energy,
    TableStressTemp,
    answer,
    calculation,
    figures,
    number,
    table,
)
from harness.cli.output import JsonFlag
from harness.cli.plot_file import PlotFile, save_plot
from harness.cli.table_options import Columns, Ignored, SheetName, table_file
from harness.errors import InputError
from harness.plain import as_row

app = typer.Typer()

ReferenceTemp = Annotated[float, number("The temperature that rates refer to, °C.", "C")]
Years = Annotated[float, number("Powered years of the mission.")]
MissionTemp = Annotated[float | None, number("°C in the mission. By default, the reference.", "C")]
DeviceBits = Annotated[int | None, number("Bits in a device, for rates per bit.")]


@app.command("bit-errors")
@calculation
def bit_errors(
    file: Annotated[
        Path,
        typer.Argument(
            help="Counts: stress_hours, failing_bits; perhaps device, temperature_c, mode, "
            "stress_temperature_c. Or a column for each readout or device."
        ),
    ],
    ea: Energy,
    stress_temp: TableStressTemp = None,
    reference_temp: ReferenceTemp = 105.0,
    coverage: Annotated[float, number("Factor for errors that the patterns cannot see.")] = 1.0,
    device_bits: DeviceBits = None,
    years: Years = 15.0,
    mission_temp: MissionTemp = None,
    independent: Annotated[
        bool,
        typer.Option("--independent", help="Take each readout's scatter as independent."),
    ] = False,
    confidence: Confidence = 90.0,
    headers: Columns = None,
    ignored: Ignored = None,
    sheet: SheetName = None,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit the growth of failing bits, and project it."""
    from analysis.bit_errors import project_mission
    from harness.calculations.bit_errors import growth_of

    found = growth_of(
        table_file(file, headers, ignored, sheet),
        stress_c=stress_temp,
        reference_c=reference_temp,
        energy_ev=ea,
        coverage=coverage,
        confidence=confidence / 100,
        device_bits=device_bits,
        scatter="independent" if independent else "accumulating",
    )
    growth = found.result
    mission_c = reference_temp if mission_temp is None else mission_temp
    mission = project_mission(growth, years=years, temperature_c=mission_c)
    if plot:
        from analysis.plots.bit_errors import plot_growth

        save_plot(plot_growth(growth), plot, simulated=found.account.simulated)
    summary = {
        f"Worst rate at {reference_temp:g} °C (bits/h)": growth.worst.slope_per_hour,
        "Per bit-hour": growth.worst.rate_per_bit_hour,
        "Per bit-day": growth.worst.rate_per_bit_day,
        "Coverage factor, included": coverage,
        f"Failing bits after {wording.years(years)} at {mission_c:g} °C": mission.errors,
        f"  {confidence:g}% prediction interval, from": mission.errors_lower,
        "  to": mission.errors_upper,
    }
    rows = [
        (x.temperature_c, x.mode, x.device, x.slope_per_hour, x.slope_lower, x.slope_upper)
        for x in growth.worst_lines
        if any(x.errors) or x.mode == growth.worst.mode
    ]
    titles = ("Read at (°C)", "Mode", "Device", "Bits/h", "Lower", "Upper")
    result = Answer(
        as_row(growth) | {"mission": mission}, found.account, [*mission.warnings, *found.notes]
    )
    answer(result, as_json, figures(summary), table(titles, rows, "Steepest lines"))


@app.command("project-errors")
@calculation
def project_errors(
    slope: Annotated[float, number("Failing bits per hour at the reference temperature.")],
    years: Years,
    ea: Energy,
    intercept: Annotated[float, number("Failing bits at 0 h.")] = 0.0,
    reference_temp: ReferenceTemp = 105.0,
    mission_temp: MissionTemp = None,
    device_bits: DeviceBits = None,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Failing bits after a mission, from a stated line."""
    from analysis.bit_errors import project_line
    from analysis.growth_line import rates_per_bit

    mission = project_line(
        intercept,
        slope,
        years=years,
        temperature_c=reference_temp if mission_temp is None else mission_temp,
        reference_temperature_c=reference_temp,
        activation_energy_ev=ea,
    )
    per_hour, per_day = (None, None) if device_bits is None else rates_per_bit(slope, device_bits)
    if device_bits is not None and mission.errors > device_bits:
        raise InputError(
            f"The line gives more failing bits than the device's {device_bits:,}. "
            "Check that --slope is in bits per hour."
        )
    if plot:
        from analysis.plots.bit_errors import plot_stated_line

        save_plot(plot_stated_line(intercept, slope, mission), plot)
    summary = {
        "Failing bits": mission.errors,
        "  with the intercept scaled too, as CAES does": mission.errors_by_caes_rule,
        f"Equivalent hours at {reference_temp:g} °C": mission.reference_hours,
        "Per bit-hour, at the reference": per_hour,
        "Per bit-day, at the reference": per_day,
    }
    result = {**as_row(mission), "rate_per_bit_hour": per_hour, "rate_per_bit_day": per_day}
    answer(result, as_json, figures(summary))


@app.command("word-errors")
@calculation
def word_errors(
    errors: Annotated[float, number("Failing bits in the device.")],
    device_bits: Annotated[int, number("Bits in the device.")],
    word_bits: Annotated[int, number("Bits in a word, check bits included.")],
    region_bits: Annotated[int | None, number("Bits in a region where errors gather.")] = None,
    region_share: Annotated[float | None, number("Its share of the errors.", "PERCENT")] = None,
    correctable: Annotated[int, number("Bad bits that a word survives.")] = 1,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Bad bits per word, and uncorrectable words."""
    from analysis import word_errors as words

    together(region_bits=region_bits, region_share=region_share)
    spreads = [words.word_errors(errors, device_bits, word_bits, correctable_bits=correctable)]
    if region_bits is not None and region_share is not None:
        regions = words.hot_region(device_bits, region_bits, region_share / 100)
        spreads.append(words.word_errors(errors, regions, word_bits, correctable_bits=correctable))
    result = spreads[-1]
    if plot:
        from analysis.plots.bit_errors import plot_word_errors

        save_plot(plot_word_errors(*spreads), plot)
    summary = {
        "Uncorrectable words expected": result.uncorrectable_words,
        "Chance of at least one": result.any_uncorrectable_probability,
    }
    rows = [
        (region.name, *(*region.word_probabilities, 0, 0)[1:4], region.uncorrectable_probability)
        for spread in spreads
        for region in spread.regions
    ]
    titles = ("Region", "1 bad bit", "2", "3", "Uncorrectable")
    answer(
        {**as_row(result), "uniform": spreads[0]},
        as_json,
        figures(summary),
        table(titles, rows, "Chance for one word"),
    )
