"""Retention sweeps that are lopsided, spoilt or made on a broken device."""

import math

from pytest import approx

BITS = 2**28
PAUSES_S = (1, 2, 3, 4, 6, 8, 12)


def sweep(staged, device, patterns=("retention-zeros", "retention-ones")):
    """A Weibull of shape 3 and scale 5 s at 0 h, of which each polarity sees half."""
    for pause_s in PAUSES_S:
        for pattern in patterns:
            staged.sql(
                "INSERT INTO runs (device_id, test, kind, readout_hours, temperature_c, voltage_v, "
                "pattern, pause_s, status, passed, failing_bits, utc_s) SELECT id, 'r', "
                "'retention', 0, 25, 3.3, ?, ?, 'measured', 0, ?, 0 FROM devices WHERE serial = ?",
                *(pattern, pause_s, round(-BITS / 2 * math.expm1(-((pause_s / 5) ** 3))), device),
            )
    return staged


def best_fit(retention):
    (condition,) = retention["conditions"]
    return condition["fits"][condition["best"]]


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
