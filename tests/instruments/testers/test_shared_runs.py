"""What the contract leaves out: the time of a shared run, its current, and its records."""

import errno
import io
import mmap
from contextlib import closing

import numpy as np
import pytest

from instruments.errors import InstrumentError
from instruments.roles import Ability
from instruments.sim.testers import Wiring
from instruments.testers import jobs, word_spool
from instruments.testers.design import Design
from instruments.testers.fail_records import (
    FailRecords,
    closing_records,
    encode_records,
    untangle_bursts,
)
from instruments.testers.link_time import LinkTime
from patterns.failures import FAILING_WORD
from patterns.geometry import Geometry
from patterns.library import resolve
from patterns.march import RunSettings
from tests.instruments.testers.rig import SMALL, SimulatedRig

FULL_SIZE = Geometry(4, 8192, 512, 16)
(RETENTION,) = resolve("retention-ones", FULL_SIZE)


def started(rig):
    tester = rig.new_driver()
    tester.connect()
    tester.initialise(0.064)
    return tester


@pytest.mark.parametrize(
    ("text", "pause_s", "site_count", "at_once", "located"),
    [
        ("retention-ones", 1.0, 32, 1, 100),
        ("retention-ones", 64.0, 16, 5, 0),
        ("retention-ones", 0.016, 32, 1, 0),
        ("march-c-", 0.0, 32, 8, 0),
        ("ones", 0.0, 4, 4, 10_000),
    ],
)
def test_the_calendar_knows_how_long_it_takes(text, pause_s, site_count, at_once, located):
    rig, sites = SimulatedRig(FULL_SIZE, sites=32), range(1, site_count + 1)
    tester, design, (pattern,) = started(rig), rig.simulator.design, resolve(text, FULL_SIZE)
    for site in sites if located else ():
        rig.miswire(site, Wiring(dq_stuck_low=1))
    link = rig.simulator.link_time = LinkTime(design)
    settings = RunSettings(FULL_SIZE.words, pause_s=pause_s, max_located_words=located or 100)
    started_s = rig.clock.now_s()
    tester.run_together(sites, pattern, settings, rig.clock.sleep, sites_written_at_once=at_once)
    predicted_s = jobs.together_s(design, pattern, settings, site_count, at_once)
    predicted_s += link.together_s(site_count, located)
    assert rig.clock.now_s() - started_s == pytest.approx(predicted_s, rel=0.02)


def test_sixteen_sites_wait_out_one_pause_and_two_writes():
    design, settings = Design(FULL_SIZE, 16, 50_000_000, 8192), RunSettings(2**24, pause_s=64)
    assert jobs.together_s(design, RETENTION, settings, 16, 8) == pytest.approx(
        64 + (2 + 16) * 0.35, abs=0.1
    )


def test_the_board_carries_the_load_of_each_stage():
    rig, loads = SimulatedRig(FULL_SIZE, sites=8), []
    tester = started(rig)

    def wait(duration_s):
        writing, reading, _ = np.sum(list(rig.activity.values()), axis=0) / 48e6
        refreshed = [site for site, each in rig.activity.items() if each.refreshes_per_s]
        loads.append((round(writing), round(reading), refreshed))
        rig.clock.sleep(duration_s)

    settings = RunSettings(FULL_SIZE.words, pause_s=4)
    tester.run_together(range(1, 8), RETENTION, settings, wait, sites_written_at_once=3)
    wait(0)
    everyone = list(range(1, 9))
    assert loads == [(3, 0, everyone), (0, 0, [8]), (0, 1, everyone), (0, 0, everyone)]


def test_a_bitstream_of_the_first_release_shares_nothing():
    rig = SimulatedRig(design=Design(SMALL, 3, 50_000_000, SMALL.rows, protocol=1))
    tester = started(rig)
    assert Ability.SHARED_PAUSE not in tester.abilities().can
    with pytest.raises(InstrumentError, match="build it again"):
        tester.run_together([1, 2], RETENTION, RunSettings(1), rig.clock.sleep)


class FillingDisk(io.FileIO):
    def write(self, data):
        if self.tell() >= 200_000:
            raise OSError(errno.ENOSPC, "No space left on device")
        return super().write(data[:70_001])


@pytest.mark.parametrize("disk", ["unneeded", "roomy", "filling", "absent"])
def test_records_are_sorted_to_their_sites_however_they_are_kept(disk, monkeypatch, tmp_path):
    if disk != "unneeded":
        monkeypatch.setattr(word_spool, "_HELD_BYTES", 100_000)
    if disk == "filling":
        monkeypatch.setattr("tempfile.TemporaryFile", lambda **_: FillingDisk(tmp_path / "f", "w+"))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path / ("absent" * (disk == "absent"))))
    words = np.zeros(30_000, FAILING_WORD)
    words["address"], words["read"] = np.arange(len(words)), 1
    turns = [
        *(words[:9000], *closing_records(32, 2**40)),
        *(words[9000:28_000], *closing_records(1, 19_000)),
        *(words[28_000:], *closing_records(32, 2000)),
    ]
    data = encode_records(np.concatenate(turns), FULL_SIZE)
    with closing(FailRecords(FULL_SIZE, shared=True)) as records:
        for start in range(0, len(data), 4092):
            records.add(data[start : start + 4092])
        first, second, last = records.results([1, 2, 32], 2**40 + 21_000)
        assert records.results([1, 2], 2**40 + 21_000) is None
    assert (first.failing_bits, second.failing_bits, last.failing_bits) == (19_000, 0, 2**40 + 2000)
    assert np.array_equal(first.words, words[9000:28_000]) and not len(second.words)
    assert np.array_equal(last.words, np.delete(words, np.s_[9000:28_000]))
    assert isinstance(first.words.base.base.obj, mmap.mmap) is (disk == "roomy")


def test_the_caller_gets_its_turn_between_brief_runs():
    rig, waits_s = SimulatedRig(FULL_SIZE), []
    assert not started(rig).self_test(1, waits_s.append)
    assert len(waits_s) > 24 and not any(waits_s)


def test_a_dead_ddr3_parts_words_are_sorted_across_every_piece():
    (pattern,) = resolve("up(w0); down(r0,w1,r1,w0,r0)", FULL_SIZE)
    bursts, reads, beats = np.meshgrid(np.arange(2000)[::-1], range(3), range(8), indexing="ij")
    words = np.zeros(bursts.size, FAILING_WORD)
    words["address"], words["read"] = (8 * bursts + beats).ravel(), reads.ravel()
    words["element"] = 1
    untangle_bursts(words, pattern.elements)
    assert np.array_equal(words["address"], np.arange(16_000)[::-1].repeat(3))
    assert np.array_equal(words["read"], np.tile(range(3), 16_000))
