"""A seeded log of failing bits that ages like the CAES modules, for tests of what reads one."""

import numpy as np
import pandas as pd

from patterns.geometry import Geometry

MODULE = Geometry(banks=4, rows=8192, columns=2048, width_bits=48, dies=6)
HOURS = [0, 168, 336, 504, 672, 840, 1008]
TEMPERATURES = [-40, 25, 105]
COLUMNS = [
    "device",
    "readout_hours",
    "temperature_c",
    "bank",
    "row_addr",
    "col_addr",
    "dq",
    "expected",
]


def aging_log(seed=1, devices=4, pairs=40):
    """Return the failing bits and the readouts."""
    rng = np.random.default_rng(seed)
    names = [f"SN{number:03}" for number in range(devices)]
    entries = []
    for device in names:
        for onset in rng.uniform(-100, 1008, rng.poisson(pairs)):
            row = 0 if rng.random() < 0.7 else 2 * rng.integers(1, 4096)
            bank, column, dq = rng.integers(4), rng.integers(2048), rng.integers(48)
            for hours in HOURS:
                for delay, temperature in zip((400, 200, 0), TEMPERATURES, strict=True):
                    age = hours - onset - delay
                    for after, offset, expected in ((0, 0, 1), (150, 1, 0), (600, 0, 0)):
                        if age > after and rng.random() < 0.95:
                            address = (bank, row + offset, column, dq)
                            entries.append((device, hours, temperature, *address, expected))
    entries += [
        (names[0], hours, -40, 2, 777, 9 * n, 5, 1) for hours in (168, 504) for n in range(30)
    ]
    readouts = pd.MultiIndex.from_product([names, HOURS, TEMPERATURES], names=COLUMNS[:3])
    return pd.DataFrame(entries, columns=COLUMNS), readouts.to_frame(index=False)
