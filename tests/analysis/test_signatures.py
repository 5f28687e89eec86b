from dataclasses import astuple
from math import nan

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from analysis.errors import AnalysisError
from analysis.signatures import (
    bit_histories,
    concentration,
    count_by_mode,
    device_transitions,
    find_signatures,
    spatial_randomness,
)
from tests.analysis.aging_log import COLUMNS, MODULE, aging_log


def bit(row, column=5, *, hours=0, celsius=25, expected=1, device="a"):
    return (device, hours, celsius, 0, row, column, 3, expected)


def log(*bits):
    return pd.DataFrame(bits, columns=COLUMNS)


def schedule(*hours, **columns):
    return pd.DataFrame({"device": "a", "readout_hours": hours, "temperature_c": 25, **columns})


def scattered(count, seed=1):
    rng = np.random.default_rng(seed)
    sizes = {"bank": 4, "row_addr": 8192, "col_addr": 2048, "dq": 48}
    return pd.DataFrame({name: rng.integers(size, size=count) for name, size in sizes.items()})


@pytest.mark.parametrize(
    ("bits", "mode"),
    [
        ([bit(0), bit(1)], "bit-to-bit"),
        ([bit(6), bit(7)], "bit-to-bit"),
        ([bit(1), bit(2)], "single"),
        ([bit(0), bit(1, 6)], "single"),
        ([bit(0), bit(1, device="b")], "single"),
        ([bit(9, column) for column in range(20)], "row"),
        ([bit(row) for row in range(20)], "column"),
        ([bit(9, column, celsius=-40) for column in range(20)], "cold mode"),
        ([bit(0, column, hours=column) for column in range(20)], "single"),
        ([bit(row, column) for row in (0, 1) for column in range(20)], "bit-to-bit"),
    ],
)
def test_modes(bits, mode):
    found = find_signatures(log(*bits), geometry=MODULE, readouts=schedule(0))
    assert found.bits_by_mode[mode] == len(bits)


def test_a_pair_moves_through_its_stages():
    entries = [bit(0, hours=h) for h in (0, 1, 2)] + [bit(1, hours=h, expected=0) for h in (1, 2)]
    found = find_signatures(log(*entries, bit(0, hours=2, expected=0)), geometry=MODULE)
    assert found.pair_stages["stage"].tolist() == [1, 2, 3]
    assert found.pairs[["row_addr", "first_hours", "stage"]].values.tolist() == [[0, 0, 3]]


def test_an_aging_log_gives_back_what_was_planted():
    bits, readouts = aging_log()
    found = find_signatures(bits, geometry=MODULE, readouts=readouts)
    assert found.rows[["device", "row_addr", "mode", "bits"]].values.tolist() == [
        ["SN000", 777, "cold mode", 30]
    ]
    address = ["device", "bank", "col_addr", "dq", "row_addr"]
    planted = bits.query("row_addr % 2 == 1 and row_addr != 777")[address].drop_duplicates()
    assert len(found.pairs) == len(planted)
    assert concentration(bits, geometry=MODULE).rows_0_and_1_share == approx(0.7, abs=0.08)
    counts = count_by_mode(bits, geometry=MODULE, readouts=readouts).query(
        "mode == 'all' and failing_bits > 0"
    )
    run = ["device", "readout_hours", "temperature_c"]
    distinct = bits.drop_duplicates([*address, *run[1:]]).groupby(run).size()
    assert counts.set_index(run)["failing_bits"].to_dict() == distinct.to_dict()


def test_a_clean_readout_counts_as_zero_and_an_unmeasured_one_does_not():
    readouts = schedule(0, 168, 336, failing_bits=[0, 1, nan], stress_hours=[0, 167.5, 335])
    bits = log(bit(4, hours=168))
    counts = count_by_mode(bits, geometry=MODULE, readouts=readouts).query("mode == 'all'")
    assert counts[["stress_hours", "failing_bits"]].values.tolist() == [[0, 0], [167.5, 1]]
    histories = bit_histories(bits, readouts=readouts)
    assert histories.intermittent_bits == 0
    assert "not measured" in histories.warnings[0]


def test_a_capped_run_is_flagged():
    found = find_signatures(
        log(bit(4)), geometry=MODULE, readouts=schedule(0, failing_bits=900, located_bits=1)
    )
    assert "more bits than were located" in found.warnings[0]


def test_bits_come_and_go():
    bits = log(bit(4, hours=1), bit(4, hours=3), bit(8, hours=1), bit(8, hours=2), bit(12))
    histories = bit_histories(bits, readouts=schedule(0, 1, 2, 3))
    assert histories.timelines()["timeline"].tolist() == [".X.X", ".XX.", "X..."]
    assert [astuple(each) for each in histories.transitions] == [
        (0, 1, 1, 0, 0),
        (1, 2, 2, 0, 1),
        (2, 1, 0, 0, 1),
        (3, 1, 0, 1, 1),
    ]
    assert histories.events == 1


def test_one_row_does_not_fill_the_timelines():
    bits = log(*(bit(9, column) for column in range(20)), bit(40, hours=1))
    assert 40 in bit_histories(bits, readouts=schedule(0, 1)).timelines(5)["row_addr"].tolist()


def test_devices_come_and_go_by_their_last_attempt():
    runs = schedule(0, 0, 1, 2, 3, attempt=[1, 2, 1, 1, 1], failing_bits=[4, 0, 2, nan, 0])
    changes = [astuple(each) for each in device_transitions(runs)]
    assert changes == [(0, 0, 0, 0, 0), (1, 1, 1, 0, 0), (3, 0, 0, 0, 1)]


def test_scattered_bits_are_random_singles():
    bits = scattered(5000)
    assert spatial_randomness(bits, geometry=MODULE).is_random
    assert find_signatures(bits, geometry=MODULE).bits_by_mode["single"] == 5000
    assert not concentration(bits, geometry=MODULE).warnings


def test_a_weak_die_stands_out():
    bits = scattered(600)
    bits.loc[:200, "dq"] = bits["dq"] % 8 + 16
    dies = concentration(bits, geometry=MODULE).by["die"]
    assert (dies.values[0], dies.p_value < 1e-6) == (2, True)
    assert spatial_randomness(bits, geometry=MODULE).is_random is False


def test_an_empty_log_has_plain_answers():
    assert "No failing bit" in find_signatures(log(), geometry=MODULE).warnings[0]
    assert spatial_randomness(log(), geometry=MODULE).is_random is None
    assert concentration(log(), geometry=MODULE).rows_0_and_1_share is None
    assert bit_histories(log()).timelines().empty
    assert (
        count_by_mode(log(), geometry=MODULE, readouts=schedule(0, 1))["failing_bits"].tolist()
        == [0] * 4
    )


def test_an_address_outside_the_part_is_refused():
    with pytest.raises(AnalysisError, match="0 to 8191"):
        find_signatures(log(bit(8192)), geometry=MODULE)
