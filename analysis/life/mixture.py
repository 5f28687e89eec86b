"""Fitting a weak population beside a main one, and populations of which only a part can fail."""

import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from analysis.arrays import Flags, Floats
from analysis.errors import AnalysisError
from analysis.life.bounds import Quantity
from analysis.life.curve import LifeCurve, Population
from analysis.life.data import LifeData
from analysis.life.existence import require_finite_maximum
from analysis.life.families import Distribution, Family, family_of, held_shape
from analysis.life.fit import fit_life, peak_log_likelihood
from analysis.life.goodness import Cell
from analysis.life.mixture_likelihood import MixtureLikelihood, log_fractions
from analysis.life.newton import SAME_HEIGHT, Maximum, filled, holding, maximise
from analysis.life.observed import Observed, observe
from analysis.life.result import LifeFit, Model, assemble, hazard_at
from analysis.life.stress import StressLaw

# A population steeper than this is a spike on a few tied failures, where the likelihood has no top.
_STEEPEST_SLOPE = 60.0
_CLIMBS = 6
# A parameter whose log or log odds is less certain than this is not determined at all.
_VAGUEST = 10.0


def fit_mixture(
    data: LifeData,
    distribution: Distribution = "weibull",
    *,
    weak: bool = True,
    limited: bool = False,
    shape: float | None = None,
    weak_shape: float | None = None,
) -> LifeFit:
    """Fit a main population with a `weak` one beside it, a `limited` failing fraction, or both.

    `shape` and `scale` describe the main population. `weak_shape`, `weak_scale` and
    `weak_fraction` describe the weak one, and `failing_fraction` is the share that can ever fail.
    Both fractions are of all units.
    """
    if weak_shape is not None and not weak:
        raise AnalysisError("A weak shape needs a model with a weak population.")
    if not (weak or limited):
        return fit_life(data, distribution, shape=shape)
    law = StressLaw.named("none")
    shapes = [held_shape(distribution, each) for each in ([weak_shape, shape] if weak else [shape])]
    require_finite_maximum(data, law, shape_is_free=None in shapes)
    notes = law.check_design(data.columns, len(data.lower))
    origin = float(np.average(np.log(data.last_seen), weights=data.count * data.failed))
    layout = _Layout(family_of(distribution), origin, tuple(shapes), limited)
    if (data.lower < data.upper).all():
        readouts = len(np.setdiff1d([data.lower, data.upper], [0, np.inf]))
        if readouts < layout.free.sum():
            raise AnalysisError(
                f"The data does not determine this model: it has {layout.free.sum()} parameters, "
                f"and there are {readouts} readout time(s). Fit one population, or add readouts."
            )
    observed = observe(data.coarsened([]))

    model = _best_model(layout, data, observed)
    simpler = peak_log_likelihood(data, layout.family, shapes[-1])
    if model is None or model.maximum.value < simpler:
        sought = "a separate weak population" if weak else "a limit to the failing fraction"
        raise AnalysisError(
            f"The data does not determine {sought}: no maximum of the likelihood improves on one "
            "population. Fit one population, fix a shape, or extend the test."
        )
    maximum = model.maximum
    extra = len(maximum.parameters) - (2 if shapes[-1] is None else 1)
    if 2 * (maximum.value - simpler) < extra * math.log(max(data.failures, 8)):
        notes.append("One population explains the data about as well. The split may be chance.")
    if vague := [name for name, spread in model.spreads.items() if spread > 1]:
        notes.append(f"The data barely determines {', '.join(vague)}. Do not rely on the value.")

    curve = layout.curve(maximum.parameters, {})
    if limited and observed.fraction[-1] < 0.9 * (1 - curve.immune_fraction):
        notes.append("Failures had not yet levelled off, so the failing fraction is extrapolated.")
    return assemble(distribution, "none", data, model, notes)


@dataclass(frozen=True, eq=False)
class _Layout:
    """The parameter vector of `MixtureLikelihood`, less fixed shapes. The weak come first."""

    family: Family
    origin: float
    shapes: tuple[float | None, ...]
    limited: bool

    @property
    def prefixes(self) -> tuple[str, ...]:
        return ("weak_", "")[-len(self.shapes) :]

    @cached_property
    def template(self) -> Floats:
        """The whole vector, with NaN for each parameter that is to be estimated."""
        template = np.full(3 * len(self.shapes) - 1 + self.limited, np.nan)
        for number, shape in enumerate(self.shapes):
            if shape is not None:
                template[2 * number] = 1 / self.family.shape(shape)
        return template

    @cached_property
    def free(self) -> Flags:
        return np.isnan(self.template)

    def whole(self, parameters: Floats) -> Floats:
        return filled(self.template, self.free, parameters)

    def curve(self, parameters: Floats, _condition: Mapping[str, float]) -> LifeCurve:
        """The main population comes first here, as extrapolation is measured against it."""
        whole, failing = self.whole(parameters), len(self.shapes)
        if not (whole[: 2 * failing : 2] > 0).all():
            raise ValueError("every slope must be positive")
        shares = np.exp(log_fractions(whole[2 * failing :])).tolist()
        populations = [
            Population(share, self.origin + offset / slope, 1 / slope)
            for share, (slope, offset) in zip(
                shares, whole[: 2 * failing].reshape(-1, 2).tolist(), strict=False
            )
        ]
        return LifeCurve(self.family, tuple(populations[::-1]), shares[-1] if self.limited else 0.0)

    def fixed(self) -> dict[str, float]:
        pairs = zip(self.prefixes, self.shapes, strict=True)
        return {f"{prefix}shape": shape for prefix, shape in pairs if shape is not None}

    def estimated(self) -> dict[str, Quantity]:
        def log_shape(place: int) -> Callable[[Floats], float]:
            return lambda parameters: math.log(self.family.shape(1 / self.whole(parameters)[place]))

        def log_scale(place: int) -> Callable[[Floats], float]:
            def read(parameters: Floats) -> float:
                slope, offset = self.whole(parameters)[place : place + 2].tolist()
                return float(self.origin + offset / slope) if slope > 0 else math.nan

            return read

        def log_odds(place: int, sign: int) -> Callable[[Floats], float]:
            def read(parameters: Floats) -> float:
                logs = [*self.whole(parameters)[2 * len(self.shapes) :].tolist(), 0.0]
                return sign * float(logs.pop(place) - np.logaddexp.reduce(logs))

            return read

        quantities = {}
        for number, prefix in reversed(list(enumerate(self.prefixes))):
            if self.shapes[number] is None:
                quantities[f"{prefix}shape"] = Quantity(log_shape(2 * number), "log")
            quantities[f"{prefix}scale"] = Quantity(log_scale(2 * number), "log")
        if len(self.shapes) == 2:
            quantities["weak_fraction"] = Quantity(log_odds(0, 1), "logit")
        if self.limited:
            quantities["failing_fraction"] = Quantity(log_odds(-1, -1), "logit")
        return quantities

    def weak_first(self, parameters: Floats) -> Floats:
        """Swap the populations if need be, so that the weak one is the first to lose a tenth."""
        if len(self.shapes) == 1 or self.shapes[0] != self.shapes[1]:
            return parameters
        whole = self.whole(parameters)
        tenths = (whole[[1, 3]] + self.family.quantile(0.1)) / whole[[0, 2]]
        if tenths[0] <= tenths[1]:
            return parameters
        odds = whole[[5, 4]] if self.limited else -whole[4:]
        return np.concatenate([whole[[2, 3, 0, 1]], odds])[self.free]


def _best_model(layout: _Layout, data: LifeData, observed: Observed) -> Model | None:
    """Climb from the likeliest guesses, as a mixture can have several maxima."""
    likelihood = MixtureLikelihood(
        layout.family, data, layout.origin, len(layout.shapes), layout.limited
    )
    objective = holding(likelihood, layout.template, layout.free)
    with np.errstate(all="ignore"):
        guesses = np.array(list(_guesses(layout, observed, data.units)))
        starts = guesses[np.argsort(-likelihood.values(guesses))][:, layout.free]
    cells = [Cell("", observed, hazard_at(layout.curve, {}))]
    best: Model | None = None
    repeats = 0
    for start in starts[:_CLIMBS]:
        found = maximise(objective, start, longest_step=3.0, iterations=150)
        if found and (ordered := layout.weak_first(found.parameters)) is not found.parameters:
            found = maximise(objective, ordered)
        if found is None or (best and found.value < best.maximum.value - SAME_HEIGHT):
            continue
        if best and found.value < best.maximum.value + SAME_HEIGHT:
            repeats += 1
        elif model := _sound_model(layout, found, data, cells):
            best, repeats = model, 0
        # Among very many failures, no other maximum can be far above one that leaves only noise.
        if repeats >= 2 or (best and data.failures > 1e5 and best.goodness.within_chance):
            break
    return best


def _sound_model(
    layout: _Layout, maximum: Maximum, data: LifeData, cells: list[Cell]
) -> Model | None:
    """Reject a spike, and a halt on the endless slope towards an empty population."""
    populations = layout.curve(maximum.parameters, {}).populations
    pairs = zip(populations, layout.shapes[::-1], strict=True)
    if any(shape is None and 1 / each.spread > _STEEPEST_SLOPE for each, shape in pairs):
        return None
    first, last = (math.log(time) - populations[0].location for time in data.span)
    model = Model(maximum, layout.curve, layout.estimated(), layout.fixed(), cells, (first, last))
    return model if all(spread < _VAGUEST for spread in model.spreads.values()) else None


def _guesses(layout: _Layout, observed: Observed, units: float) -> Iterator[Floats]:
    """Split the observed curve at several heights, and draw a line through each part."""
    fraction, rising = observed.plotting_position, observed.rises
    log_time, fraction = np.log(observed.time[rising]) - layout.origin, fraction[rising]
    top = min(float(observed.fraction[-1]), 1 - 0.5 / max(units, 1))

    def line(population: int, part: Floats) -> list[float]:
        usable = (part > 0) & (part < 1)
        slope = float(layout.template[2 * population])
        if not usable.any():
            return [1.0 if math.isnan(slope) else slope, 0.0]
        x, part = log_time[usable], part[usable]
        z, weights = layout.family.quantile(part), np.sqrt(part * (1 - part))
        weights /= weights.sum()
        x_mean, z_mean = weights @ x, weights @ z
        if math.isnan(slope):
            run = weights @ (x - x_mean) ** 2
            slope = float(weights @ ((x - x_mean) * z) / run) if run > 1e-20 else 1.0
            slope = min(max(slope, 0.2), 20.0)
        return [slope, float(slope * x_mean - z_mean)]

    limits = [1.0]
    if layout.limited:
        limits = [top + min(top, 1 - top) * gap for gap in (0.001, 0.05, 0.6)]
    for limit in limits:
        if len(layout.shapes) == 1:
            yield np.array([*line(0, fraction / limit), math.log(limit / (1 - limit))])
            continue
        low = min(float(fraction[0]) * 1.5, top / 4)
        heights = [*np.geomspace(low, top / 4, 5), *(top * share for share in (0.1, 0.45, 0.7))]
        for height in heights:
            main = (fraction - height) / (limit - height)
            rest = [height, limit - height, 1 - limit][: 2 + layout.limited]
            yield np.array(
                [
                    *line(0, np.where(fraction < 0.7 * height, fraction / height, 0)),
                    *line(1, np.where(fraction > 1.2 * height, main, 0)),
                    *np.log(np.array(rest[:-1]) / rest[-1]),
                ]
            )
