"""The temperature-voltage Weibull, in the form that retention studies publish."""

import math
from dataclasses import asdict, dataclass
from typing import Self

from analysis.constants import BOLTZMANN_EV_PER_K, kelvin
from analysis.errors import AnalysisError
from analysis.life.curve import LifeCurve
from analysis.life.result import LifeFit


@dataclass(frozen=True)
class TemperatureVoltageWeibull:
    """A Weibull of shape `beta` and scale c * V^-n * exp(b_kelvin / T)."""

    beta: float
    b_kelvin: float
    c: float
    n: float

    @classmethod
    def from_fit(cls, fit: LifeFit) -> Self:
        if (fit.distribution, fit.stress) != ("weibull", "arrhenius-power"):
            raise AnalysisError("This form needs a Weibull fit with the arrhenius-power model.")
        found = fit.parameters
        if abs(found["intercept"]) > 700:
            raise AnalysisError("The constant C is too large or small to write. Use the intercept.")
        b_kelvin = found["ea_ev"] / BOLTZMANN_EV_PER_K
        return cls(
            found["shape"], b_kelvin, math.exp(found["intercept"]), found["voltage_exponent"]
        )

    def at(self, temperature_c: float, voltage_v: float) -> LifeCurve:
        if not voltage_v > 0:
            raise AnalysisError(f"The voltage must be above 0, not {voltage_v:g}.")
        scale = self.c * voltage_v**-self.n * math.exp(self.b_kelvin / kelvin(temperature_c))
        return LifeCurve.of("weibull", self.beta, scale)


def published_form(fit: LifeFit) -> dict[str, dict[str, float]]:
    """Return a result's `temperature_voltage` entry, or nothing if the fit has no such form."""
    try:
        return {"temperature_voltage": asdict(TemperatureVoltageWeibull.from_fit(fit))}
    except AnalysisError:
        return {}
