"""Physical constants, exact, and the conversions that use them."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from analysis.errors import AnalysisError

BOLTZMANN_EV_PER_K = 8.617333262e-5
ZERO_CELSIUS_K = 273.15
HOURS_PER_YEAR = 8760.0


@overload
def kelvin(temperature_c: float) -> float: ...
@overload
def kelvin(temperature_c: NDArray[Any]) -> NDArray[np.float64]: ...
@overload
def kelvin(temperature_c: ArrayLike) -> float | NDArray[np.float64]: ...
def kelvin(temperature_c: ArrayLike) -> float | NDArray[np.float64]:
    """Convert degrees Celsius, one value or an array, to kelvin."""
    celsius = np.asarray(temperature_c, dtype=np.float64)
    impossible = celsius[~(np.isfinite(celsius) & (celsius > -ZERO_CELSIUS_K))]
    if impossible.size:
        raise AnalysisError(
            f"{impossible[0]:g} °C is not a possible temperature. "
            "Give degrees Celsius, above absolute zero."
        )
    absolute = celsius + ZERO_CELSIUS_K
    return absolute if absolute.ndim else float(absolute)
