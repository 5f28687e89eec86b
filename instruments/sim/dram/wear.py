"""Wear-out under overstress: bursts of failing bits, rising leakage, then a supply short."""

import math
from bisect import bisect_right
from random import Random

from instruments.sim.dram.model import DramModel

_WEAR_OUT_SHARE = 0.001
_GROWTH_EXPONENT = 3
_FIRST_BURST_RATIO = 0.05
_LARGEST_SHARE = 0.05


class Wear:
    """One part's course to destruction, in overstress hours."""

    def __init__(self, model: DramModel, seed: int) -> None:
        self.wear_out_hours = self.short_hours = math.inf
        self._bursts_hours: list[float] = []
        if not model.wear_out_hours:
            return
        random = Random(f"wear {seed}")
        self.wear_out_hours = model.wear_out_hours * random.lognormvariate(0, model.wear_out_spread)
        self.short_hours = self.wear_out_hours * model.short_time_ratio
        ratios = [1.0]
        while ratios[0] > _FIRST_BURST_RATIO:
            ratios.insert(0, ratios[0] / random.uniform(1.1, 1.5))
        while _WEAR_OUT_SHARE * ratios[-1] ** _GROWTH_EXPONENT < _LARGEST_SHARE:
            ratios.append(ratios[-1] * random.uniform(1.1, 1.5))
        self._bursts_hours = [ratio * self.wear_out_hours for ratio in ratios]

    def worn_share(self, overstress_hours: float) -> float:
        """Return the share of the cells that can no longer hold a charge."""
        bursts = bisect_right(self._bursts_hours, overstress_hours)
        if not bursts:
            return 0.0
        ratio = self._bursts_hours[bursts - 1] / self.wear_out_hours
        return _WEAR_OUT_SHARE * ratio**_GROWTH_EXPONENT

    def next_change_hours(self, overstress_hours: float) -> float:
        changes = (*self._bursts_hours, self.short_hours)
        return min((hours for hours in changes if hours > overstress_hours), default=math.inf)

    def runaway_progress(self, overstress_hours: float) -> float:
        """Rises from 0 at wear-out to 1 at the short, which burns the leaking path away."""
        if not self.wear_out_hours < overstress_hours < self.short_hours:
            return 0.0
        elapsed_hours = overstress_hours - self.wear_out_hours
        return (elapsed_hours / (self.short_hours - self.wear_out_hours)) ** 2
