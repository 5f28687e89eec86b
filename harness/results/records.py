"""One database's results as data frames, all read at the same instant."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from analysis.acceleration import arrhenius
from analysis.checks import Named
from harness.campaign.deltas import Delta
from harness.campaign.disposition import Disposition, Result, dispose
from harness.campaign.events import SERIOUS, Attachment, Entry, Event
from harness.campaign.evidence import Evidence, Outcome, ReadoutOutcome
from harness.campaign.instruments import InstrumentService
from harness.campaign.progress import FinishedPhase, Phase
from harness.campaign.records import RAMP_CURRENT, ImportRecord
from harness.campaign.revisions import Change, changes
from harness.campaign.states import State
from harness.config import validate
from harness.errors import InputError
from harness.locks import is_running
from harness.plan.analysis import AnalysisSettings
from harness.plan.model import Part, Plan, Simulation
from harness.plan.station import Station
from harness.store import Store
from harness.store.frames import typed
from harness.store.run_state import Header
from harness.store.status import Status, status_of
from patterns.geometry import Geometry


@dataclass(frozen=True, eq=False)
class Records:
    path: Path
    status: Status
    header: Header
    plan: Plan | None
    """The plan in force. None if the database holds only imported results."""
    station: Station | None
    settings: AnalysisSettings
    overridden: tuple[str, ...]
    criteria_changes: list[tuple[int, Change]]
    """Each amendment of the failure criteria, with the revision that made it."""
    geometries: dict[str, Geometry]
    """Of the parts whose geometry is known."""
    open_readout_hours: float | None
    """The readout that the campaign is making, or stressing towards."""
    evidence: Evidence
    dispositions: list[Disposition]
    devices: pd.DataFrame
    runs: pd.DataFrame
    """The runs that stand: a retest replaces the attempt before it."""
    replaced_bits: int
    """Located in the attempts that do not stand."""
    measurements: pd.DataFrame
    stress: pd.DataFrame
    """A row per device and interval, with its `junction_c` and the hours earned by `end_hours`."""
    gaps: pd.DataFrame
    deltas: list[Delta]
    phases: list[FinishedPhase]
    operators: dict[int | None, str]
    """By revision of the plan."""
    outcomes: pd.DataFrame
    """A row per device and readout, as `ReadoutOutcome`."""
    instruments: list[InstrumentService]
    imports: list[ImportRecord]
    events: list[Event]
    entries: list[Entry]
    attachments: list[tuple[int, Attachment]]
    """With the id of each one's entry. Only a report reads them."""

    @property
    def is_final(self) -> bool:
        return self.plan is None or self.status.state == State.FINISHED

    @cached_property
    def controls(self) -> set[str]:
        return {each.device for each in self.dispositions if each.result == Result.CONTROL}

    @cached_property
    def stressed(self) -> list[Disposition]:
        """The devices that rates and verdicts count."""
        return [each for each in self.dispositions if each.result != Result.CONTROL]

    @property
    def judged(self) -> pd.DataFrame:
        """The `outcomes` that are a pass or a failure."""
        return self.outcomes[self.outcomes["outcome"].isin((Outcome.PASSED, Outcome.FAILED))]

    @property
    def parts(self) -> Mapping[str, Part]:
        return self.plan.parts if self.plan else {}

    @property
    def deviations(self) -> list[Event]:
        return [event for event in self.events if event.severity in SERIOUS]

    @property
    def ramp_currents(self) -> pd.DataFrame:
        return self.measurements[self.measurements["name"] == RAMP_CURRENT]

    @cached_property
    def discounted(self) -> set[str]:
        return set(self.devices["device"][self.devices["discounted_reason"].notna()])

    def total_by(self, readouts: pd.DataFrame, per_interval: "pd.Series[float]") -> np.ndarray:
        """Add up a quantity over the stress that each device had before each `readout_hours`."""
        totals = np.zeros(len(readouts))
        ends, values = self.stress["readout_hours"].to_numpy(), per_interval.to_numpy()
        hours = readouts["readout_hours"].to_numpy()
        intervals = self.stress.groupby("device").indices
        for device, rows in readouts.groupby("device").indices.items():
            own = intervals.get(device, np.array([], dtype=np.intp))
            running = np.append(0.0, np.cumsum(values[own]))
            totals[rows] = running[np.searchsorted(ends[own], hours[rows], side="right")]
        return totals

    def earned_by(self, readouts: pd.DataFrame) -> np.ndarray:
        return self.total_by(readouts, self.stress["stress_hours"])

    def wear_hours_by(self, readouts: pd.DataFrame, junction_c: float) -> np.ndarray:
        """Restate the hours before each readout as hours that age cells alike at `junction_c`."""
        energy_ev, stress_c = self.settings.bit_error_activation_ev, self.stress["junction_c"]
        factors = {c: arrhenius(energy_ev, stress_c=c, use_c=junction_c) for c in stress_c.dropna()}
        return self.total_by(readouts, self.stress["stress_hours"] * stress_c.map(factors))

    def completed(self, results: pd.DataFrame) -> pd.DataFrame:
        """Keep the rows of readouts that have ended."""
        hours = results["readout_hours"]
        return results[hours.notna() & (hours != self.open_readout_hours)]

    def without_discounted(self, results: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """Drop the rows of discounted devices, with the warning that must go with that."""
        dropped = results["device"].isin(self.discounted)
        if not dropped.any():
            return results, []
        who = Named("Device", sorted(results["device"][dropped].unique()))
        warning = f"{who} {who:is|are} left out, since the operator discounted {who:it|them}."
        return results[~dropped], [warning]


def read_records(
    store: Store, overrides: Mapping[str, object], *, with_attachments: bool = False
) -> Records:
    """Call this inside a snapshot, so that a running campaign does not change between frames."""
    plan, revisions = store.setup.plan(), store.setup.revisions()
    # What a dry run planted is none of the analysis's business.
    plan = plan and plan.model_copy(update={"simulation": Simulation()})
    settings, step = _settings(store.path, plan, overrides), store.steps.next()
    evidence = store.judge.evidence(settings)
    stress = _with_junction(store.frames.stress(), plan, settings)
    if plan is None and stress.empty:
        stress = _stated_stress(evidence)
    readouts = [readout for device in evidence.devices for readout in device.readouts]
    return Records(
        path=store.path,
        status=status_of(store, live=is_running(store.path)),
        header=store.run.header(),
        plan=plan,
        station=store.setup.station() if plan else None,
        settings=settings,
        overridden=tuple(overrides),
        criteria_changes=[
            (later.number, change)
            for earlier, later in pairwise(revisions)
            for change in changes(earlier.plan, later.plan)
            if change.is_failure_criterion
        ],
        geometries=store.devices.geometries(),
        open_readout_hours=step.readout_hours if step and step.phase != Phase.HANDLING else None,
        evidence=evidence,
        dispositions=dispose(evidence),
        devices=store.frames.devices(),
        runs=store.frames.runs(),
        replaced_bits=store.frames.replaced_bits(),
        measurements=store.frames.measurements(),
        stress=stress.assign(end_hours=stress.groupby("device")["stress_hours"].cumsum()),
        gaps=store.frames.gaps(),
        deltas=store.judge.deltas(settings),
        phases=store.steps.phases(),
        operators={each.number: each.plan.operator for each in revisions},
        outcomes=typed(pd.DataFrame(readouts, columns=list(ReadoutOutcome._fields))),
        instruments=store.setup.instrument_history(),
        imports=store.imports.all(),
        events=store.events.after(),
        entries=store.events.entries(),
        attachments=list(store.events.attachments()) if with_attachments else [],
    )


def _settings(path: Path, plan: Plan | None, overrides: Mapping[str, object]) -> AnalysisSettings:
    planned = plan.analysis if plan else AnalysisSettings()
    if plan and {"stress_temperature_c", "stress_voltage_v"} & overrides.keys():
        raise InputError(
            f"{path} measured its own stress, which cannot be overridden. A stress temperature or "
            "voltage is only for a database of imported results: leave it out."
        )
    return validate(AnalysisSettings, planned.model_dump() | dict(overrides), "The command line")


def _with_junction(
    stress: pd.DataFrame, plan: Plan | None, settings: AnalysisSettings
) -> pd.DataFrame:
    junction_c = stress["measured_temperature_c"]
    if plan:
        theta = {name: part.theta_ja_c_per_w for name, part in plan.parts.items()}
        junction_c = junction_c + stress["part"].map(theta).astype(float) * stress["power_w"]
        return stress.assign(junction_c=junction_c)
    # A file that gave hours may not have said at what stress.
    given = dict.fromkeys(
        ("temperature_c", "measured_temperature_c"), settings.stress_temperature_c
    )
    given |= dict.fromkeys(("voltage_v", "measured_voltage_v"), settings.stress_voltage_v)
    stress = stress.fillna({name: value for name, value in given.items() if value is not None})
    if settings.stress_temperature_c is not None:
        # Another campaign's export brings its hours, but not its parts' thermal resistance.
        return stress.assign(junction_c=settings.stress_temperature_c)
    return stress.assign(junction_c=junction_c)


def _stated_stress(evidence: Evidence) -> pd.DataFrame:
    """Without a campaign, the hours given at import are taken on trust, and marked as attested."""
    settings = evidence.settings
    stress = pd.DataFrame(
        [
            (
                device.record.serial,
                device.record.part or "",
                device.record.cell or "",
                *interval[:2],
            )
            for device in evidence.devices
            for interval in device.intervals
        ],
        columns=["device", "part", "cell", "readout_hours", "stress_hours"],
    )
    temperatures = ("temperature_c", "measured_temperature_c", "junction_c")
    return typed(
        stress.assign(
            attested=1,
            **dict.fromkeys(("board", "power_w", "first_failure_hours")),
            **dict.fromkeys(temperatures, settings.stress_temperature_c),
            **dict.fromkeys(("voltage_v", "measured_voltage_v"), settings.stress_voltage_v),
        )
    )
