"""A readout on an ATE: the boards go out, their results come in, and the boards come back.

The steps' `stage` says where the boards are, so no resumed run biases or heats an empty chamber.
All the ATE tests of one readout share one visit.
"""

import sqlite3
from contextlib import suppress
from functools import partial

from harness.exchange.matching import listing
from harness.plan.model import Device
from harness.plan.steps import AteReadout, step_from_json
from harness.run.conditions import make_safe_to_handle
from harness.run.connection import Connection
from harness.run.datalogs import Datalogs
from harness.run.endings import Disturbed
from harness.run.environment import Environment
from harness.run.handling import check_thermocouples
from harness.run.questions import CONFIRMATIONS, word_of
from harness.run.remote_ate import RemoteTest
from harness.run.seating import badly_seated
from harness.run.watch import Watch
from instruments.errors import InstrumentError
from instruments.roles import Ate

NOT_MEASURED, RETRY, BACK, GO_ON = "not measured", "retry", "back", "go on"

# A device whose test was cut short has no result, unless it had already failed.
_TESTED = """
    SELECT serial FROM (
        SELECT device_id, status, passed, status = 'station error' AS cut, import_id FROM runs
        WHERE step_id = :step AND final
        UNION ALL
        SELECT device_id, status, passed, 0, import_id FROM parametrics
        WHERE step_id = :step AND final
    ) JOIN devices ON devices.id = device_id GROUP BY serial
    HAVING max(import_id IS NULL) OR max(passed IS 0) OR (max(status = 'measured') AND NOT max(cut))
"""


def read_out_on_ate(
    watch: Watch, environment: Environment, step: AteReadout, ate_name: str | None
) -> None:
    _Visit(watch, environment, step.readout_hours, ate_name).carry_on()


class _Visit:
    def __init__(
        self, watch: Watch, environment: Environment, hours: float, ate_name: str | None
    ) -> None:
        self._watch, self._journal, self._db = watch, watch.journal, watch.journal.db
        self._environment = environment
        self._hours = hours
        self._brought: set[AteReadout] = set()
        self._ate: Connection[Ate] | None = watch.rig.links[ate_name] if ate_name else None
        self._datalogs = Datalogs(watch, self._let_pass)

    def carry_on(self) -> None:
        self._watch.commit_fully()
        if not self._watch.rig.active_boards or self._stages() == {"checked"}:
            return
        if self._stages() != {"back"}:
            self._travel()
        self._check_seating()
        self._set_stage("checked")

    def _travel(self) -> None:
        watch = self._watch
        make_safe_to_handle(watch)
        boards = listing(board.name for board in watch.rig.active_boards)
        if self._stages() <= {None, "leaving"}:
            self._set_stage("leaving")
            self._journal.activity = "Waiting for the operator to move the boards to the ATE"
            then = f" {self._ate.name} will start at once." if self._ate else ""
            watch.operator.ask_for(
                CONFIRMATIONS,
                f"The bench is off for the {self._hours:g} h readout. "
                f"Take the boards ({boards}) to the ATE, then answer yes.{then}",
            )
            self._set_stage("away")
        for row in self._steps():
            if row["stage"] != "tested":
                step = step_from_json("ate", row["json"])
                assert isinstance(step, AteReadout)
                self._collect(row["id"], step, started=row["stage"] == "started")
                self._set_stage("tested", row["id"])
        self._journal.activity = "Waiting for the operator to bring the boards back"
        # A word of its own, so that a late "yes" to the last question cannot power the sockets.
        closing = f'close the chamber, then answer "{BACK}". They will be powered at once.'
        watch.operator.ask_for(
            [BACK],
            f"Put the boards ({boards}) back, with every device in its own site. "
            f"Connect their cables and thermocouples, {closing}",
        )
        check_thermocouples(watch, [BACK], closing)
        self._set_stage("back")

    def _steps(self) -> list[sqlite3.Row]:
        query = "SELECT * FROM steps WHERE kind = 'ate' AND readout_hours = ? ORDER BY id"
        return self._db.execute(query, (self._hours,)).fetchall()

    def _stages(self) -> set[str | None]:
        return {row["stage"] for row in self._steps()}

    def _set_stage(self, stage: str, step_id: int | None = None) -> None:
        self._journal.execute(
            "UPDATE steps SET stage = ? WHERE kind = 'ate' AND readout_hours = ? "
            "AND id = coalesce(?, id)",
            *(stage, self._hours, step_id),
        )
        self._watch.commit_fully()
        self._watch.rig.read_roster()

    def _collect(self, step_id: int, step: AteReadout, *, started: bool) -> None:
        """Go on until every device has a result, or the operator's word that it has none."""
        trouble = ""
        if self._ate and (started or self._missing(step_id)):
            trouble = self._test_remotely(self._ate, step_id, step, started=started)
        while True:
            # Noted first, so that an import just after the look still ends the question.
            imports = self._import_count()
            if not (missing := self._missing(step_id)):
                return
            self._journal.activity = (
                f"Waiting for the ATE's results of the {self._hours:g} h readout"
            )
            answer = self._watch.operator.ask(
                f"{trouble} {self._question(step, missing)}".strip(),
                until=partial(self._has_new_import, imports),
                stand_in_says=partial(self._stand_in_answer, step),
            ).strip()
            word, trouble = word_of(answer), ""
            if word == NOT_MEASURED:
                self._record_not_measured(step_id, step)
            elif word == RETRY and self._ate:
                trouble = self._test_remotely(self._ate, step_id, step, started=False)
            elif word not in CONFIRMATIONS:
                trouble = self._datalogs.take_in(self._datalogs.named(answer), step)

    def _question(self, step: AteReadout, missing: list[Device]) -> str:
        retry = f'answer "{RETRY}" to test on {self._ate.name} again; ' if self._ate else ""
        return (
            f"The test {step.test} at {step.temperature_c:g} °C has no result for {len(missing)} "
            f"of {len(self._devices())} devices: {listing(d.serial for d in missing)}. "
            "Answer with the full path of the ATE's STDF file or fail list; "
            f'run `burnin import FILE --db "{self._datalogs.database}"`; {retry}'
            f'or answer "{NOT_MEASURED}" to go on without them.'
        )

    def _devices(self) -> list[Device]:
        return [device for board in self._watch.rig.active_boards for device in board.devices]

    def _missing(self, step_id: int) -> list[Device]:
        self._watch.commit_fully()
        tested = {serial for (serial,) in self._db.execute(_TESTED, {"step": step_id})}
        return [device for device in self._devices() if device.serial not in tested]

    def _import_count(self) -> int:
        return int(self._db.execute("SELECT count(*) FROM imports").fetchone()[0])

    def _has_new_import(self, earlier: int) -> bool:
        return self._import_count() > earlier

    def _record_not_measured(self, step_id: int, step: AteReadout) -> None:
        missing = self._missing(step_id)
        ids = dict(self._db.execute("SELECT serial, id FROM devices").fetchall())
        for device in missing:
            row = {
                "step_id": step_id,
                "device_id": ids[device.serial],
                "test": step.test,
                "kind": "functional",
                "readout_hours": self._hours,
                "temperature_c": step.temperature_c,
                "pattern": "every pattern",
                "status": "not measured",
                "stress_hours": self._watch.rig.boards[device.board].earned_s / 3600,
                "note": "the operator went on without the ATE's result",
                "utc_s": self._watch.clock.utc_s(),
            }
            self._journal.insert("runs", row)
        if missing:
            names = listing(device.serial for device in missing)
            message = f"By the operator's word, {step.test} at {self._hours:g} h omits {names}."
            self._journal.event("deviation", "not measured", message)

    def _let_pass(self, duration_s: float) -> None:
        """Nothing that happens to an empty bench spoils what the ATE is doing."""
        self._environment.beat()
        with suppress(Disturbed):
            self._watch.wait(duration_s)

    def _stand_in_answer(self, step: AteReadout) -> str:
        """A dry run's operator brings one file for each test, and then gives up."""
        if step in self._brought:
            return NOT_MEASURED
        self._brought.add(step)
        datalog = self._environment.stand_in_datalog(step.temperature_c)
        return str(self._datalogs.keep(datalog, step))

    def _test_remotely(
        self, ate: Connection[Ate], step_id: int, step: AteReadout, *, started: bool
    ) -> str:
        """Return what the operator must know if devices are still missing."""
        self._journal.activity = f"{self._hours:g} h readout: {step.test} on {ate.name}"
        remote = RemoteTest(self._watch, ate, self._let_pass)
        try:
            if not started:
                remote.start(step)
                self._set_stage("started", step_id)
            path = self._datalogs.keep(remote.datalog(), step)
        except (InstrumentError, OSError) as error:
            message = f"{ate.name} gave no results: {error}."
            self._journal.event("warning", "ate", message, ate.name)
            return message
        finally:
            # An ATE is shared, and may serve one connection at a time.
            ate.close()
        return self._datalogs.take_in(path, step)

    def _check_seating(self) -> None:
        watch = self._watch
        while True:
            self._journal.activity = "Self-test of the boards that are back from the ATE"
            if not (faults := badly_seated(watch, self._hours)):
                return None
            make_safe_to_handle(watch)
            found = "; ".join(faults)
            self._journal.activity = "Waiting for the operator to check the sockets"
            # A run that is resumed from here asks for the boards again.
            self._set_stage("tested")
            word = watch.operator.ask_for(
                [GO_ON, BACK],
                f"The self-test failed at {found}. The bench is off. Seat these again, close the "
                f'chamber and answer "{BACK}"; or answer "{GO_ON}" if the devices have failed.',
            )
            self._set_stage("back")
            if word == GO_ON:
                message = f"The operator went on after the self-test failed at {found}."
                return self._journal.event("deviation", "self-test", message)
