"""Who failed, whose hours count, and the rates and verdicts that follow."""

import math

import pytest
from pytest import approx
from scipy import stats

from harness.results import analyze
from tests.harness.campaigns import discount, dry_run, query, write_plan
from tests.harness.results.staging import OF_DEVICE, Staged, results_of

NONE_MAY_FAIL = {"allowed_failures_per_lot": 0}


def arrhenius(energy_ev, stress_c, use_c):
    return math.exp(energy_ev / 8.617333262e-5 * (1 / (use_c + 273.15) - 1 / (stress_c + 273.15)))


def dispositions(results):
    return {lot["lot"]: lot["disposition"] for lot in results["lot_verdicts"]["lots"]}


def says(answer, words):
    return any(words in warning for warning in answer["warnings"])


def test_fit_comes_from_earned_hours_at_the_junction(staged):
    intervals = query(
        staged.path, "SELECT stress_hours, measured_temperature_c, power_w FROM stress_intervals"
    )
    equivalent = sum(h * arrhenius(0.7, c + 20 * w, 55) for h, c, w in intervals)
    rate = staged.results()["fit_rate"]
    assert rate["junction_temperature_c"] > 127
    assert (rate["failures"], rate["device_hours"]) == (0, approx(15, rel=1e-3))
    assert rate["fit"] == approx(stats.chi2.ppf(0.6, 2) / 2 / equivalent * 1e9)
    assert rate["lots"]["L1"]["device_hours"] == approx(9, rel=1e-3)
    assert rate["fit_per_gb"] == approx(4 * rate["fit"])


def test_models_stand_side_by_side_when_voltage_is_claimed(staged):
    plain = staged.results()["fit_rate"]
    rate = staged.results(voltage_gamma_per_v=5.0, voltage_exponent=10.0)["fit_rate"]
    models = {each["model"]: each["fit"] for each in rate["models"]}
    assert rate["fit"] == approx(plain["fit"] / math.exp(5 * 0.3), rel=0.01)
    assert models["product, exponential"] == approx(rate["fit"])
    assert models["temperature only"] == approx(plain["fit"])
    assert models["product, power"] == approx(plain["fit"] / (3.6 / 3.3) ** 10, rel=0.01)


def test_a_failure_at_0_hours_gives_neither_a_failure_nor_hours(staged):
    results = staged.fail("A1", 0, 1, 2, 3).results(**NONE_MAY_FAIL)
    rate = results["fit_rate"]
    assert (rate["failures"], rate["failed_before_stress"]) == (0, 1)
    assert rate["device_hours"] == approx(12, rel=1e-3)
    assert results["verdict"]["outcome"] == "accept"
    assert results["lot_verdicts"]["lots"][0]["acceptance"]["tested"] == 2


def test_a_device_fails_once_and_then_earns_nothing(staged):
    results = staged.fail("A1", 1, 3).results()
    assert results["fit_rate"]["failures"] == 1
    assert results["fit_rate"]["device_hours"] == approx(13, rel=1e-3)
    table = [(r["failed"], r["new_failures"]) for r in results["readouts"] if r["lot"] == "L1"]
    assert table == [(0, 0), (1, 1), (0, 0), (1, 0)]
    assert staged.results(failed_when_bits=5001)["fit_rate"]["failures"] == 0


def test_a_retest_that_passes_replaces_the_failure(staged):
    staged.fail("A1", 2).runs("A1", 2, "final = 0")
    assert staged.disposition("A1")["result"] == "passed"


def test_the_stress_loop_times_a_failure_only_if_one_bit_fails_a_device(staged):
    staged.fail("A1", 2, 3).loop_error("A1", 1.25)
    timed, between = staged.disposition("A1"), staged.disposition("A1", failed_when_bits=1000)
    assert (timed["good_until_hours"], timed["failed_by_hours"]) == (1.25, 1.25)
    assert (between["good_until_hours"], between["failed_by_hours"]) == approx((1, 2), rel=1e-3)
    assert staged.results()["fit_rate"]["device_hours"] == approx(13.25, rel=1e-3)


def test_an_error_on_the_first_poll_is_still_a_stress_failure(staged):
    assert staged.fail("A1", 1).loop_error("A1", 0.0).results()["fit_rate"]["failures"] == 1


def test_a_loop_error_that_the_readout_clears_is_named_and_counted_on_request(staged):
    rate = staged.loop_error("A2", 0.5).results()["fit_rate"]
    assert rate["failures"] == 0
    assert says(rate, "device A2, which then passed")
    assert staged.disposition("A2", failed_when_stress_errors=True)["failed_by_hours"] == 0.5


def test_a_discounted_failure_keeps_its_good_hours(staged):
    discount(staged.fail("A1", 2).path, "A1", "socket arced")
    results = staged.results(**NONE_MAY_FAIL)
    assert (results["fit_rate"]["failures"], results["fit_rate"]["discounted"]) == (0, 1)
    assert results["fit_rate"]["device_hours"] == approx(13, rel=1e-3)
    assert dispositions(results) == {"L1": "accept", "L2": "accept"}
    assert not results["life"]["fits"]


@pytest.mark.parametrize("status", ["not measured", "station error"])
def test_a_missing_result_is_no_pass(staged, status):
    results = staged.spoil("A1", 3, status).results(**NONE_MAY_FAIL)
    last = next(r for r in results["readouts"] if (r["lot"], r["readout_hours"]) == ("L1", 3))
    counts = {key: last[key.replace(" ", "_")] for key in ("not measured", "station error")}
    assert counts == {"not measured": 0, "station error": 0, status: 1}
    assert last["passed"] == last["zero_failing_bits"] == 2
    assert dispositions(results) == {"L1": "undecided", "L2": "accept"}
    assert dispositions(staged.results(allowed_failures_per_lot=1))["L1"] == "accept"


def test_a_pulled_device_keeps_its_hours_and_leaves_its_lot_open(staged):
    staged.sql("UPDATE devices SET pulled_reason = 'for analysis' WHERE serial = 'A1'")
    staged.sql(f"DELETE FROM runs WHERE {OF_DEVICE} AND readout_hours = 3", "A1")
    last_stress = "(SELECT max(step_id) FROM stress)"
    staged.sql(f"DELETE FROM stress WHERE {OF_DEVICE} AND step_id = {last_stress}", "A1")
    results = staged.results(**NONE_MAY_FAIL)
    assert results["fit_rate"]["device_hours"] == approx(14, rel=1e-3)
    assert dispositions(results)["L1"] == "undecided"
    assert staged.disposition("A1")["note"] == "pulled: for analysis"


def test_pda_accepts_resubmits_and_rejects(staged):
    for device, expected in (("A1", "accept"), ("A2", "resubmit"), ("A3", "reject")):
        results = staged.fail(device, 3).results(pda_percent=5.0)
        assert dispositions(results)["L1"] == results["verdict"]["outcome"] == expected


def test_an_unfinished_campaign_can_reject_and_cannot_accept(staged):
    staged.fail("A1", 1).cut_at("readout_hours = 2 AND json LIKE '%A3%inverse%'")
    results = staged.results(**NONE_MAY_FAIL)
    assert dispositions(results) == {"L1": "reject", "L2": "undecided"}
    assert not results["verdict"]["final"]
    open_readout = next(r for r in results["readouts"] if r["readout_hours"] == 2)
    assert (open_readout["passed"], open_readout["unfinished"]) == (0, 3)


def test_hours_since_the_last_pass_count_only_while_the_loop_is_clean(staged):
    staged.cut_at("readout_hours = 3 AND kind = 'pattern'").loop_error("A1", 2.5)
    rate = staged.results(failed_when_bits=1000)["fit_rate"]
    assert (rate["device_hours"], rate["unverified_hours"]) == approx((14, 1), rel=1e-3)
    assert (
        staged.disposition("A1")["note"] == "timed by the stress loop, and no readout confirms it"
    )


def test_a_campaign_that_has_not_begun_says_why_it_has_no_figures(staged):
    results = staged.cut_at("1").results(**NONE_MAY_FAIL)
    assert results["verdict"]["outcome"] == "undecided"
    for key in ("fit_rate", "life", "error_rate", "signatures", "retention", "drift"):
        assert results[key]["available"] is False
        assert results[key]["reason"].endswith(".")


def test_a_supply_fault_is_a_failure_only_where_the_rail_names_the_device(staged):
    staged.sql("UPDATE boards SET isolated_cause = 'supply', isolated_reason = 'it tripped'")
    staged.sql("DELETE FROM runs WHERE readout_hours = 3")
    rate = staged.results()["fit_rate"]
    assert rate["failures_by_cause"] == {"supply": 1}
    assert says(rate, "Board A was isolated")
    assert staged.disposition("A1")["result"] == "undecided"


def test_a_short_that_garbles_the_array_is_told_by_its_current(staged):
    staged.fail("C1", 2, bits=2**28)
    assert staged.disposition("C1")["cause"] == "array"
    for hours, current_a in ((0, 0.015), (2, 0.043)):
        staged.sql(
            "INSERT INTO parametrics (device_id, test, name, readout_hours, status, value, utc_s) "
            "SELECT id, 't', 'standby current', ?, 'measured', ?, 0 FROM devices WHERE serial = ?",
            *(hours, current_a, "C1"),
        )
    assert staged.disposition("C1")["cause"] == "supply"


def test_a_board_that_a_ramp_destroyed_is_no_supply_failure(staged):
    staged.sql("UPDATE boards SET isolated_cause = 'supply', isolated_reason = 'it tripped'")
    staged.sql("DELETE FROM runs WHERE readout_hours = 3")
    staged.sql(
        "INSERT INTO parametrics (board, test, name, readout_hours, voltage_v, status, value, "
        "utc_s) VALUES ('C', 'r', 'ramp current', 1, 5.9, 'measured', 0.05, 0),"
        " ('C', 'r', 'ramp current', 1, 6.0, 'not measured', NULL, 0)"
    )
    staged.sql("UPDATE parametrics SET note = 'the ramp ended here' WHERE value IS NULL")
    results = staged.results()
    assert results["fit_rate"]["failures"] == 0
    assert results["supply_ramp"]["ramps"][0]["breakdown_v"] == 6.0
    assert says(staged.fail("C1", 2).results()["fit_rate"], "C1 failed after a supply ramp")


def test_attested_hours_are_marked(staged):
    rate = staged.sql(f"UPDATE stress SET attested = 1 WHERE {OF_DEVICE}", "C1").results()[
        "fit_rate"
    ]
    assert rate["attested_hours"] == approx(3, rel=1e-3)
    assert says(rate, "attested by a person")


def test_life_fits_take_exact_times_and_survivors(staged):
    times = {"A1": 0.4, "A2": 1.3, "A3": 2.2}
    for device, hours in times.items():
        staged.fail(device, math.ceil(hours)).loop_error(device, hours)
    fits = {fit["distribution"]: fit for fit in staged.results()["life"]["fits"]}
    data = stats.CensoredData(list(times.values()), right=[3, 3])
    shape, _, scale = stats.weibull_min.fit(data, floc=0)
    assert (fits["weibull"]["shape"], fits["weibull"]["scale"]) == approx((shape, scale), rel=2e-3)
    assert fits["exponential"]["scale"] == approx(9.9 / 3, rel=1e-3)


def test_campaigns_pool_their_hours_and_show_acceleration(staged, tmp_path):
    hotter = Staged(tmp_path / "hotter.db").sql(
        "UPDATE stress SET temperature_c = 150, temperature_c_s = temperature_c_s + 25 * earned_s"
    )
    hotter.sql("UPDATE devices SET lot = 'hot'")
    for device, hours in {"A1": 0.2, "A2": 0.5, "A3": 0.9, "A4": 1.4}.items():
        hotter.fail(device, math.ceil(hours)).loop_error(device, hours)
    staged.fail("A1", 3).loop_error("A1", 2.5)
    pooled = results_of(staged.path, hotter.path)
    each = [campaign["fit_rate"]["equivalent_hours"] for campaign in pooled["campaigns"]]
    assert pooled["fit_rate"]["failures"] == 5
    assert pooled["fit_rate"]["equivalent_hours"] == approx(sum(each))
    assert says(pooled["fit_rate"], "in more than one campaign")
    assert pooled["life"]["time_basis"] == "hours in use"
    assert 0.5 < pooled["life"]["stress_fit"]["ea_ev"] < 2


def test_real_and_simulated_campaigns_are_not_pooled(staged, tmp_path):
    real = Staged(tmp_path / "real.db").sql("UPDATE campaign SET simulated = 0")
    results = results_of(real.path, staged.path)
    assert results["simulated"] is True
    assert [each["simulated"] for each in results["campaigns"]] == [False, True]
    assert "never pooled" in results["fit_rate"]["reason"]


def test_campaigns_pool_only_under_one_set_of_assumptions(staged, tmp_path):
    other = Staged(tmp_path / "other.db").sql(
        "UPDATE campaign SET plan_json = json_set(plan_json, '$.analysis.use_temperature_c', 85.0)"
    )
    assert "use_temperature_c" in results_of(staged.path, other.path)["fit_rate"]["reason"]
    assert results_of(staged.path, other.path, use_temperature_c=70.0)["fit_rate"]["available"]


def test_the_analysis_cannot_see_what_was_planted(staged):
    before = staged.results()
    staged.sql("DROP TABLE bench_snapshot")
    assert staged.results() == before
    assert not analyze([staged.path]).campaigns[0].records.plan.simulation.parts


@pytest.mark.parametrize(
    ("times", "said"),
    [
        ((0.003, 0.004, 0.01, 0.02), "overstates"),
        ((2.8, 2.85, 2.9, 2.95), "understates"),
        ((0.3, 0.9, 1.7, 2.6), None),
    ],
)
def test_fit_says_when_the_rate_is_not_constant(staged, times, said):
    for device, hours in zip(("A1", "A2", "A3", "A4"), times, strict=True):
        staged.loop_error(device, hours)
    warnings = staged.results(failed_when_stress_errors=True)["fit_rate"]["warnings"]
    found = [said in each for each in warnings if each.startswith("FIT assumes a constant rate")]
    assert found == [True] * bool(said)


def test_a_warning_agrees_with_the_number_of_devices(staged):
    def warned():
        return " ".join(staged.results()["fit_rate"]["warnings"])

    staged.fail("A1", 2).spoil("A1", 0, "not measured")
    assert "Device A1 has no pass at 0 h. Its failure" in warned()
    staged.fail("A2", 2).spoil("A2", 0, "not measured")
    assert "Devices A1, A2 have no pass at 0 h. Each failure" in warned()


def test_a_device_that_earned_no_stress_is_not_counted_among_the_survivors(tmp_path):
    plan = write_plan(tmp_path, "serial,lot,board,site\nA1,L,A,1\nA2,L,A,2\nB1,L,B,1\nB2,L,B,2\n")
    db = dry_run(plan, faults=["shorted-device@0.1,B"]).db
    verdict = results_of(db, failed_when_bits=1000)["verdict"]
    assert verdict["outcome"] == "undecided"
    assert verdict["headline"] == "None of 2 devices failed under stress; 2 more had no stress"
    assert "Earned no stress, which is not survival: devices B1, B2." in verdict["details"]


def test_campaigns_that_differ_in_which_ate_verdict_counts_are_not_pooled(staged, tmp_path):
    other = Staged(tmp_path / "other.db").sql(
        "UPDATE campaign SET plan_json = json_set(plan_json, '$.analysis.ate_verdict', 'tests')"
    )
    assert "ate_verdict" in results_of(staged.path, other.path)["fit_rate"]["reason"]
