"""Finding a tester's read window at each new condition, so that a cable never looks like aging."""

from harness.campaign.records import READ_WINDOW, Measurement, ResultStatus
from harness.control.monitor import Monitor
from harness.control.rig import BoardState, Rig
from harness.control.testers import TesterControl
from harness.store import Store
from harness.store.write_buffer import WriteBuffer
from instruments.roles import Ability, NoReadWindow, ReadWindow, Tester


class ReadWindows:
    def __init__(
        self, rig: Rig, monitor: Monitor, testers: TesterControl, buffer: WriteBuffer, store: Store
    ) -> None:
        self._rig, self._monitor, self._testers = rig, monitor, testers
        self._buffer, self._store = buffer, store
        self._found_at: dict[str, object] = {}
        self._silent_sites: dict[str, set[int]] = {}

    def follow(self, board: BoardState, *, for_readout: bool) -> None:
        """Search if the board's conditions have changed since the last time.

        At a readout, a window that cannot be found is a failure of the tester.
        """
        if not board.active or self._found_at.get(board.name) == self._conditions(board):
            return
        parts, voltage_v = self._rig.plan.parts_on(board.name), board.voltage_v or 0.0
        # Outside their ratings, parts may fail at every timing and the station be sound.
        rated = all(part.min_voltage_v <= voltage_v <= part.max_voltage_v for part in parts)
        if why := self.search(board, insist=for_readout and rated):
            message = f"{why}. Board {board.name} is read with the timing that it had before."
            if for_readout and rated:
                message += " Either its part is dead or the station is: check before counting it."
                self._buffer.event("deviation", "station error", message, board.name)
            else:
                self._buffer.event("warning", READ_WINDOW, message, board.name)

    def search(self, board: BoardState, *, insist: bool = False) -> str | None:
        """Return why there is no window, if there is none."""
        tester = board.tester
        if tester is None or Ability.READ_WINDOW not in tester.link.driver.abilities().can:
            return None
        sites = {device.site for device in board.devices}
        answering = sites - self._silent_sites.get(board.name, set())

        def find(driver: Tester) -> str | None:
            try:
                window = driver.find_read_window(sites, self._monitor.wait)
            except NoReadWindow as error:
                self._log(board, None, str(error))
                # The last part to fall silent may simply have died, which is a result.
                if insist and not (error.all_silent and len(answering) <= 1):
                    raise
                return str(error)
            self._silent_sites[board.name] = set(window.silent_sites)
            self._log(board, window, window.setting)
            return None

        board.stop_loop()
        conditions = self._conditions(board)
        why = self._testers.measure(board, find)
        self._found_at[board.name] = conditions
        return why

    @staticmethod
    def _conditions(board: BoardState) -> object:
        """A search may have been misled by a power cut that came to light only afterwards."""
        restarts = board.tester and board.tester.supply_restarts
        return board.chamber.soaked_at_c, board.voltage_v, tuple(board.devices), restarts

    def _log(self, board: BoardState, window: ReadWindow | None, note: str) -> None:
        step = self._store.steps.next()
        record = Measurement(
            name=READ_WINDOW,
            test=READ_WINDOW,
            board=board.name,
            readout_hours=step.readout_hours if step else None,
            temperature_c=board.chamber.soaked_at_c,
            voltage_v=board.voltage_v,
            status=ResultStatus.MEASURED if window else ResultStatus.STATION_ERROR,
            value=window.width_steps if window else None,
            unit=f"steps of {window.total_steps}" if window else "",
            note=note,
            revision=self._rig.revision,
            utc_s=self._monitor.clock.utc_s(),
        )
        self._buffer.later(self._store.results.add_measurement, record, None, None)
