"""The control samples beside the stressed devices. What changes in both is not the stress."""

from dataclasses import dataclass

import pandas as pd

from analysis.checks import Named
from analysis.errors import AnalysisError
from harness.campaign.evidence import Outcome
from harness.results.records import Records


@dataclass(frozen=True, eq=False)
class Controls:
    devices: list[str]
    readouts: pd.DataFrame
    """For each `readout_hours` and `group`: devices `tested` and `failed`, and failing bits."""
    warnings: tuple[str, ...]


def compare_controls(records: Records) -> Controls:
    if not records.controls:
        raise AnalysisError("The device list marks no control samples.")
    outcomes = records.judged
    is_control = outcomes["device"].isin(records.controls)
    groups = outcomes.assign(
        group=is_control.map({True: "controls", False: "stressed"}),
        failed=outcomes["outcome"] == Outcome.FAILED,
    ).groupby(["readout_hours", "group"], dropna=False)
    readouts = groups.agg(
        tested=("device", "size"),
        failed=("failed", "sum"),
        median_failing_bits=("failing_bits", "median"),
        most_failing_bits=("failing_bits", "max"),
    )
    return Controls(
        sorted(records.controls), readouts.reset_index(), tuple(control_warnings(records))
    )


def control_warnings(records: Records) -> list[str]:
    failed = [d.device for d in records.dispositions if d.device in records.controls and d.cause]
    if not failed:
        return []
    return [
        f"{Named('Control', failed)} failed with no stress. Suspect the tester, the sockets or "
        "the handling before the stress."
    ]
