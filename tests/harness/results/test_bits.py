"""Bit counts, their growth, and runs that failed too many bits to locate."""

import numpy as np
from pytest import approx

from analysis.signatures import modes
from harness.results import analyze, located
from tests.harness.campaigns import discount
from tests.harness.results.staging import OF_DEVICE

# No acceleration, so that a reference hour is a stress hour.
PLAIN = {"bit_error_activation_ev": 0.0, "failed_when_bits": 1000}


def scattered(count, seed=0):
    return np.random.default_rng(seed).integers((8192, 512), size=(400, 2))[:count].tolist()


def grow(staged, device="A1", per_hour=20, seed=0):
    for hours in (1, 2, 3):
        staged.locate(device, hours, scattered(per_hour * hours, seed))
    return staged


def test_the_worst_slope_carries_the_coverage_factor_into_the_mission(staged):
    grow(grow(staged), "A2", per_hour=5)
    rate = staged.results(coverage_factor=4.0, mission_years=1.0, **PLAIN)["error_rate"]
    assert (rate["device"], rate["slope_per_hour"]) == ("A1", approx(80, rel=1e-3))
    assert rate["rate_per_bit_hour"] == approx(80 / 2**28, rel=1e-3)
    assert rate["mission"]["errors"] == approx(80 * 8760, rel=1e-3)
    (part,) = rate["parts"]
    assert part["devices_without_errors"] == 3
    assert part["word_errors"][0]["word_bits"] == 16


def test_discounting_a_device_that_passed_says_that_its_bits_are_left_out(staged):
    discount(grow(grow(staged), "A2", per_hour=5).path, "A1", "dropped")
    results = staged.results(**PLAIN)
    assert results["error_rate"]["device"] == "A2"
    assert "Discounted by the operator, yet passed: 1 device" in results["verdict"]["details"][0]
    for key in ("error_rate", "signatures"):
        assert any("A1 is left out" in warning for warning in results[key]["warnings"])


def test_a_capped_readout_is_left_out_and_listed(staged):
    grow(staged).runs("A1", 3, "failing_bits = 9000000")
    results = staged.results(**PLAIN)
    assert results["error_rate"]["parts"][0]["growth"]["worst"]["errors"] == [0, 20, 40]
    assert any("more bits than were located" in each for each in results["error_rate"]["warnings"])
    (capped,) = results["signatures"]["capped"]
    assert (capped["device"], capped["failing_bits"], capped["located_bits"]) == ("A1", 9e6, 60)
    assert results["signatures"]["parts"][0]["intermittent_bits"] == 0


def test_a_station_error_is_not_a_count_of_zero(staged):
    results = grow(staged).spoil("A1", 2, "station error").results(**PLAIN)
    assert results["error_rate"]["parts"][0]["growth"]["worst"]["errors"] == [0, 20, 60]
    assert results["signatures"]["parts"][0]["intermittent_bits"] == 0


def test_counts_without_any_location_still_give_a_slope(staged):
    for hours in (1, 2, 3):
        staged.fail("A1", hours, bits=30 * hours)
    rate = staged.results(**PLAIN)["error_rate"]
    assert rate["slope_per_hour"] == approx(30, rel=1e-3)
    assert any("No bit was located" in each for each in rate["warnings"])


def test_a_station_error_is_not_a_count_of_zero_where_no_bit_is_located(staged):
    for hours in (1, 2, 3):
        staged.fail("A1", hours, bits=30 * hours)
    rate = staged.spoil("A1", 3, "station error").results(**PLAIN)["error_rate"]
    assert rate["slope_per_hour"] == approx(30, rel=1e-3)
    assert any("are not taken as zero" in each for each in rate["warnings"])


def test_half_of_a_readout_is_not_a_count_where_no_bit_is_located(staged):
    for hours in (1, 2, 3):
        staged.runs("A1", hours, f"passed = 0, failing_bits = {30 * hours}", "inverse%")
    staged.cut_at("readout_hours = 3 AND json LIKE '%A1%inverse%'")
    assert staged.results(**PLAIN)["error_rate"]["slope_per_hour"] == approx(30, rel=1e-3)


def test_zero_failures_give_no_growth(staged):
    results = staged.results(**PLAIN)
    assert results["error_rate"]["slope_per_hour"] == 0
    assert (results["signatures"]["counted_runs"], results["signatures"]["failing_runs"]) == (40, 0)


def test_bits_that_gather_in_two_rows_raise_the_word_errors(staged):
    for hours in (1, 2, 3):
        pairs = [(row, 7 * column) for column in range(10 * hours) for row in (0, 1)]
        staged.locate("A1", hours, pairs + scattered(4 * hours))
    results = staged.results(mission_years=0.01, **PLAIN)
    (survey,) = results["signatures"]["parts"]
    assert survey["bits_by_mode"]["bit-to-bit"] == 60
    assert survey["randomness"]["is_random"] is False
    even, gathered = results["error_rate"]["parts"][0]["word_errors"]
    hot = gathered["regions"][0]
    assert (hot["name"], hot["bits"]) == ("rows 0, 1", 2 * 4 * 512 * 16)
    assert hot["errors"] == approx(gathered["errors"] * 60 / 72)
    assert gathered["uncorrectable_words"] > 1000 * even["uncorrectable_words"]


def test_batches_of_devices_add_up_to_the_whole(staged, monkeypatch):
    grow(grow(staged), "A3", per_hour=9, seed=1)
    staged.locate("C1", 1, [(0, 3), (1, 3), *((9, column) for column in range(40))])
    whole = staged.results(**PLAIN)
    monkeypatch.setattr(located, "BATCH_BITS", 1)
    monkeypatch.setattr("harness.store.bits._READ_AT_ONCE", 7)
    split = staged.results(**PLAIN)
    assert split["error_rate"]["slope_per_hour"] == whole["error_rate"]["slope_per_hour"]
    (one,), (other,) = whole["signatures"]["parts"], split["signatures"]["parts"]
    for key in one.keys() - {"randomness", "concentration", "warnings"}:
        assert other[key] == one[key], key
    assert other["randomness"]["is_random"] is one["randomness"]["is_random"] is False
    rows = [survey["concentration"]["by"]["row"] for survey in (one, other)]
    assert rows[0]["bits"] == rows[1]["bits"]
    assert rows[0]["values"][0] == rows[1]["values"][0] == 9


def test_devices_that_only_functional_patterns_saw_are_said_to_be_missing(staged):
    grow(grow(staged), "A2", per_hour=50)
    staged.sql(f"UPDATE runs SET kind = 'bit-location' WHERE {OF_DEVICE}", "A1")
    rate = staged.results(**PLAIN)["error_rate"]
    assert rate["device"] == "A1"
    assert any("Bits also failed in 1 more" in each for each in rate["warnings"])


def test_bits_are_classified_once_and_the_fullest_devices_keep_their_maps(staged, monkeypatch):
    for index, device in enumerate(("A1", "A2", "A3", "A4", "C1")):
        grow(staged, device, per_hour=(5, 40, 10, 20, 30)[index], seed=index)
    classify, logs = modes._classify, []
    monkeypatch.setattr(modes, "_classify", lambda *given: logs.append(given) or classify(*given))
    monkeypatch.setattr(located, "BATCH_BITS", 1)
    (survey,) = analyze(staged.path, overrides=PLAIN).campaigns[0].signatures.parts
    assert len(logs) == 5
    assert [(device, len(bits)) for device, bits in survey.maps.items()] == [
        ("A2", 120),
        ("C1", 90),
        ("A4", 60),
    ]


def test_the_plans_array_map_decides_which_rows_are_neighbours(staged):
    staged.locate("A1", 1, [[8, 5], [10, 5]])
    assert staged.results(**PLAIN)["signatures"]["parts"][0]["bits_by_mode"]["single"] == 2
    scrambled = "json_set(plan_json, '$.parts.sdram.row_order', json('[0, 2, 1, 3]'))"
    staged.sql(f"UPDATE campaign SET plan_json = {scrambled}")
    signatures = staged.results(**PLAIN)["signatures"]
    assert signatures["parts"][0]["bits_by_mode"]["bit-to-bit"] == 2
    assert any("row_order" in warning for warning in signatures["warnings"])


def test_the_bits_that_are_counted_add_up_to_those_of_an_export(burnin, staged, tmp_path):
    grow(staged).locate("A2", 1, scattered(7)).runs("A2", 1, "kind = 'retention'")
    staged.locate("A3", 1, scattered(5)).runs("A3", 1, "final = 0")
    discount(staged.locate("A4", 1, scattered(3)).path, "A4", "dropped")
    exported = burnin("export", staged.path, "--format", "csv", "--out", tmp_path / "x", "--json")
    assert staged.results(**PLAIN)["signatures"]["located_bits"] == {
        "total": exported.json["rows"]["bit_failures"],
        **{"replaced": 5, "on_purpose": 7, "left_out": 3, "repeats": 60, "distinct": 60},
    }
    printed = burnin("analyze", staged.path).out
    assert "60 distinct failing bits. An export's bit_failures has 135 rows" in printed
    assert "7 lost on purpose" in printed


def test_a_discounted_device_that_passed_is_in_no_comparison_of_bits(staged):
    discount(grow(grow(staged), "A2", per_hour=5).path, "A1", "dropped")
    (lots,) = staged.results(**PLAIN)["comparisons"]["compared"]
    assert (lots["reference"]["count"], lots["reference"]["value"]) == (2, approx(4))
