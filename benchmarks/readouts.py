"""Bench time of readouts, on the simulated bench's own clock.

python -m benchmarks.readouts               the 231 devices of `htol`, with long pauses
python -m benchmarks.readouts --templates   each template's readouts, beside its calendar
python -m benchmarks.readouts --large       2,310 devices on 75 boards, with slow replies
"""

import argparse
import tempfile
import time
import tomllib
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing
from itertools import pairwise
from pathlib import Path
from unittest.mock import patch

import psutil
import tomli_w

from harness.campaign.progress import Phase
from harness.control.orders import Orders
from harness.control.tester_state import TesterState
from harness.control.thermal import ThermalControl
from harness.service.launch import new_campaign
from harness.service.opening import session_on
from harness.service.plans import read_plan_file
from harness.service.runner import Runner
from harness.service.simulation.dry_run import DryRun
from harness.store import open_store
from harness.templates import TEMPLATES, write_template
from tests.harness.campaigns import query

PAUSES = [
    {"kind": "functional", "patterns": ["march-c-"]},
    {"kind": "retention", "pauses_s": [1, 4, 16, 64]},
]


def plan_from(template, folder, change=lambda tables: None):
    write_template(template, folder)
    path = folder / "plan.toml"
    tables = tomllib.loads(path.read_text(encoding="utf-8"))
    change(tables)
    path.write_text(tomli_w.dumps(tables), encoding="utf-8")
    return path


def rehearse(plan_path, prepare: Callable = lambda bench: None):
    """Return each readout's hours, its seconds, its calendar's, and the least that it could take.

    The least is that of the slowest chamber: its ramps and soaks, and at each temperature the time
    for which its fullest tester was at work.
    """
    path = plan_path.with_name("campaign.db")
    with new_campaign(read_plan_file(plan_path), path, None, 0):
        pass
    spent_s = defaultdict(Counter)
    with closing(open_store(path, write=True)) as store:
        bench, hours_of, planned_s = (
            session_on(store, DryRun.restored(store), Orders()),
            {},
            Counter(),
        )
        for step in store.steps.to_do():
            if step.phase == Phase.READOUT:
                hours_of[step.id] = step.readout_hours
                planned_s[step.readout_hours] += step.estimated_s

        def timed(method, account):
            def call(*given, **named):
                began_s, hours = bench.clock.now_s(), hours_of.get(bench.buffer.step_id)
                try:
                    return method(*given, **named)
                finally:
                    if (board := bench.monitor.own_board) and hours is not None:
                        key = (board.chamber, account(board))
                        spent_s[hours, *key][board] += bench.clock.now_s() - began_s

            return call

        prepare(bench)
        with (
            patch.object(ThermalControl, "reach", timed(ThermalControl.reach, lambda _: "moving")),
            patch.object(
                TesterState, "use", timed(TesterState.use, lambda b: b.chamber.soaked_at_c)
            ),
        ):
            ending = Runner(bench).run()
        assert ending.state == "finished", ending.message
        ends_s = [0.0, *(phase.elapsed_s for phase in store.steps.phases())]
        phases = store.steps.phases()
    least_s = defaultdict(Counter)
    for (hours, chamber, account), by_board in spent_s.items():
        least_s[hours][chamber] += (sum if account == "moving" else max)(by_board.values())
    return [
        (hours, end_s - start_s, planned_s[hours], max(least_s[hours].values(), default=0))
        for phase, (start_s, end_s) in zip(phases, pairwise(ends_s), strict=True)
        if phase.phase == Phase.READOUT and (hours := phase.readout_hours) is not None
    ]


def htol_with_pauses(folder, devices, boards, readout_hours, clock_mhz):
    def change(tables):
        tables["tests"], tables["cells"]["htol"]["clock_mhz"] = PAUSES, clock_mhz
        tables["schedule"] |= {"readout_hours": readout_hours, "soak_minutes": 0}
        tables["simulation"]["stride"] = False

    path = plan_from("htol", folder, change)
    rows = (f"D{n:04},L{n % 3},B{n % boards:02},{n // boards + 1}" for n in range(devices))
    path.with_name("devices.csv").write_text("\n".join(["serial,lot,board,site", *rows]), "utf-8")
    return path


def long_pauses(folder):
    # The load budget allows the first two, and not the third.
    for boards, sites, clock_mhz in ((8, 29, 20), (16, 15, 40), (8, 29, 50)):
        path = htol_with_pauses(folder / str(clock_mhz), 231, boards, [0], clock_mhz)
        ((_, took_s, _, least_s),) = rehearse(path)
        print(
            f"{boards} boards of up to {sites} sites at {clock_mhz} MHz: {took_s / 3600:.3f} h, "
            f"of which the fullest tester works for {least_s / 3600:.3f} h."
        )


def templates(folder, names):
    print("template     readouts  longest  over the least  calendar's error  with no retests")
    for name in names or TEMPLATES:
        found = rehearse(plan_from(name, folder / name))
        over = max(took_s / least_s for _, took_s, _, least_s in found if least_s)
        alone = found
        if query(folder / name / "campaign.db", "SELECT 1 FROM runs WHERE attempt > 1"):
            alone = rehearse(plan_from(name, folder / f"{name}-alone", without_retests))
        print(
            f"{name:12} {len(found):8} {max(each[1] for each in found) / 3600:6.2f} h "
            f"{over:9.3f} times  {calendar_errors(found):>16}  {calendar_errors(alone):>15}"
        )


def without_retests(tables):
    for test in tables["tests"]:
        test.pop("retests", None)


def calendar_errors(readouts):
    errors = [100 * (planned_s / took_s - 1) for _, took_s, planned_s, _ in readouts]
    return f"{min(errors):+.1f} to {max(errors):+.1f}%"


def large(folder):
    path = htol_with_pauses(folder, 2310, 75, [0, 1], 20)
    polls_s, memory_mb, process = [], [], psutil.Process()

    def prepare(bench):
        for wire in bench.environment.bench.wires.values():
            wire.reply_s = 0.02

        def note():
            polls_s.append(bench.monitor.polled_s)
            memory_mb.append(process.memory_info().rss / 1e6)

        watching.enter_context(bench.monitor.looked_on_by(note))

    with ExitStack() as watching:
        readouts = list(rehearse(path, prepare))
    for hours, took_s, _, least_s in readouts:
        print(f"Readout at {hours:g} h: {took_s / 3600:.2f} h, against {least_s / 3600:.2f} h.")
    gaps_s = sorted(later - earlier for earlier, later in pairwise(polls_s))
    print(
        f"{len(polls_s)} polls of every board. Between two, the median is "
        f"{gaps_s[len(gaps_s) // 2]:.2f} s and the longest {gaps_s[-1]:.2f} s."
    )
    print(f"{max(memory_mb):.0f} MB with the simulated bench, {time.process_time():.0f} s of CPU.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--templates", nargs="*")
    parser.add_argument("--large", action="store_true")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if options.large:
            large(Path(scratch))
        elif options.templates is not None:
            templates(Path(scratch), options.templates)
        else:
            long_pauses(Path(scratch))
