"""Whether a fit describes its data.

Among 1e9 bits, a drift of 0.1 K is a significant departure from any model. So a fit is poor only
where it is wrong both beyond chance and by enough to matter.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from analysis.life.families import Floats
from analysis.life.observed import Observed

# A ratio of cumulative hazards, which in the early tail is a ratio of failure counts.
TOLERATED_RATIO = 1.2
_FALSE_ALARMS = 0.01


@dataclass(frozen=True, eq=False)
class Cell:
    """What one group of units showed, and the model's ln(cumulative hazard) for that group."""

    label: str
    observed: Observed
    log_hazard: Callable[[Floats, Floats], Floats]  # (parameters, times)


@dataclass(frozen=True)
class Goodness:
    """`worst_ratio` is predicted over observed, at the worst departure that is beyond chance."""

    fits_data: bool | None
    worst_ratio: float | None = None
    worst_time: float | None = None
    warnings: tuple[str, ...] = ()

    @property
    def within_chance(self) -> bool:
        return self.worst_ratio is None


def judge(cells: Sequence[Cell], parameters: Floats) -> Goodness:
    if any(cell.observed.sample_size is None for cell in cells):
        note = "The readout intervals overlap, so the fit was not tested. Judge it from the plot."
        return Goodness(None, warnings=(note,))
    level = _FALSE_ALARMS / (2 * sum(len(cell.observed.time) for cell in cells))
    departures = [found for cell in cells if (found := _worst_departure(cell, parameters, level))]
    if not departures:
        levels = sum(len(np.setdiff1d(cell.observed.fraction, [0.0])) for cell in cells)
        note = "There are too few distinct failure times or readouts to test the model's shape."
        return Goodness(True, warnings=(note,) if levels <= len(parameters) else ())
    worst = max(departures, key=lambda departure: abs(departure.log_ratio))
    ratio = float(np.exp(np.clip(worst.log_ratio, -230, 230)))
    if 1 / TOLERATED_RATIO <= ratio <= TOLERATED_RATIO:
        note = (
            f"The data departs from the model by up to {abs(ratio - 1):.1%}, which is small but "
            "beyond chance. The bounds allow for counting noise only, and are too narrow."
        )
        return Goodness(True, ratio, worst.time, (note,))
    place = f"time {worst.time:.4g}" + (f" ({worst.label})" if worst.label else "")
    note = (
        f"Poor fit: by {place} the model predicts {100 * worst.predicted:.3g}% failed, and "
        f"{100 * worst.seen:.3g}% had. Do not trust its standard errors or extrapolate from it."
    )
    return Goodness(False, ratio, worst.time, (note,))


@dataclass(frozen=True)
class _Departure:
    label: str
    time: float
    predicted: float
    seen: float
    log_ratio: float


def _worst_departure(cell: Cell, parameters: Floats, level: float) -> _Departure | None:
    observed, size = cell.observed, cell.observed.sample_size
    assert size is not None
    hazard = np.exp(np.clip(cell.log_hazard(parameters, observed.time), -600, 600))
    predicted = -np.expm1(-hazard)
    # At an exact failure the observed curve is a riser, and any point on it agrees.
    seen = np.clip(predicted, observed.fraction_before, observed.fraction)
    failures, survivors = seen * size, (1 - seen) * size
    # Chernoff's bound on the binomial tail holds for any count, however small.
    surprise = special.rel_entr(failures, predicted * size) + special.rel_entr(
        survivors, np.maximum(np.exp(-hazard), 1e-300) * size
    )
    beyond_chance = surprise > -np.log(level)
    if not beyond_chance.any():
        return None
    margin = np.minimum(0.5 / size, 0.25)
    seen_hazard = -np.log1p(-np.clip(seen, margin, 1 - np.maximum(margin, 1e-15)))
    log_ratio = np.log(hazard) - np.log(seen_hazard)
    worst = int(np.argmax(np.where(beyond_chance, np.abs(log_ratio), -1)))
    values = (observed.time, predicted, seen, log_ratio)
    return _Departure(cell.label, *(float(column[worst]) for column in values))
