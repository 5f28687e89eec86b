"""What became of each device, and how many of its hours count."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

from analysis.checks import some_of
from harness.plan.model import STATIC_BIAS
from harness.results.answers import Row, rows_of
from harness.results.records import Records, due_readouts
from harness.store.verdicts import fails_by_loop_error, shorted_devices

Result = Literal["passed", "failed", "failed before stress", "discounted", "undecided"]
Cause = Literal["array", "parametric", "supply"]

# A short starves the whole array, and shows in the standby current. Worn cells do neither.
_SHORTED_BITS_SHARE = 0.25
_SHORTED_CURRENT_RATIO = 1.5
# An error at the very start of the stress is still a failure under stress.
_FIRST_POLL_HOURS = 1 / 360


@dataclass(frozen=True)
class Fate:
    """All hours are earned stress hours, apart from `readout_hours`, which names a readout."""

    device: str
    lot: str
    part: str
    cell: str
    board: str | None
    stress_hours: float
    result: Result = "undecided"
    """'passed' needs the device's last planned readout, and 'undecided' has yet to get it."""
    cause: Cause | None = None
    readout_hours: float | None = None
    """The readout that found the failure, if one did."""
    good_until_hours: float = 0.0
    """The device is known to have worked for this long."""
    failed_by_hours: float | None = None
    """The same as `good_until_hours` if the moment of the failure was seen."""
    stress_errors_cleared: bool = False
    """The stress loop read it wrong, and the next readout passed it."""
    note: str = ""

    @property
    def counted_hours(self) -> float:
        if self.result == "failed" and self.failed_by_hours is not None:
            return self.failed_by_hours
        return self.good_until_hours


def find_fates(records: Records) -> list[Fate]:
    outcomes = records.outcomes.assign(earned_hours=records.earned_by(records.outcomes))
    readouts, intervals = _by_device(rows_of(outcomes)), _by_device(rows_of(records.stress))
    judge = _Judge(records)
    return [
        judge.fate(device, readouts[device["device"]], intervals[device["device"]])
        for device in rows_of(records.devices)
    ]


def doubts_about(records: Records, fates: Sequence[Fate]) -> list[str]:
    """Say what could make the count of failures wrong."""
    outcomes, doubts = records.outcomes, []
    if cleared := [f.device for f in fates if f.stress_errors_cleared and f.cause is None]:
        doubts.append(
            f"The stress loop read wrong bits from device {some_of(cleared)}, which then passed "
            "the readout and is not counted. To count it, set failed_when_stress_errors."
        )
    if shared := sorted(board for board, own in records.shorted_boards.items() if len(own) > 1):
        doubts.append(
            f"Board {some_of(shared)} was isolated for its supply current. If a device on it "
            "shorted, that failure is not counted, because the rail cannot say which."
        )
    ramped_at = records.ramp_currents.groupby("board")["readout_hours"].min().to_dict()
    if harmed := [f.device for f in fates if (f.readout_hours or 0) > ramped_at.get(f.board, inf)]:
        doubts.append(
            f"Device {some_of(harmed)} failed after a supply ramp, which may have broken it. It is "
            "counted unless it is discounted."
        )
    at_zero = outcomes[(outcomes["readout_hours"] == 0) & (outcomes["outcome"] == "passed")]
    screened = set(at_zero["device"])
    if unseen := [f.device for f in fates if f.result == "failed" and f.device not in screened]:
        doubts.append(
            f"Device {some_of(unseen)} has no pass at 0 h. Its failure is counted, although it "
            "may have been there before the stress."
        )
    if outcomes["readout_hours"].isna().any():
        doubts.append(
            "Some imported results state no stress hours. A failure among them is counted at the "
            "end of the device's stress, and a pass earns nothing. Import with --hours."
        )
    if timeless := [f.device for f in fates if f.result == "failed" and not f.failed_by_hours]:
        doubts.append(
            f"Device {some_of(timeless)} failed with no stress hours on record, so the failure "
            "rate and the life fits leave it out."
        )
    if records.plan is None and records.settings.stress_temperature_c is None:
        doubts.append("The junction is taken to be at the temperature recorded for its board.")
    if records.plan is None:
        doubts.append(
            "Only the devices in the imported files are known. If a file lists only failures, the "
            "failure rate is overstated: import it with --others-passed."
        )
    return doubts


def _by_device(rows: Iterable[Row]) -> dict[str, list[Row]]:
    grouped = defaultdict(list)
    for row in rows:
        grouped[row["device"]].append(row)
    return grouped


class _Judge:
    def __init__(self, records: Records) -> None:
        self._records, self._settings, plan = records, records.settings, records.plan
        self._on_board = Counter(records.devices["board"])
        self._shorted = shorted_devices(records.shorted_boards)
        cells = plan.cells.items() if plan else ()
        self._monitored = {name for name, cell in cells if cell.pattern != STATIC_BIAS}
        self._last_readout: dict[str, float | None] = (
            {device: max(due, default=None) for device, due in due_readouts(plan).items()}
            if plan
            else dict.fromkeys(records.devices["device"], records.outcomes["readout_hours"].max())
        )

    def fate(self, device: Row, readouts: list[Row], intervals: list[Row]) -> Fate:
        fate = Fate(
            **{key: device[key] for key in ("device", "lot", "part", "cell", "board")},
            stress_hours=sum((interval["stress_hours"] for interval in intervals), 0.0),
        )
        fate = self._from_results(fate, readouts, intervals)
        if device["isolated_cause"] and fate.cause is None and fate.result != "passed":
            fate = self._isolated(fate, device["isolated_reason"])
        if (reason := device["discounted_reason"]) and fate.result != "passed":
            return replace(fate, result="discounted", note=reason)
        if (reason := device["pulled_reason"]) and fate.result == "undecided":
            return replace(fate, note=f"pulled: {reason}")
        return fate

    def _from_results(self, fate: Fate, readouts: list[Row], intervals: list[Row]) -> Fate:
        failure = next((each for each in readouts if each["outcome"] == "failed"), None)
        found_at = failure["readout_hours"] if failure else None
        if failure and found_at == 0:
            return _failed(fate, failure["cause"], 0.0, 0.0, 0.0)
        until = inf if found_at is None else found_at
        passed_at, good_hours = _last_pass(readouts, until)
        errors = [
            each
            for each in intervals
            if each["first_failure_hours"] is not None and each["readout_hours"] <= until
        ]
        cleared = bool(errors) and errors[0]["readout_hours"] <= passed_at
        fate = replace(fate, stress_errors_cleared=cleared and self._settings.failed_when_bits == 1)
        if errors and fails_by_loop_error(self._settings, cleared=cleared):
            hours = max(errors[0]["first_failure_hours"], _FIRST_POLL_HOURS)
            note = "timed by the stress loop" + ("" if failure else ", and no readout confirms it")
            return replace(_failed(fate, "array", found_at, hours, hours), note=note)
        if failure:
            by_hours = fate.stress_hours if found_at is None else failure["earned_hours"]
            fate = _failed(fate, failure["cause"], found_at, good_hours, by_hours)
            return self._told_from_a_short(fate, failure)
        # Past its last pass, a device is known to work only while the loop reads it right.
        read_wrong_since = any(each["readout_hours"] > passed_at for each in errors)
        if fate.cell in self._monitored and not read_wrong_since:
            good_hours = fate.stress_hours
        return self._survivor(replace(fate, good_until_hours=good_hours), readouts, passed_at)

    def _survivor(self, fate: Fate, readouts: list[Row], passed_at: float) -> Fate:
        last = self._last_readout.get(fate.device)
        if last and passed_at >= last:
            return replace(fate, result="passed")
        if readouts and readouts[-1]["outcome"] != "passed":
            return replace(fate, note=f"last readout: {readouts[-1]['outcome']}")
        return fate

    def _isolated(self, fate: Fate, reason: str) -> Fate:
        if fate.device not in self._shorted:
            return replace(fate, note=f"board isolated: {reason}")
        fate = _failed(fate, "supply", None, fate.stress_hours, fate.stress_hours)
        return replace(fate, note=reason)

    def _told_from_a_short(self, fate: Fate, failure: Row) -> Fate:
        geometry = self._records.geometries.get(fate.part)
        if not geometry or (failure["failing_bits"] or 0) < _SHORTED_BITS_SHARE * geometry.bits:
            return fate
        values = self._records.measurements
        own = values[(values["device"] == fate.device) & (values["name"] == "standby current")]
        standby_a = own.groupby("readout_hours")["value"].min()
        before_a, after_a = standby_a.get(0.0), standby_a.get(fate.readout_hours)
        alone = self._on_board[fate.board] == 1
        if alone and before_a and after_a and after_a > _SHORTED_CURRENT_RATIO * before_a:
            note = f"most bits read wrong, and standby current rose {after_a / before_a:.1f} times"
            return replace(fate, cause="supply", note=note)
        return fate


def _last_pass(readouts: list[Row], before_hours: float) -> tuple[float, float]:
    """Return the last readout that a device passed, and the hours that it had earned by then."""
    for each in reversed(readouts):
        hours = each["readout_hours"]
        if each["outcome"] == "passed" and hours is not None and hours < before_hours:
            return hours, each["earned_hours"]
    return -inf, 0.0


def _failed(
    fate: Fate, cause: Cause, readout_hours: float | None, good_hours: float, by_hours: float
) -> Fate:
    fate = replace(fate, cause=cause, readout_hours=readout_hours)
    if by_hours == 0 and readout_hours != 0 and cause != "supply":
        return replace(fate, result="failed", note="its stress hours are not known")
    result: Result = "failed" if by_hours else "failed before stress"
    return replace(fate, result=result, good_until_hours=good_hours, failed_by_hours=by_hours)
