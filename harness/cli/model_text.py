"""The results of `burnin model`, laid out for a terminal."""

from collections.abc import Iterable
from typing import Any

import typer

from analysis.life.data import STRESS_UNITS, describe_condition
from analysis.wording import count_of
from harness.cli.output import print_notes, print_table, printable

Result = dict[str, Any]

_PARAMETERS = (
    "shape",
    "scale",
    "intercept",
    "ea_ev",
    "voltage_exponent",
    "gamma_per_v",
    "weak_shape",
    "weak_scale",
    "weak_intercept",
    "weak_ea_ev",
    "weak_voltage_exponent",
    "weak_gamma_per_v",
    "weak_fraction",
    "failing_fraction",
)
_VERDICTS = {True: "yes", False: "NO", None: "not tested"}


def print_life(result: Result) -> None:
    if "no_failure_bounds" in result:
        _print_no_failures(result)
    else:
        _print_fit(result, f"{count_of(result['failures'], 'failure')} in {_units(result)}")
    if ranking := result.get("ranking"):
        print_table(
            ["distribution", "log-likelihood", "AIC", "fits data"],
            [
                [e["distribution"], _fixed(e["log_likelihood"]), _fixed(e["aic"]), _verdict(e)]
                for e in ranking
            ],
            "Distributions, best first",
        )
    if test := result.get("common_shape"):
        verdict = "is consistent with" if test["shape_is_common"] else "does not suit"
        typer.echo(f"One shape {verdict} all conditions (p = {test['p_value']:.2g}).")
    if "life" in result:
        _print_quantities(result["life"])
    _warn(result["warnings"])


def print_retention(result: Result) -> None:
    for condition in result["conditions"]:
        fits = {name: condition["fits"][name] for name in condition["ranking"]}
        typer.echo(printable(f"{condition['name']}: {count_of(condition['tested_bits'], 'bit')}"))
        if fits:
            print_table(
                ["model", "shape", "scale (s)", "log-likelihood", "fits data"],
                [
                    [name, f["shape"], f["scale"], _fixed(f["log_likelihood"]), _verdict(f)]
                    for name, f in fits.items()
                ],
            )
            best = condition["best"]
            poor = fits[best]["fits_data"] is False
            _print_fit(fits[best], f"{'Closest' if poor else 'Best'}: {best}")
        share = f"pause to {100 * condition['failed_fraction']:g}% failed (s)"
        time = condition["time_to_fraction_s"]
        rows = [
            ["first failing pause (s)", condition["first_failing_pause_s"], None, None],
            ["Q-ratio", condition["q_ratio"], None, None],
            [f"{share}, measured", condition["measured_time_to_fraction_s"], None, None],
            [f"{share}, fitted", *(time and time[key] for key in ("value", "lower", "upper"))],
        ]
        if rows := [row for row in rows if row[1] is not None]:
            print_table(["quantity", "value", "lower", "upper"], rows)
        _warn(fits[condition["best"]]["warnings"] if fits else ())
        _warn(time["warnings"] if time else (), f"{share}: ")
        _warn(condition["warnings"])
        typer.echo()
    for fit in result["stress_fits"]:
        _print_fit(fit, f"{fit['name']}, across stresses")
        _warn(fit["warnings"])
    _warn(result["warnings"])


def print_refresh(result: Result) -> None:
    for sentence in filter(
        None, (result["statement"], result["extrapolation"], *result["missing"])
    ):
        typer.echo(printable(sentence))
    keys = ("pause_lower_bound_s", "pause_s", "weakest_pause_s", "weakest_device")
    headers = ["age", f"safe (s, {100 * result['confidence']:g}%)", "typical device (s)"]
    headers += ["weakest (s)", "which is"] * (result["devices"] > 1)
    if rows := [
        [each["age"], *(each["at_use"][key] for key in keys)][: len(headers)]
        for each in result["ages"]
        if each["at_use"]["pause_lower_bound_s"]
    ]:
        print_table(headers, rows, f"Refresh interval at {result['use_temperature_c']:g} °C")
    energy = [result[f"activation_energy_{key}"] for key in ("ev", "lower_ev", "upper_ev")]
    effects = [
        ["activation energy (eV)", *energy],
        ["interval lost in 1000 h (%)", result["loss_percent_per_1000_hours"], None, None],
    ]
    if effects := [row for row in effects if row[1] is not None]:
        print_table(["quantity", "value", "lower", "upper"], effects)
    typer.echo(f"The sweeps superpose: {_VERDICTS[result['superposes']]}.")
    _warn(result["warnings"])


def print_degradation(result: Result) -> None:
    units = result["units"]
    names = next(list(unit["parameters"]) for unit in units if unit["parameters"])
    bound = f"{100 * result['confidence']:g}% lower bound"
    print_table(
        ["unit", *names, "hours to threshold", bound, "fits data"],
        [
            [
                printable(unit["unit"]),
                *((unit["parameters"] or {}).get(name) for name in names),
                unit["hours_to_threshold"],
                unit["hours_lower_bound"],
                _verdict(unit),
            ]
            for unit in units
        ],
        f"{result['model']}, {result['formula']}: fails {result['fails_when']} "
        f"{result['threshold']:g}",
    )
    if result["mean_ranks"]:
        print_table(["model", "mean rank by error"], result["mean_ranks"].items())
    for fit in result["life_fits"]:
        _print_fit(fit, "Life from the crossings")
        _warn(fit["warnings"])
    for unit in units:
        _warn(unit["warnings"], f"{unit['unit']}: ")
    _warn(result["warnings"])


def _print_fit(fit: Result, heading: str) -> None:
    stress = "" if fit["stress"] == "none" else f", {fit['stress']}"
    typer.echo(printable(f"{heading} ({fit['distribution']}{stress})"))
    typer.echo(
        f"Log-likelihood {_fixed(fit['log_likelihood'])}. Fits data: {_verdict(fit)}. "
        f"Bounds are two-sided, {100 * fit['confidence']:g}%, {fit['bounds_method']}."
    )
    print_table(
        ["parameter", "value", "standard error", "lower", "upper"],
        [
            [name, fit[name], fit["se"].get(name, "fixed"), *fit["bounds"].get(name, [None] * 2)]
            for name in _PARAMETERS
            if name in fit
        ],
    )
    if form := fit.get("temperature_voltage"):
        typer.echo("Scale = {c:.5g} V^{0:.5g} exp({b_kelvin:.6g} / T)".format(-form["n"], **form))


def _print_no_failures(result: Result) -> None:
    print_table(
        ["condition", "scale at least", "by time", "fraction failed at most"],
        [
            [
                _condition(each) or "all",
                each["scale_lower_bound"],
                each["time"],
                each["failed_fraction_upper_bound"],
            ]
            for each in result["no_failure_bounds"]
        ],
        f"No failures in {_units(result)}: one-sided {100 * result['confidence']:g}% "
        f"bounds ({result['distribution']}, shape {result['shape']:g})",
    )


def _print_quantities(life: Result) -> None:
    answers = {"mean": life["mean"], "standard deviation": life["standard_deviation"]}
    for each in life["time_to_fraction"]:
        answers[f"time to {100 * each['fraction']:g}% failed"] = each
    for each in life["at_times"]:
        for key in ("reliability", "failed_fraction", "hazard"):
            answers[f"{key.replace('_', ' ')} at {each['time']:g}"] = each[key]
        if conditional := each.get("conditional_reliability"):
            answers[f"reliability for {each['time']:g} from age {life['age']:g}"] = conditional
    print_table(
        ["quantity", "value", "lower", "upper"],
        [[name, each["value"], each["lower"], each["upper"]] for name, each in answers.items()],
        f"Life at {_condition(life)}" if _condition(life) else "Life",
    )
    concerned: dict[str, list[str]] = {}
    for name, each in answers.items():
        for warning in each["warnings"]:
            concerned.setdefault(warning, []).append(name)
    for warning, names in concerned.items():
        _warn([warning], "" if len(names) == len(answers) else f"{', '.join(names)}: ")


def _condition(result: Result) -> str:
    return describe_condition({name: result[name] for name in STRESS_UNITS if name in result})


def _units(result: Result) -> str:
    return count_of(result["units"], "unit")


def _verdict(fit: Result) -> str:
    return _VERDICTS[fit["fits_data"]]


def _fixed(number: float) -> str:
    return f"{number:,.3f}"


def _warn(warnings: Iterable[str], subject: str = "") -> None:
    print_notes(subject + warning for warning in warnings)
