"""The command that looks for signatures in a fail list."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from harness.cli.calc.common import (
    PlotFile,
    Table,
    answer,
    calculation,
    figures,
    number,
    read_marked,
    refuse_negative,
    save_plot,
    together,
)
from harness.cli.output import JsonFlag
from harness.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

    from patterns.geometry import Geometry

app = typer.Typer()


@app.command()
@calculation
def signatures(
    file: Annotated[
        Path,
        typer.Argument(
            help="Failing bits: row, column; perhaps device, bank, dq, expected, readout_hours, "
            "temperature_c."
        ),
    ],
    banks: Annotated[int | None, number("Banks in the part.")] = None,
    rows: Annotated[int | None, number("Rows in a bank.")] = None,
    columns: Annotated[int | None, number("Columns in a row.")] = None,
    width: Annotated[int | None, number("DQs of the part.")] = None,
    dies: Annotated[int, number("Dies side by side.")] = 1,
    line_bits: Annotated[int, number("Bits that make a row or column failure.")] = 8,
    cold_below: Annotated[float, number("Readouts under this are cold, °C.", "C")] = 0.0,
    limit: Annotated[int, typer.Option(min=1, help="The most entries in each list.")] = 20,
    plot: PlotFile = None,
    as_json: JsonFlag = False,
) -> None:
    """Failure modes, histories and clustering of a fail list."""
    from analysis import signatures as analyses

    geometry = _geometry(banks, rows, columns, width, dies)
    table, simulated, notes = _read_fail_list(file, geometry)
    log = analyses.FailLog(table, geometry)
    found = analyses.find_signatures(log, line_bits=line_bits, cold_below_c=cold_below)
    spread, randomness = analyses.concentration(log), analyses.spatial_randomness(log)
    histories = analyses.bit_histories(log)
    if plot:
        from analysis.plots.signatures import plot_overview

        save_plot(plot_overview(found, spread, histories, geometry), plot, simulated=simulated)

    stages = {stage: int((found.pairs["stage"] == stage).sum()) for stage in (1, 2, 3)}
    parts = (found, spread, randomness, histories)
    result = {
        "simulated": simulated,
        "entries": len(table),
        "bits": len(log),
        "bits_by_mode": found.bits_by_mode,
        "pairs_by_stage": stages,
        "pairs": found.pairs.nlargest(limit, "stage").to_dict("records"),
        "failed_rows": len(found.rows),
        "failed_columns": len(found.columns),
        "rows": found.rows.nlargest(limit, "bits").to_dict("records"),
        "columns": found.columns.nlargest(limit, "bits").to_dict("records"),
        "unpaired_neighbours": found.unpaired_neighbours,
        "multi_bit_words": found.multi_bit_words,
        "rows_0_and_1_share": spread.rows_0_and_1_share,
        "concentration": {
            name: {"p_value": by.p_value, "values": by.values[:limit], "bits": by.bits[:limit]}
            for name, by in spread.by.items()
        },
        "randomness": randomness,
        "transitions": histories.transitions,
        "events": histories.events,
        "intermittent_bits": histories.intermittent_bits,
        "histories": histories.timelines(limit).to_dict("records"),
        "warnings": list(dict.fromkeys([*notes, *(w for part in parts for w in part.warnings)])),
    }
    answer(result, as_json, *_tables(result))


def _geometry(
    banks: int | None, rows: int | None, columns: int | None, width: int | None, dies: int
) -> "Geometry | None":
    from patterns.geometry import Geometry

    if not together(banks=banks, rows=rows, columns=columns, width=width):
        if dies != 1:
            raise InputError("--dies needs --banks, --rows, --columns and --width.")
        return None
    try:
        return Geometry(banks or 0, rows or 0, columns or 0, width or 0, dies)
    except ValueError as error:
        raise InputError(f"The geometry is impossible: {error}.") from None


def _tables(result: dict[str, Any]) -> list[Table]:
    summary = {
        "Entries": result["entries"],
        "Distinct bits": result["bits"],
        **{f"  {mode}": bits for mode, bits in result["bits_by_mode"].items()},
        "Pairs in stage 1, 2, 3": ", ".join(map(str, result["pairs_by_stage"].values())),
        "Words with several failing bits": result["multi_bit_words"],
        "Scattered at random": result["randomness"].is_random,
    }
    fullest = [
        (name, by["values"][0], by["bits"][0], by["p_value"])
        for name, by in result["concentration"].items()
        if by["bits"]
    ]
    changes = [
        (t.readout_hours, t.failing, t.new, t.returned, t.recovered) for t in result["transitions"]
    ]
    return [
        figures(summary),
        Table(("By", "Fullest", "Its bits", "Chance if even"), fullest, "Concentration"),
        Table(
            ("Device", "Bank", "Row", "Mode", "Bits", "First seen (h)"),
            [list(row.values()) for row in result["rows"]],
            "Largest row failures",
        ),
        Table(
            ("Device", "Bank", "Column", "DQ", "Bits", "First seen (h)"),
            [list(column.values()) for column in result["columns"]],
            "Largest column failures",
        ),
        Table(("Hours", "Failing", "New", "Again", "Recovered"), changes if changes[1:] else []),
    ]


def _read_fail_list(
    file: Path, geometry: "Geometry | None"
) -> tuple["pd.DataFrame", bool, list[str]]:
    from harness.tables import Column, refuse_rows

    table, simulated = read_marked(
        file,
        [
            Column("row_addr", "integer", aliases=("row", "row_address")),
            Column("col_addr", "integer", aliases=("column", "col", "column_address")),
            Column("device", "text", required=False, aliases=("serial", "part", "dut")),
            Column("bank", "integer", required=False, aliases=("bank_addr", "ba")),
            Column("dq", "integer", required=False, aliases=("bit", "io")),
            Column("expected", "integer", required=False, blank_ok=True),
            Column("readout_hours", "number", required=False, aliases=("hours", "stress_hours")),
            Column("temperature_c", "number", required=False, aliases=("temp_c",)),
            Column("pause_s", "number", required=False, blank_ok=True),
        ],
        allow_empty=True,
    )
    refuse_negative(file, table, "row_addr", "col_addr", "bank", "dq", "readout_hours")
    if "expected" in table:
        odd = ~table["expected"].fillna(0).isin((0, 1))
        refuse_rows(file, table, odd, "expected", "is not a bit's value. Write 0 or 1.")
    if geometry is not None:
        sizes = (geometry.banks, geometry.rows, geometry.columns, geometry.width_bits)
        for name, size in zip(("bank", "row_addr", "col_addr", "dq"), sizes, strict=True):
            if name in table:
                problem = f"is outside the part's 0 to {size - 1}. Check it and the geometry."
                refuse_rows(file, table, table[name] >= size, name, problem)
            elif size > 1:
                raise InputError(f"{file} has no {name} column. Add it, or give that size as 1.")
    notes = []
    if "pause_s" in table and 0 < (paused := table["pause_s"] > 0).sum() < len(table):
        notes.append(f"{paused.sum():,} entries from retention pauses are left out.")
        table = table[~paused]
    return table, simulated, notes
