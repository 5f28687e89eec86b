"""Feed damaged logs to the readers of test programs, and damaged consoles to their drivers.

    python -m tests.tools.console_fuzz [SECONDS] [FIRST_SEED]

A reader must not raise, must not pass the log of a failure, and must not pass a log that is cut
before its verdict. A driver must raise an InstrumentError or give the true verdict, and a count
or a place that U-Boot's driver gives must be the true one.
"""

import random
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

from instruments.contracts.any_tester import TesterRun
from instruments.errors import InstrumentError
from instruments.testers.logs import READERS, Verdict, read_edac_counters
from tests.instruments.testers import test_board_contracts as suites
from tests.tools.fuzzing import fuzz

LOGS = Path(__file__).parents[1] / "fixtures" / "logs"
_COUNTERS = "/sys/mc/mc0/ce_count:12\n/sys/mc/mc0/ue_count:0\n"
_VERDICTS = {"mtest": " errors.", "memtester": "Done.", "stressapptest": "Status: PASS"}
_PIECES = (
    *("\0", "\r", "\n", "\b", "\x1b[0m", "\xff", "0", "8", "f", " ", "ok", "=> ", "٣", "9" * 5000),
    *("\r\nU-Boot 2023.01\r\n", "[ 4.2] usb 1-1: new device\n", "Testing 0 ... ff:\n"),
)
_SUITES = (suites.TestUBoot, suites.TestUBootsMtest, suites.TestMemtester, suites.TestLineProtocol)


@cache
def real_log(name):
    return (LOGS / f"{name}.log").read_bytes().decode("latin-1")


def damaged(rng, text, pieces=_PIECES):
    start = rng.randint(0, len(text))
    piece = rng.choice((*rng.sample(pieces, 2), ""))
    return text[:start] + piece + text[start + rng.choice((0, 1, 1, 2, 9)) :]


def reader_problem(rng):
    program, failed = rng.choice(list(READERS)), rng.random() < 0.5
    text = real_log(f"{program}-{'failed' if failed else 'passed'}")
    if cut := rng.random() < 0.3:
        text = text[: rng.randrange(text.rindex(_VERDICTS[program][:8]) + 4)]
    else:
        for _ in range(rng.choice((1, 1, 2, 5))):
            text = damaged(rng, text)
    with suppress(ValueError):
        read_edac_counters(damaged(rng, _COUNTERS))
    for name, reader in READERS.items():
        if reader(text).verdict is Verdict.PASSED and (failed or cut or name != program):
            return f"{name} passes {'a cut' if cut else 'a damaged'} log of {program}"
    return None


@cache
def truth(suite):
    bench = TesterRun(suite())
    bench.start()
    bench.spoil()
    return bench.run()


def driver_problem(rng):
    suite, sound = rng.choice(_SUITES), rng.random() < 0.5
    bench, share = TesterRun(suite()), rng.choice((0.003, 0.02, 0.1))
    with suppress(InstrumentError):
        bench.start()
        if not sound:
            bench.spoil()
        receive = bench.fixture.simulator.receive

        def noisy(data):
            reply = receive(data).decode("latin-1")
            # A long reply is likelier to be hit than an echo.
            if rng.random() < share * len(reply) / 16:
                reply = damaged(rng, reply)
            return reply.encode("latin-1", "replace")

        bench.fixture.simulator.receive = noisy
        result = bench.run()
        if result.passed != sound:
            return f"{suite.__name__} gives the wrong verdict"
        if suite is suites.TestUBoot and not sound:
            true = truth(suite)
            if result.failing_bits not in (None, true.failing_bits):
                return "U-Boot gives a wrong count"
            if not set(result.words.tolist()) <= set(true.words.tolist()):
                return "U-Boot gives a wrong place"
    return None


def problem(seed):
    rng = random.Random(seed)
    return (reader_problem if seed % 2 else driver_problem)(rng)


if __name__ == "__main__":
    fuzz(lambda seed: problem(seed) or "accepted", *map(float, sys.argv[1:]))
