"""Damage the bytes between the chamber and thermometer drivers and their simulators.

    python benchmarks/chamber_fuzz.py [SECONDS]

A driver must give a sound reading or raise InstrumentError, and a simulator must never raise.
A digit changed into another digit cannot be detected in a protocol without a checksum.
"""

import itertools
import math
import random
import sys
import time
from collections.abc import Callable
from typing import Any

from instruments import chambers, thermometers
from instruments.contracts.hookup import Hookup
from instruments.errors import InstrumentError
from instruments.sim import chambers as simulated_chambers
from instruments.sim import thermometers as simulated_thermometers
from instruments.sim.oven import Oven

MODELS = [
    name
    for name, driver in (chambers.DRIVERS | thermometers.DRIVERS).items()
    if not driver.attested
]
_PIECES = (
    *(b"nan", b"inf", b"-", b"1e999", b"9.9E+37", b"9" * 5000, b"1_0", b"\xb2", b"\xb6", b"\0"),
    *(b",", b";", b".", b" ", b"^", b'"', b"\r\n", b"NA:", b"OK:", b"\xff\xff", b"\x7f\xc0"),
)


def damaged(data: bytes, rng: random.Random) -> bytes:
    start = rng.randrange(len(data) + 1)
    end = min(start + rng.choice((0, 1, 1, 2, 8)), len(data))
    piece = rng.choice((rng.choice(_PIECES), rng.randbytes(end - start), b"", data))
    if rng.random() < 0.2:
        return piece + data[len(data.rstrip(b"\r\n")) :]
    return data[:start] + piece + data[end:]


def is_sound(temperature_c: float | None) -> bool:
    return temperature_c is None or -273 < temperature_c < 2000


def _use_chamber(chamber: Any) -> list[Callable[[], object]]:
    def read() -> None:
        reading = chamber.read()
        assert is_sound(reading.temperature_c) and math.isfinite(reading.setpoint_c), reading

    def get_range() -> None:
        limits_c = chamber.temperature_range_c()
        assert all(map(math.isfinite, limits_c)), limits_c

    setting = [lambda: chamber.arm(-10, 135), lambda: chamber.set_temperature(125), chamber.start]
    return [chamber.facts, get_range, *setting, read, read, chamber.stop]


def _use_thermometer(thermometer: Any) -> list[Callable[[], object]]:
    def read() -> None:
        temperatures_c = thermometer.read([101, 102])
        assert len(temperatures_c) == 2 and all(map(is_sound, temperatures_c)), temperatures_c

    return [read] * 8


def trial(model: str, seed: int) -> int:
    """Return how many calls were refused."""
    rng = random.Random(seed)
    oven = Oven(sensor_open=rng.random() < 0.2)
    is_chamber = model in chambers.DRIVERS
    build: Any = {**simulated_chambers.SIMULATORS, **simulated_thermometers.SIMULATORS}[model]
    bench = oven if is_chamber else {101: oven.sensor_c}
    drivers: dict[str, Any] = {**chambers.DRIVERS, **thermometers.DRIVERS}
    hookup = Hookup(drivers[model], lambda clock: build(bench, clock))
    receive, rate = hookup.simulator.receive, rng.choice((0.02, 0.1, 0.3))

    def noisy(request: bytes) -> bytes:
        reply: bytes = receive(damaged(request, rng) if rng.random() < rate / 3 else request)
        return damaged(reply, rng) if reply and rng.random() < rate else reply

    hookup.simulator.receive = noisy
    driver = hookup.new_driver()
    refusals, connected = 0, False
    for action in (_use_chamber if is_chamber else _use_thermometer)(driver):
        try:
            if not connected:
                driver.connect()
            action()
            connected = True
        except InstrumentError:
            refusals, connected = refusals + 1, False
    return refusals


def main() -> None:
    deadline_s = time.monotonic() + float(sys.argv[1] if sys.argv[1:] else 180)
    trials = refusals = failures = 0
    for seed in itertools.takewhile(lambda _: time.monotonic() < deadline_s, itertools.count()):
        for model in MODELS:
            trials += 1
            try:
                refusals += trial(model, seed)
            except Exception as error:
                failures += 1
                print(f"{model}, seed {seed}: {error!r:.150}")
    print(f"{trials} trials, {refusals} calls refused, {failures} failures")
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
