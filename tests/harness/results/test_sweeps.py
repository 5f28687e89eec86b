"""Retention sweeps that are lopsided, spoilt or made on a broken device."""

import html
import math

from pytest import approx

from harness.report.blocks import Table
from harness.report.retention import retention as retention_section
from harness.results import analyze
from tests.harness.campaigns import discount

BITS = 2**28
PAUSES_S = (1, 2, 3, 4, 6, 8, 12)


def weibull(pause_s, shape=3, scale_s=5):
    return -math.expm1(-((pause_s / scale_s) ** shape))


def with_weak_bits(pauses_s):
    return {
        pause_s: 0.995 * weibull(pause_s) + 0.005 * weibull(pause_s, 1, 1) for pause_s in pauses_s
    }


def sweep(staged, device, patterns=("retention-zeros", "retention-ones"), shares=None):
    """By default a Weibull of shape 3 and scale 5 s at 0 h, of which each polarity sees half."""
    for pause_s, share in (shares or {each: weibull(each) for each in PAUSES_S}).items():
        for pattern in patterns:
            staged.sql(
                "INSERT INTO runs (device_id, test, kind, readout_hours, temperature_c, voltage_v, "
                "pattern, pause_s, status, passed, failing_bits, utc_s) SELECT id, 'r', "
                "'retention', 0, 25, 3.3, ?, ?, 'measured', 0, ?, 0 FROM devices WHERE serial = ?",
                *(pattern, pause_s, round(BITS / 2 * share), device),
            )
    return staged


def best_fit(retention):
    (condition,) = retention["conditions"]
    return condition["fits"][condition["best"]]


def test_a_discounted_device_is_named_where_it_is_left_out(staged):
    sweep(sweep(staged, "A1"), "A2").sql(
        "INSERT INTO parametrics (device_id, test, name, readout_hours, value, unit, status, "
        "utc_s) SELECT id, 'ate', 'leakage', 0, 1, 'A', 'measured', 0 FROM devices"
    )
    discount(staged.path, "A1", "dropped")
    results = staged.results()
    for key in ("retention", "drift"):
        assert any("A1 is left out" in warning for warning in results[key]["warnings"])


def test_polarities_add_and_devices_pool(staged):
    retention = sweep(sweep(staged, "A1"), "A2").results()["retention"]
    fit = best_fit(retention)
    assert (fit["shape"], fit["scale"], fit["units"]) == approx((3, 5, 2 * BITS), rel=1e-4)
    assert [each["q_ratio"] for each in retention["devices"]] == [1 / 0.064] * 2
    assert "three or more readouts" in retention["degradation"][0]["reason"]


def test_a_pause_that_lost_one_polarity_is_dropped_whole(staged):
    sweep(staged, "A1").sql(
        "UPDATE runs SET status = 'station error', failing_bits = NULL, passed = NULL "
        "WHERE pause_s = 4 AND pattern = 'retention-ones'"
    )
    retention = staged.results()["retention"]
    assert best_fit(retention)["shape"] == approx(3, rel=1e-4)
    assert "station error" in retention["warnings"][0]


def test_one_polarity_levels_off_at_half(staged):
    retention = sweep(staged, "A1", ["retention-ones"]).results()["retention"]
    fit = best_fit(retention)
    assert (fit["scale"], fit["failing_fraction"]) == approx((5, 0.5), rel=1e-3)
    assert "one polarity" in retention["warnings"][0]


def test_a_broken_device_is_kept_out_of_the_pool(staged):
    retention = sweep(sweep(staged, "A1"), "A2").fail("A2", 0, bits=2**23).results()["retention"]
    assert best_fit(retention)["units"] == approx(BITS)
    assert "Device A2 fails too many bits" in retention["warnings"][0]


def test_a_pause_that_the_maker_screened_does_not_bend_the_weak_population(staged):
    shares = {0.064: 6 / BITS} | with_weak_bits((0.125, 0.25, 0.5, *PAUSES_S))
    retention = sweep(staged, "A1", shares=shares).results()["retention"]
    fit = best_fit(retention)
    assert (fit["weak_fraction"], fit["weak_shape"]) == approx((0.005, 1), rel=0.02)
    (condition,) = retention["conditions"]
    assert condition["q_ratio"] == retention["min_q_ratio"] == 1
    assert any("leaves out pauses of 0.064 s" in each for each in condition["warnings"])
    assert fit["fits_data"] is True


def test_bits_that_fail_with_no_pause_do_not_set_the_q_ratio(staged):
    shares = {0.064: 6 / BITS} | with_weak_bits((0.125, 0.25, 0.5, *PAUSES_S))
    retention = sweep(staged, "A1", shares=shares).fail("A1", 0, bits=6).results()["retention"]
    assert retention["conditions"][0]["q_ratio"] == retention["min_q_ratio"] == 0.125 / 0.064
    assert retention["bits_failing_without_pause"] == 6
    assert not retention["q_ratio_is_upper_bound"]


def test_a_screened_fit_says_that_the_model_command_differs(burnin, staged, tmp_path):
    shares = {0.064: 6 / BITS} | with_weak_bits((0.125, 0.25, 0.5, *PAUSES_S))
    retention = sweep(staged, "A1", shares=shares).results()["retention"]
    table = tmp_path / "sweep.csv"
    rows = (f"{pause_s},{2 * round(BITS / 2 * share)},{BITS}" for pause_s, share in shares.items())
    table.write_text("\n".join(["pause_s,failed_bits,tested_bits", *rows]), encoding="utf-8")
    whole = burnin("model", "retention", table, "--json").json
    assert best_fit(whole)["weak_shape"] != approx(best_fit(retention)["weak_shape"], rel=0.02)

    (rule,) = (each for each in retention["warnings"] if "`burnin model retention`" in each)
    assert "1 of 1 sweep," in rule
    printed = burnin("analyze", staged.path).out
    assert rule in printed
    assert "≤ 0.064" in printed
    assert burnin("report", staged.path, "--out", tmp_path / "report.html").status == 0
    assert rule in html.unescape((tmp_path / "report.html").read_text(encoding="utf-8"))


def test_a_leap_that_the_curve_itself_explains_is_fitted_whole(staged):
    shares = {pause_s: weibull(pause_s) for pause_s in (0.01, *PAUSES_S)}
    retention = sweep(staged, "A1", shares=shares).results()["retention"]
    (condition,) = retention["conditions"]
    assert not any("leaves out" in each for each in condition["warnings"])
    assert not any("screened" in each for each in retention["warnings"])


def test_bits_that_fail_earlier_than_any_curve_stay_a_poor_fit(staged):
    shares = {1e-7: 200 / BITS} | with_weak_bits((0.125, 0.25, 0.5, *PAUSES_S))
    retention = sweep(staged, "A1", shares=shares).results()["retention"]
    assert best_fit(retention)["fits_data"] is False
    assert retention["q_ratio_reflects_faults"] is False


def test_the_report_gives_no_time_among_the_pauses_that_the_fit_left_out(staged):
    shares = {0.064: 0} | with_weak_bits((0.125, 0.25, 0.5, *PAUSES_S))
    sweep(staged, "A1", shares=shares)
    percent = 100 * shares[0.125] / 1.3
    found = analyze(staged.path, overrides={"failed_bits_percent": percent}).campaigns[0].retention
    table = next(each for each in retention_section(found) if isinstance(each, Table))
    assert dict(zip(table.headers, table.rows[0], strict=True))[f"To {percent:g}% (s)"] == "≤ 0.125"


def test_of_two_pairs_of_patterns_the_worse_stands(staged):
    worse = {pause_s: weibull(pause_s, scale_s=4) for pause_s in PAUSES_S}
    sweep(staged, "A1", ("checkerboard", "inverse-checkerboard"), worse)
    target = {"mission_temperature_c": 25.0, "refresh_failed_fraction": 0.1}
    alone, both = staged.results(**target), sweep(staged, "A1").results(**target)
    assert both["refresh"]["sweeps"] == alone["refresh"]["sweeps"]
    fit = best_fit(both["retention"])
    assert (fit["scale"], fit["units"]) == approx((4, BITS), rel=1e-4)


def test_a_read_window_that_narrows_is_printed_even_with_no_temperature(burnin, staged):
    for steps in (9, 4):
        staged.sql(
            "INSERT INTO parametrics (board, test, name, readout_hours, voltage_v, value, unit, "
            "status, utc_s) VALUES ('Z', '', 'read window', 0, 3.3, ?, 'taps', 'measured', 0)",
            steps,
        )
    assert "board Z at 3.3 V narrowed from 9 to 4 taps" in burnin("analyze", staged.path).out
