"""The process that drives the bench.

It reads `stop` and `trip` lines from its supervisor, writes an empty line now and then to show
that it is alive, and ends with its outcome as a line of JSON.
"""

import gc
import json
import os
import sys
import threading
import time
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from harness.process.signals import on_signals
from harness.run.controls import Controls

_BEAT_GAP_S = 0.25


class _Heart:
    """Beats come from the run itself. A thread writes them, so a full pipe cannot block it."""

    def __init__(self, pipe: int) -> None:
        self._pipe = pipe
        self._alive = False
        threading.Thread(target=self._report, daemon=True).start()

    def beat(self) -> None:
        self._alive = True

    def _report(self) -> None:
        with suppress(OSError):
            while True:
                if self._alive:
                    self._alive = False
                    os.write(self._pipe, b"\n")
                time.sleep(_BEAT_GAP_S)


def _listen(orders: int, controls: Controls) -> None:
    heard = b""
    with suppress(OSError):
        while chunk := os.read(orders, 4096):
            *lines, heard = (heard + chunk).split(b"\n")
            for line in lines:
                action, _, reason = line.decode().partition(" ")
                (controls.trip if action == "trip" else controls.stop)(reason)
    controls.stop("The supervisor process ended.")


@contextmanager
def _awake() -> Iterator[None]:
    """Keep the host from sleeping, where it offers a way."""
    from wakepy import keep

    with warnings.catch_warnings(action="ignore"), keep.running(on_fail="pass"):
        yield


def main() -> None:
    controls = Controls()
    with on_signals(lambda name: controls.stop(f"The worker got {name}.")):
        _work(Path(sys.argv[1]), controls)


def _work(path: Path, controls: Controls) -> None:
    # Whatever a library prints must not be taken for a message to the supervisor.
    # And on Windows, importing numpy hangs while a thread is reading standard input.
    orders, pipe, nowhere = os.dup(0), os.dup(1), os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    threading.Thread(target=_listen, args=[orders, controls], daemon=True).start()
    from harness.process.session import open_runner

    with open_runner(path, controls, _Heart(pipe).beat) as runner, _awake():
        # What is loaded by now lives to the end, so the collector need not keep visiting it.
        gc.freeze()
        gc.set_threshold(20_000)
        ending = runner.run()
    with suppress(OSError):
        os.write(pipe, json.dumps(ending).encode() + b"\n")


if __name__ == "__main__":
    main()
