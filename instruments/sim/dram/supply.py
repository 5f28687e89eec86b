"""What a part needs from its supply, and what it draws."""

from random import Random

from instruments.sim.dram.model import DramModel
from instruments.sim.dram.wear import Wear
from instruments.sim.sockets import Activity, Surroundings

_THRESHOLD_RATIO = 0.25
"""Below this share of the nominal supply, the transistors are off."""
_REFRESH_CHARGE_C = 8e-9
_STANDBY_RISE_PER_K = 0.002
_BREAKDOWN_OHMS = 2.0
_RUNAWAY_REFERENCE_C = 150.0
_RUNAWAY_DOUBLING_K = 25.0
_RUNAWAY_HOTTEST_C = 250.0


class SupplyBehaviour:
    def __init__(self, model: DramModel, dies: int, wear: Wear, seed: int) -> None:
        random = Random(f"supply {seed}")
        self._model = model
        self._wear = wear
        self._dies = dies
        self._current_factor = random.uniform(0.97, 1.03)
        self._minimum_factor = random.uniform(0.99, 1.01)
        self.breakdown_v = model.breakdown_v * random.uniform(1.01, 1.05)

    def minimum_v(self, access_rate_hz: float) -> float:
        model = self._model
        slow, fast = model.slow_minimum_supply_ratio, model.fast_minimum_supply_ratio
        ratio = slow + (fast - slow) * access_rate_hz / model.full_speed_hz
        return ratio * model.nominal_supply_v * self._minimum_factor

    def current_a(self, voltage_v: float, activity: Activity, surroundings: Surroundings) -> float:
        if voltage_v <= 0:
            return 0.0
        model, temperature_c = self._model, surroundings.temperature_c
        die_a = model.standby_current_a * (1 + _STANDBY_RISE_PER_K * (temperature_c - 25))
        shorted = surroundings.overstress_hours >= self._wear.short_hours
        if not shorted:
            speed = (activity.writes_per_s + activity.reads_per_s) / model.full_speed_hz
            die_a += (model.active_current_a - model.standby_current_a) * speed
            die_a += _REFRESH_CHARGE_C * activity.refreshes_per_s
        if progress := self._wear.runaway_progress(surroundings.overstress_hours):
            above_k = min(temperature_c, _RUNAWAY_HOTTEST_C) - _RUNAWAY_REFERENCE_C
            die_a += model.runaway_current_a * progress * 2 ** (above_k / _RUNAWAY_DOUBLING_K)
        drive = max(voltage_v / model.nominal_supply_v - _THRESHOLD_RATIO, 0.0)
        drift = 1 + model.current_drift_per_1000_hours * surroundings.age_hours / 1000
        total_a = die_a * self._dies * self._current_factor * drift * drive / (1 - _THRESHOLD_RATIO)
        if voltage_v > self.breakdown_v:
            total_a += (voltage_v - self.breakdown_v) / _BREAKDOWN_OHMS
        return total_a + voltage_v / model.short_ohms if shorted else total_a
