"""What `burnin check` finds out about a plan and a station, with nothing energised."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from harness.campaign.plan_warnings import lot_warnings, part_warnings
from harness.control.environment import Environment
from harness.control.preflight import check_station
from harness.locks import holding
from harness.plain import shown_fields
from harness.plan.model import Plan
from harness.plan.station import Station
from harness.service.claims import instrument_claims
from harness.service.plans import read_plan_file, real_station
from harness.steps.durations import estimate_durations_s, longest_retests_s
from harness.steps.expansion import expand
from harness.steps.timeline import Period, forecast
from harness.tables.source import ColumnRead
from instruments.roles import Identity


@dataclass(frozen=True)
class StationCheck:
    instruments: dict[str, Identity]
    simulated: bool
    missing_protections: list[str]
    warnings: list[str]


@dataclass(frozen=True)
class PlanCheck:
    name: str
    devices: int
    boards: int
    steps: int
    stress_hours: float
    calendar_days: float
    timeline: list[Period]
    retest_hours: float
    """What a readout takes beyond the timeline, at most, if every run fails and is retested."""
    plan_warnings: list[str]
    read_columns: Sequence[ColumnRead]
    ignored_columns: Sequence[str]
    """With `read_columns`, those of the device list."""
    station: StationCheck | None

    def to_dict(self) -> dict[str, Any]:
        entries = shown_fields(self)
        station = entries.pop("station")
        return entries | (shown_fields(station) if station else {})


def check(plan_path: Path, station_path: Path | None = None) -> PlanCheck:
    source = read_plan_file(plan_path)
    plan, listed = source.plan, source.device_list
    steps = expand(plan)
    station = real_station(plan, station_path) if station_path else None
    durations_s = estimate_durations_s(plan, steps, station)
    timeline = forecast(plan, steps, durations_s, time.time())
    return PlanCheck(
        name=plan.name,
        devices=len(plan.devices),
        boards=len(plan.boards),
        steps=len(steps),
        stress_hours=plan.schedule.readout_hours[-1],
        calendar_days=sum(period.duration_hours for period in timeline) / 24,
        timeline=timeline,
        retest_hours=longest_retests_s(plan, steps, station, durations_s) / 3600,
        read_columns=listed.read_columns,
        ignored_columns=listed.ignored_columns,
        plan_warnings=[
            *listed.notes,
            *part_warnings(plan),
            *lot_warnings(plan),
            *(() if station_path else _rehearsal_warnings(plan)),
        ],
        station=_ask_station(plan, station, station_path) if station else None,
    )


def _rehearsal_warnings(plan: Plan) -> list[str]:
    """With no station, the plan must suit the testers that a dry run would give it."""
    from harness.service.simulation.testers import unbuildable_testers

    return list(unbuildable_testers(plan, None))


def _ask_station(plan: Plan, station: Station, path: Path | None) -> StationCheck:
    with holding(instrument_claims(station), "supervisor"):
        preflight = check_station(plan, station, Environment(station.clock_speed), path)
    identities = {name: found.identity for name, found in preflight.found.items()}
    simulated = any(identity.simulated for identity in identities.values())
    return StationCheck(identities, simulated, preflight.missing_protections, preflight.warnings)
