"""An ATE's files during a run: kept beside the database, and imported with the bench watched."""

import hashlib
import os
from collections.abc import Callable
from concurrent.futures import Future, wait
from functools import partial
from pathlib import Path
from threading import Thread

from harness.config import path_beside
from harness.errors import InputError
from harness.exchange.importing import Imported, import_file
from harness.exchange.options import ImportOptions
from harness.plan.steps import AteReadout
from harness.run.watch import Watch
from instruments.roles import Wait

_BEAT_REAL_S = 0.1


class Datalogs:
    def __init__(self, watch: Watch, let_pass: Wait) -> None:
        self.database = Path(watch.journal.db.execute("PRAGMA database_list").fetchone()["file"])
        self._watch = watch
        self._let_pass = let_pass

    def named(self, answer: str) -> Path:
        """File managers copy a path with quotes. A bare name is looked for beside the database."""
        return path_beside(self.database, answer.strip("\"'"))

    def keep(self, datalog: bytes, step: AteReadout) -> Path:
        """Save a datalog beside the database before reading it, so that a refusal loses nothing."""
        folder = self.database.with_name(f"{self.database.stem}-ate")
        stem = f"{step.readout_hours:g}h-{hashlib.sha256(datalog).hexdigest()[:12]}"
        path = folder / (f"{stem}.stdf" if b"\0" in datalog[:4] else f"{stem}.dat")
        folder.mkdir(exist_ok=True)
        with path.open("wb") as file:
            file.write(datalog)
            file.flush()
            os.fsync(file.fileno())
        return path

    def take_in(self, path: Path, step: AteReadout) -> str:
        """Return what the operator must know if devices are still missing."""
        self._watch.commit_fully()
        options = ImportOptions(hours=step.readout_hours, test=step.test)
        try:
            imported = self._meanwhile(partial(import_file, path, self.database, options))
        except (InputError, OSError, ValueError) as error:
            self._watch.journal.event("warning", "import refused", str(error))
            return str(error)
        if imported.already_imported:
            return " ".join(imported.notes)
        if imported.format == "fail list":
            return (
                f"{path.name} is imported. If the devices that it omits were tested and passed, "
                "import it with --others-passed --again."
            )
        return f"{path.name} is imported."

    def _meanwhile(self, work: Callable[[], Imported]) -> Imported:
        """Keep watching the bench while a large file is read, or the run is taken for hung."""
        outcome: Future[Imported] = Future()

        def run() -> None:
            try:
                outcome.set_result(work())
            except BaseException as error:
                outcome.set_exception(error)

        # An import is one transaction, so a stop need not wait for it.
        Thread(target=run, daemon=True).start()
        while wait([outcome], _BEAT_REAL_S).not_done:
            self._let_pass(0.0)
        return outcome.result()
