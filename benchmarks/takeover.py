"""Time how long the bench goes unwatched when the worker is killed or frozen. Needs POSIX signals.

    python -m benchmarks.takeover

The time runs from the signal until a new worker has read the bench and committed that reading.
"""

import signal
import tempfile
import time
from pathlib import Path

from tests.harness.campaigns import column, served_bench, wait_until, write_plan

POLLS_SINCE_RESUMING = """
    SELECT count(*) FROM polls
    WHERE elapsed_s >= (SELECT max(elapsed_s) FROM event_log WHERE kind = 'resumed')
"""


def takeover_s(blow: signal.Signals, folder: Path) -> float:
    plan = write_plan(folder, schedule={"readout_hours": [0, 100]})
    with served_bench(plan, speed=300) as served, served.run() as run:
        served.wait_for(lambda status: status.stress_hours > 0)
        (worker,) = run.children()
        started_s = time.perf_counter()
        worker.send_signal(blow)
        wait_until(lambda: column(served.db, POLLS_SINCE_RESUMING) != [0])
        return time.perf_counter() - started_s


def main() -> None:
    for blow in (signal.SIGKILL, signal.SIGSTOP):
        with tempfile.TemporaryDirectory() as folder:
            print(f"{blow.name}: {takeover_s(blow, Path(folder)):.1f} s")


if __name__ == "__main__":
    main()
