"""The failing bits of any file that can be imported, as a table for the analyses."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.wording import count_of
from harness.calculations.options import together
from harness.calculations.tables import Reading
from harness.campaign.records import Addressing
from harness.errors import InputError
from harness.exchange.options import ImportOptions
from harness.exchange.reading import memory_of, read_all
from harness.store.bits import UNKNOWN_EXPECTED, unpack
from harness.tables.source import Account
from patterns.geometry import Geometry


def stated_geometry(
    banks: int | None,
    rows: int | None,
    columns: int | None,
    width: int | None,
    dies: int = 1,
    bank_groups: int = 1,
    ranks: int = 1,
) -> Geometry | None:
    if not together(banks=banks, rows=rows, columns=columns, width=width):
        if (dies, bank_groups, ranks) != (1, 1, 1):
            raise InputError(
                "--dies, --bank-groups and --ranks need --banks, --rows, --columns and --width."
            )
        return None
    try:
        return Geometry(banks or 0, rows or 0, columns or 0, width or 0, dies, bank_groups, ranks)
    except ValueError as error:
        raise InputError(f"The geometry is impossible: {error}.") from None


def read_failing_bits(path: Path, options: ImportOptions) -> tuple[Reading, Geometry | None]:
    """Return a row for each time that a bit failed, and the geometry if anything gives it."""
    memory = memory_of(options)
    files, notes = read_all(path, options, memory, bits_only=True)
    account, runs, hours, temperatures = Account(notes=notes), [], [], []
    for source, results in files:
        said = Account(notes=results.notes, simulated=results.simulated)
        account += replace(results.account, notes=()) + said
        # A retest in STDF is often for a bad contact. A list is taken as it is.
        own = [each for each in results.runs if each.run.final or results.format != "stdf"]
        if unlocated := sum(
            each.run.passed is False and not each.packed for each in own if each.run.kind != "bin"
        ):
            account += Account(notes=[f"{source.name}: failures with no address: {unlocated:,}."])
        for each in (each for each in own if each.packed):
            if (run := each.run).addressing == Addressing.LINEAR:
                raise InputError(f"{source} has linear addresses. Add --address-map.")
            runs.append(each)
            hours.append(results.readout_hours if run.readout_hours is None else run.readout_hours)
            temperatures.append(
                results.temperature_c if run.temperature_c is None else run.temperature_c
            )
    bits = unpack(np.concatenate([np.empty(0, np.int64), *(each.bits for each in runs)]))
    of_runs = pd.DataFrame(
        {
            "device": pd.Series([each.run.device for each in runs], dtype=object),
            "readout_hours": pd.Series(hours, dtype=float).fillna(0.0),
            "temperature_c": pd.Series(temperatures, dtype=float),
            "paused": pd.Series([each.run.pause_s > 0 for each in runs], dtype=bool),
        }
    )
    table = of_runs.take(np.repeat(np.arange(len(runs)), [len(each.packed) for each in runs]))
    table = table.assign(
        bank=bits["bank"], row_addr=bits["row"], col_addr=bits["column"], dq=bits["dq"]
    )
    table["expected"] = np.where(bits["expected"] == UNKNOWN_EXPECTED, np.nan, bits["expected"])
    if 0 < (paused := table.pop("paused").to_numpy()).sum() < len(table):
        lost = count_of(paused.sum(), "failure")
        account += Account(notes=[f"Left out: {lost} from retention pauses."])
        table = table[~paused]
    return Reading(table.reset_index(drop=True), account), memory.geometry
