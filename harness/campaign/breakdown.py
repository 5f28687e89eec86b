"""Telling, from a board's current, that a rising supply has broken a part down."""

from collections.abc import Sequence
from itertools import pairwise
from statistics import median

# A knee is a step this many times the usual one, and larger than a supply's last digits.
_KNEE_RATIO = 5.0
_KNEE_LEAST_A = 0.005


def ends_in_knee(voltages_v: Sequence[float], currents_a: Sequence[float]) -> bool:
    """A part can break down without drawing enough to trip its board."""
    if len(currents_a) < (2 if all(voltages_v) else 3):
        return False
    *earlier_a, last_a = (after - before for before, after in pairwise(currents_a))
    # With no earlier step to go by, a sound board is taken for a resistor.
    earlier_a = earlier_a or [currents_a[0] * (voltages_v[1] / voltages_v[0] - 1)]
    return last_a > max(_KNEE_RATIO * median(map(abs, earlier_a)), _KNEE_LEAST_A)
