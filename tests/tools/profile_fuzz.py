"""Make a technician's slips in profiles: a key left out, copied from elsewhere, or mistyped.

    python -m tests.tools.profile_fuzz [SECONDS [FIRST_SEED]]

A profile must be refused, or else its driver and simulator may raise only InstrumentError. A
chamber or a rail that is said to be off must be off.
"""

import random
import sys
import tomllib
from contextlib import suppress

from pydantic import ValidationError

from instruments.contracts.fixture import Fixture
from instruments.errors import InstrumentError
from instruments.profiles.making import driver_from
from instruments.profiles.schema import PROFILE_OF_ROLE
from instruments.sim.output import Output
from instruments.sim.oven import Oven
from instruments.sim.profiles import SimulatorMaker
from tests.instruments.profiles.examples import TEXTS
from tests.tools.fuzzing import fuzz

_ODD_VALUES = (
    0,
    1,
    -1,
    2,
    65535,
    70000,
    0.5,
    1e9,
    True,
    "",
    "0",
    "{value}",
    "{any}",
    "x{",
    "°",
    [],
)


def _tables_in(table):
    yield table
    for value in table.values():
        for each in value if isinstance(value, list) else [value]:
            if isinstance(each, dict):
                yield from _tables_in(each)


_ENTRIES = [
    entry
    for name in sorted(TEXTS)
    for table in _tables_in(tomllib.loads(TEXTS[name]))
    for entry in table.items()
    if not isinstance(entry[1], dict)
]


def _slip(tables, rng):
    table = rng.choice([each for each in _tables_in(tables) if each])
    key, chance = rng.choice(list(table)), rng.random()
    if chance < 0.2:
        del table[key]
    elif chance < 0.45:
        table[key] = rng.choice(_ODD_VALUES)
    elif chance < 0.8:
        table[key] = rng.choice([value for name, value in _ENTRIES if name == key] or _ODD_VALUES)
    else:
        table.update([rng.choice(_ENTRIES)])


def trial(seed):
    """Return whether the profile was accepted."""
    rng = random.Random(seed)
    tables = tomllib.loads(TEXTS[rng.choice(sorted(TEXTS))])
    role = tables["role"]
    for _ in range(rng.choice((1, 1, 2, 3))):
        _slip(tables, rng)
    try:
        profile = PROFILE_OF_ROLE[role].model_validate(tables)
        maker, oven = SimulatorMaker(profile), Oven()
        outputs = {channel: Output() for channel in maker.ratings}
        physical = {"chamber": oven, "supply": outputs, "thermometer": {1: oven.sensor_c}}[role]
        driver = Fixture(driver_from(profile), lambda clock: maker(physical, clock)).new_driver()
    except ValidationError:
        return False
    calls = {
        "chamber": [("arm", -10, 135), ("set_temperature", 125), ("start",), ("read",), ("stop",)],
        "supply": [
            *(("arm", 1, 1.8, 0.5), ("set_voltage", 1, 1.5), ("switch", 1, True), ("read", [1])),
            *(("senses_remotely", 1), ("clear_trip", 1)),
        ],
        "thermometer": [("read", [1]), ("read", [2, 1])],
    }[role]
    for name, *arguments in [("facts",), *calls]:
        with suppress(InstrumentError):
            driver.connect()
            getattr(driver, name)(*arguments)
            if name in ("stop", "clear_trip"):
                assert not (oven.running or any(each.on for each in outputs.values())), tables
    return True


if __name__ == "__main__":
    fuzz(lambda seed: "accepted" if trial(seed) else "refused", *map(float, sys.argv[1:]))
