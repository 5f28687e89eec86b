"""A stress interval. Time counts only between two polls that both found a board in tolerance."""

from dataclasses import dataclass, field

from harness.plan.demands import patterns_named
from harness.plan.model import STATIC_BIAS, Level
from harness.plan.steps import Stress
from harness.run.bias import loop_settings, on_tester, stop_loop, voltage_band
from harness.run.conditions import establish
from harness.run.endings import Halt
from harness.run.rig import Band, Board
from harness.run.watch import Watch
from instruments.errors import InstrumentError
from instruments.roles import StressStatus

# MIL-STD-883 tolerates this much lost stress in the closing hours.
_BREAK_ALLOWED_S = 600.0
# The loop warms the parts, and their current rises with it.
_CURRENT_SETTLES_S = 300.0
# A rounding error's worth of stress would not move the clock.
_SHORTEST_POLL_S = 1e-3


@dataclass
class _Account:
    """One board's progress through the interval."""

    level: Level
    band_c: Band
    band_v: Band
    dynamic: bool
    earned_s: float
    failed_sites: set[int]
    good_at_s: float | None = None
    """The last poll, if it found the board in tolerance."""
    gap_since_s: float | None = None
    began_s: float = 0.0
    waiting_since_s: float = 0.0
    unbroken_s: float = 0.0
    broken_s: float = 0.0
    sites: dict[int, str] = field(default_factory=dict)


class StressInterval:
    """Outlives the restarts of its step, so that a disturbance loses none of its accounts."""

    def __init__(self, watch: Watch, step: Stress, make_up_s: float) -> None:
        self._watch = watch
        self._step = step
        self._needed_s = step.hours * 3600 + make_up_s
        plan = watch.plan
        is_last = step.readout_hours == plan.schedule.readout_hours[-1]
        final_s = min(plan.standard.unbroken_final_hours * 3600, self._needed_s)
        self._unbroken_needed_s = final_s if is_last else 0.0
        self._accounts = {board: self._open_account(board) for board in watch.rig.active_boards}

    def run(self) -> None:
        watch, accounts = self._watch, self._accounts
        for board in [board for board in accounts if not board.active]:
            del accounts[board]
        if accounts and self._left_s() <= 0:
            return
        offset_c = watch.plan.standard.setpoint_offset_c
        establish(
            watch,
            {b.oven: (a.level.temperature_c + offset_c, a.band_c) for b, a in accounts.items()},
            {board: account.level.voltage_v for board, account in accounts.items()},
        )
        for board, account in accounts.items():
            if account.dynamic and not board.looping:
                self._start_loop(board)
                account.good_at_s = None
            account.began_s = account.waiting_since_s = watch.clock.now_s()
        watch.look()
        while True:
            for board, account in accounts.items():
                self._observe(board, account)
            if (left_s := self._left_s()) <= 0:
                break
            # The last poll comes early, so that the interval ends on time.
            all_earning = all(account.good_at_s is not None for account in accounts.values())
            watch.next_poll(max(left_s, _SHORTEST_POLL_S) if all_earning else watch.poll_s)
        for board in accounts:
            stop_loop(watch, board)

    def _left_s(self) -> float:
        return max(
            max(self._needed_s - account.earned_s, self._unbroken_needed_s - account.unbroken_s)
            for account in self._accounts.values()
        )

    def _open_account(self, board: Board) -> _Account:
        watch, journal = self._watch, self._watch.journal
        standard, cell = watch.plan.standard, watch.plan.cell_of(board.name)
        level = cell.level(self._step.interval)
        rows = journal.db.execute(
            "SELECT site, earned_s, first_failure_hours FROM stress "
            "JOIN devices ON devices.id = device_id WHERE step_id = ? AND board = ?",
            (journal.step_id, board.name),
        ).fetchall()
        journal.execute(
            "INSERT OR IGNORE INTO stress (step_id, device_id, temperature_c, voltage_v, attested) "
            "SELECT ?, id, ?, ?, ? FROM devices WHERE board = ? AND pulled_reason IS NULL",
            *(journal.step_id, level.temperature_c, level.voltage_v, board.attested, board.name),
        )
        return _Account(
            level=level,
            band_c=Band(
                level.temperature_c - standard.temperature_below_c,
                level.temperature_c + standard.temperature_above_c,
            ),
            band_v=voltage_band(watch, level.voltage_v),
            dynamic=cell.pattern != STATIC_BIAS,
            earned_s=max((row["earned_s"] for row in rows), default=0.0),
            failed_sites={row["site"] for row in rows if row["first_failure_hours"] is not None},
            sites={device.site: device.serial for device in board.devices},
        )

    def _start_loop(self, board: Board) -> None:
        plan = self._watch.plan
        cell, geometry = plan.cell_of(board.name), plan.parts_on(board.name)[0].geometry
        (pattern,) = patterns_named(cell.pattern, geometry).values()
        settings = loop_settings(plan, board)
        sites = [device.site for device in board.devices]
        on_tester(self._watch, board, lambda tester: tester.start_stress(sites, pattern, settings))
        board.looping = True

    def _observe(self, board: Board, account: _Account) -> None:
        watch, now_s = self._watch, self._watch.polled_s
        bias, temperature_c = board.bias(account.band_v), board.temperature_c
        status = self._loop_status(board) if account.dynamic else None
        exercised = status is not None or not account.dynamic
        if not (
            exercised and bias and temperature_c is not None and board.within_c(account.band_c)
        ):
            self._note_gap(board, account, biased=bias is not None)
            return
        if account.good_at_s is not None:
            duration_s = now_s - account.good_at_s
            if duration_s <= watch.longest_gap_s:
                account.earned_s += duration_s
                account.unbroken_s += duration_s
                board.earned_s += duration_s
                power_w = bias[0] * bias[1] / len(board.devices)
                watch.journal.credit(board.name, duration_s, temperature_c, bias[0], power_w)
                account.waiting_since_s = now_s
            else:
                account.gap_since_s = account.good_at_s
                self._give_up_if_stalled(board, account, "the polls are too far apart", True)
        if account.gap_since_s is not None:
            self._close_gap(board, account, now_s - account.gap_since_s)
        account.good_at_s = now_s
        if board.baseline_a is None and now_s - account.began_s >= _CURRENT_SETTLES_S:
            board.baseline_a = bias[1]
        if status and not account.failed_sites.issuperset(status.first_failure_s):
            self._note_failures(board, account, status)

    def _loop_status(self, board: Board) -> StressStatus | None:
        if not board.looping or board.tester is None:
            return None
        try:
            status = board.tester.use_twice(lambda tester: tester.stress_status())
        except InstrumentError as error:
            self._watch.tester_failed(board, error)
            return None
        board.tester_failures = 0
        if status.running:
            return status
        board.initialised = board.looping = False
        self._watch.recover(board.name, f"{board.tester.name} lost its stress loop.")
        return None

    def _note_gap(self, board: Board, account: _Account, *, biased: bool) -> None:
        if not board.within_c(account.band_c):
            cause = "its temperature is out of tolerance or unknown"
        else:
            cause = (
                "its stress loop is not seen"
                if biased
                else "its bias is out of tolerance or unknown"
            )
        if account.good_at_s is not None:
            account.gap_since_s, account.good_at_s = account.good_at_s, None
            message = f"Board {board.name} earns no stress: {cause}."
            self._watch.journal.event("warning", "stress gap", message, board.name)
        none_earning = all(other.good_at_s is None for other in self._accounts.values())
        chamber_at_fault = not board.air_within_c(account.band_c)
        self._give_up_if_stalled(board, account, cause, chamber_at_fault or none_earning)

    def _give_up_if_stalled(
        self, board: Board, account: _Account, cause: str, all_boards: bool
    ) -> None:
        watch = self._watch
        limit_s = max(watch.plan.safety.out_of_tolerance_minutes * 60, watch.max_blind_s)
        if watch.polled_s - account.waiting_since_s <= limit_s or board.isolated:
            return
        stalled = f"earned no stress for {limit_s / 60:.0f} minutes: {cause}"
        if all_boards:
            raise Halt(f"Board {board.name} has {stalled}.")
        watch.isolate(
            board, "temperature" if "temperature" in cause else "station", f"it {stalled}"
        )

    def _close_gap(self, board: Board, account: _Account, gap_s: float) -> None:
        account.gap_since_s = None
        account.broken_s += gap_s
        if account.broken_s > _BREAK_ALLOWED_S:
            account.unbroken_s = account.broken_s = 0.0
        message = f"Board {board.name} missed {gap_s / 60:.1f} minutes of stress, to be made up."
        self._watch.journal.event("deviation", "stress gap", message, board.name)

    def _note_failures(self, board: Board, account: _Account, status: StressStatus) -> None:
        journal = self._watch.journal
        for site in status.first_failure_s.keys() - account.failed_sites:
            account.failed_sites.add(site)
            ago_s = min(max(status.elapsed_s - status.first_failure_s[site], 0.0), account.earned_s)
            journal.execute(
                "UPDATE stress SET first_failure_hours = ? "
                "WHERE step_id = ? AND device_id = (SELECT id FROM devices WHERE serial = ?)",
                *((board.earned_s - ago_s) / 3600, journal.step_id, account.sites[site]),
            )
