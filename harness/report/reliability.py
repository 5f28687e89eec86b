"""The sections on whole devices: FIT, lot verdicts, life and step stress."""

from collections.abc import Iterator, Mapping, Sequence

from analysis.fit_rate import FitRate
from analysis.life import Estimate, LifeFit
from analysis.plots.acceleration import plot_model_comparison
from analysis.plots.acceptance import plot_operating_curve, plot_pda
from analysis.plots.fit_rate import plot_fit_rates
from analysis.plots.life import probability_plot, step_stress_plot
from analysis.wording import count_of, years
from harness.report import plots
from harness.report.blocks import (
    Block,
    Marked,
    Plot,
    Table,
    Text,
    Tone,
    between,
    bounded,
    chance,
    fits_data,
    not_computed,
    percent,
    warnings,
    words,
)
from harness.results.answers import Unavailable
from harness.results.life import Life
from harness.results.lots import BY_SEVERITY, LotVerdicts, lot_name
from harness.results.rates import FailureRate
from harness.results.step_stress import StepStress

TONES: dict[str, Tone] = {
    "accept": "good",
    "no failures": "good",
    "undecided": "doubt",
    "resubmit": "doubt",
    "failures": "bad",
    "reject": "bad",
}
_STEP_HEADERS = {
    "profile": "Cell",
    "readout_hours": "Up to readout (h)",
    "hours": "Earned (h)",
    "temperature_c": "Junction (°C)",
    "voltage_v": "Supply (V)",
}
# The rise in AIC at which one parameter fewer is rejected at 95%, as for a constant rate.
_WORSE = 1.84
_PARAMETERS = {
    "shape": "Shape",
    "ea_ev": "Activation energy (eV)",
    "voltage_exponent": "Voltage exponent",
    "gamma_per_v": "Voltage acceleration (per V)",
}


def failure_rate(rate: FailureRate) -> Iterator[Block]:
    def row(name: str, each: FitRate) -> tuple[object, ...]:
        counted = (each.failures, each.device_hours, each.acceleration_factor)
        return (name, *counted, each.point_fit, each.fit, each.mtbf_hours)

    pooled, lots = rate.rates.pooled, rate.rates.lots
    level = percent(pooled.confidence)
    yield Table(
        (
            "Lot",
            "Failures",
            "Device-hours",
            "Acceleration",
            "FIT, estimate",
            f"FIT at most ({level})",
            f"MTBF at least (h, {level})",
        ),
        [row("Pooled", pooled)]
        + [row(lot_name(name), each) for name, each in sorted(lots.items()) if len(lots) > 1],
        brief=True,
    )
    per_gb = "" if rate.fit_per_gb is None else f" It is {words(rate.fit_per_gb, 3)} FIT per Gb."
    yield Text(
        f"One FIT is one failure in 10⁹ device-hours of use. The hours were earned at a mean "
        f"junction temperature of {rate.junction_temperature_c:.1f} °C, and none count after a "
        f"device fails. The {level} bound allows {chance(rate.mission_failed_fraction)} of "
        f"devices to fail in {years(rate.mission_years)} of use at "
        f"{rate.use_temperature_c:g} °C.{per_gb}"
    )
    yield warnings(rate.warnings)
    if len(lots) > 1:
        yield Plot("Failure rate by lot", lambda: plot_fit_rates(rate.rates))
    if comparison := rate.comparison:
        yield Table(
            ("Model", "Acceleration", "FIT, estimate", f"FIT at most ({level})"),
            [
                (each.name, each.rate.acceleration_factor, each.rate.point_fit, each.rate.fit)
                for each in comparison.models
            ],
            "The same test under each way of combining temperature and voltage",
            brief=True,
        )
        yield Plot("Failure rate under each model", lambda: plot_model_comparison(comparison))


def lot_verdicts(verdicts: LotVerdicts) -> Iterator[Block]:
    rows = []
    for lot in verdicts.lots:
        rule = lot.acceptance or lot.pda
        decided = lot.disposition != "undecided"
        rows.append(
            (
                lot_name(lot.lot),
                Marked(lot.disposition, TONES[lot.disposition]),
                lot.reason,
                rule.percent_defective if rule and decided else None,
                lot.acceptance.percent_defective_bound if lot.acceptance and decided else None,
                lot.failed_before_stress,
                lot.discounted,
            )
        )
    yield Table(
        (
            "Lot",
            "Verdict",
            "Because",
            "Defective (%)",
            f"At most (%), at {percent(verdicts.confidence)} confidence",
            "Failed at 0 h",
            "Discounted",
        ),
        rows,
        brief=True,
    )
    yield Text(
        "A device without a final result is no pass: its lot stays undecided if its failure would "
        "change the verdict. Devices that failed at 0 h are not in the sample."
    )
    yield warnings(verdicts.warnings)
    if decided_lots := [lot for lot in verdicts.lots if lot.disposition != "undecided"]:
        worst = max(decided_lots, key=lambda lot: (BY_SEVERITY.index(lot.disposition), lot.failed))
        name = f"Lot {lot_name(worst.lot)}"
        if pda := worst.pda:
            yield Plot(f"{name} against the PDA", lambda: plot_pda(pda, name))
        if acceptance := worst.acceptance:
            yield Plot(
                f"The sampling plan of lot {worst.lot}", lambda: plot_operating_curve(acceptance)
            )


def life(found: Life) -> Iterator[Block]:
    level = percent(found.confidence)
    if bound := found.no_failure_bound:
        alone, modelled = map(
            chance, (bound.failed_fraction_upper_bound, bound.failed_fraction_by_model)
        )
        time, scale = (
            _length(each, found.time_basis) for each in (bound.time, bound.scale_lower_bound)
        )
        yield Text(
            f"{count_of(bound.units_at_time, 'device')} lasted {time}, which shows at {level} "
            f"confidence that at most {alone} fail by then. With an assumed Weibull shape of "
            f"{bound.shape:g}, the hours of all devices count: "
            + f"at most {modelled} fail by then, and " * (modelled != alone)
            + f"the characteristic life is at least {scale}.",
            brief=True,
        )
        yield warnings(found.warnings)
        return
    best = found.fits[0]
    yield Table(
        (
            "Distribution",
            "Shape",
            f"Scale ({found.time_basis})",
            "Log-likelihood",
            "AIC",
            "Fits the data",
        ),
        [
            (
                f.distribution,
                bounded(f, "shape", found.confidence),
                bounded(f, "scale", found.confidence),
                f.log_likelihood,
                f.aic,
                "not as well"
                if f.fits_data and f.aic > best.aic + _WORSE
                else fits_data(f.fits_data),
            )
            for f in found.fits
        ],
        f"Distributions, best first, with {level} Fisher bounds",
        brief=True,
    )
    in_use = found.use_factor if found.time_basis != "hours in use" else None
    caption = f"By the {best.distribution}, with {level} likelihood-ratio bounds"
    yield from _fractions(found.hours_to_fraction, found.time_basis, in_use, caption)
    yield warnings(found.warnings)
    if best.failures < 2:
        yield Text("One failure says almost nothing of a shape, and gives no probability plot.")
    else:
        yield Plot(
            "Probability plot of device life",
            lambda: probability_plot(
                best, confidence=found.confidence, time_label=found.time_basis.capitalize()
            ),
        )
    if isinstance(found.stress_fit, Unavailable):
        yield not_computed("Acceleration from these data", found.stress_fit)
    elif found.stress_fit:
        yield _parameters(found.stress_fit, found.confidence, "Acceleration as these data show it")
        yield warnings(
            found.stress_fit.warnings, found.common_shape.warnings if found.common_shape else ()
        )


def step_stress(found: StepStress) -> Iterator[Block]:
    share = f"{found.failed_bits_percent:g}%"
    yield Table(
        (
            "Device",
            "Ending",
            f"{share} reached between (h)",
            f"Time to {share} (h)",
            "Supply fault at (h)",
        ),
        [
            (
                each.device,
                each.ending,
                f"not by {words(each.array_good_hours)}"
                if each.array_failed_hours is None
                else between(each.array_good_hours, each.array_failed_hours, 4),
                each.hours_to_share,
                each.supply_fault_hours,
            )
            for each in found.devices
        ],
        f"Time to {share} failed bits, interpolated between readouts",
        brief=True,
    )
    yield warnings(found.warnings)
    yield Plot("Failed bits of each device over the steps", lambda: plots.failed_shares(found))
    yield Table.of_frame(found.steps, _STEP_HEADERS, "Steps as run")
    fitted = found.life
    if isinstance(fitted, Unavailable):
        yield not_computed("The cumulative-exposure fit", fitted)
        return
    yield _parameters(fitted.fit, fitted.confidence, "Weibull fit by cumulative exposure")
    caption = f"Life in use, with {percent(fitted.confidence)} Fisher bounds"
    yield from _fractions(fitted.use_hours_to_fraction, "hours in use", None, caption)
    yield warnings([fitted.basis], fitted.fit.warnings)
    yield Plot(
        "The cumulative-exposure fit",
        lambda: step_stress_plot(fitted.fit, found.steps, confidence=fitted.confidence),
    )


def _length(hours: float, basis: str) -> str:
    number = words(hours)
    return f"{number} {basis.replace('hours', 'hour') if number == '1' else basis}"


def _parameters(fit: LifeFit, confidence: float, caption: str) -> Table:
    rows: list[Sequence[object]] = []
    for key, name in _PARAMETERS.items():
        if key in fit.se:
            bounds = fit.bounds(key, confidence=confidence)
            rows.append((name, bounds.value, between(bounds.lower, bounds.upper)))
        elif key in fit.parameters:
            rows.append((name, fit.parameters[key], "assumed"))
    return Table(("Parameter", "Value", f"{percent(confidence)} bounds"), rows, caption, brief=True)


def _fractions(
    times: Mapping[float, Estimate], basis: str, use_factor: float | None, caption: str
) -> Iterator[Block]:
    cautions = [time.warnings for time in times.values()]
    common = [each for each in next(iter(cautions), ()) if all(each in own for own in cautions)]
    yield Table(
        ("Devices failed", basis.capitalize(), "Bounds", "Hours in use", "Caution"),
        [
            (
                percent(fraction),
                time.value,
                between(time.lower, time.upper),
                use_factor and time.value * use_factor,
                " ".join(each for each in time.warnings if each not in common),
            )
            for fraction, time in times.items()
        ],
        caption,
        brief=True,
    )
    yield warnings(common)
