"""Damage, delay and split the bytes between the tester's driver and its simulator.

    python -m tests.instruments.testers.fuzz [SECONDS [FIRST_SEED]]

A call must do just what it does on a sound link, or raise InstrumentError.
"""

import itertools
import sys
from random import Random

from instruments.contracts.tester import REFRESH_PERIOD_S, ready, run, start_stress
from instruments.errors import InstrumentError
from instruments.sim.testers import Wiring
from instruments.sim.wire import Wire
from patterns.geometry import Geometry
from patterns.hammer import HammerTrial
from tests.instruments.testers.rig import SimulatedRig
from tests.tools.fuzzing import fuzz

CALLS = 30
_GEOMETRIES = (Geometry(4, 16, 256, 16), Geometry(2, 4, 1024, 48, dies=3))
_SITES = (1, 2, 3)
_FAULTY_SITES = {2, 3}


def damaged(data, rng):
    start = rng.randrange(len(data))
    end = start + rng.choice((1, 1, 4, len(data)))
    head, hit, tail = data[:start], data[start:end], data[end:]
    return rng.choice(
        (
            head + bytes([data[start] ^ 1 << rng.randrange(8)]) + data[start + 1 :],
            head + rng.randbytes(len(hit)) + tail,
            head + tail,
            head + rng.randbytes(len(hit)) + hit + tail,
            head + hit + hit + tail,
            data + data,
            bytes(len(data)),
            b"\xff" * len(data),
        )
    )


class NoisyWire(Wire):
    def __init__(self, rig, rng, rate):
        super().__init__(rig.simulator, rig.clock)
        self.rate, self._rng, self._earlier = rate, rng, {}
        self.faulty = True

    def _strikes(self, share=1.0):
        return self._rng.random() < share * self.rate

    def deliver(self, data, breaks_seen):
        rng = self._rng
        if self._strikes(0.1):
            self.simulator.power_cycle()
        if self._strikes(0.1):
            self.drop(rng.choice((0, 1)))
        return super().deliver(damaged(data, rng) if self._strikes() else data, breaks_seen)

    def carry_back(self, reply, timeout_s):
        rng = self._rng
        if not reply:
            return ()
        alike = self._earlier.setdefault(len(reply), [])
        alike.append(reply)
        if self._strikes():
            # An earlier reply of the same length has a sound checksum, so it is the worst damage.
            reply = rng.choice((damaged(reply, rng), rng.choice(alike[-3:]), rng.choice(alike)))
        if not self._strikes(2):
            return ((0.0, reply),)
        cuts = sorted((0, rng.randint(0, len(reply)), rng.randint(0, len(reply)), len(reply)))
        delays_s = sorted(timeout_s * rng.choice((0, 0.01, 0.9, 1.1, 2.1, 5)) for _ in range(3))
        parts = [reply[start:end] for start, end in itertools.pairwise(cuts)]
        return [(delay_s, part) for delay_s, part in zip(delays_s, parts, strict=True) if part]


def _faulty_rig(geometry):
    rig = SimulatedRig(geometry)
    for address in (0, 300, 301):
        rig.stick_bit(2, address, address % 7, address % 2)
    rig.miswire(3, Wiring(dq_stuck_high=0b100))
    return rig


class _Trial:
    """Each call is checked against a twin on a sound link, or against what the sockets see."""

    def __init__(self, seed):
        self.rng = rng = Random(seed)
        geometry = rng.choice(_GEOMETRIES)
        self.rig, self.twin_rig = _faulty_rig(geometry), _faulty_rig(geometry)
        self.rig.wire = NoisyWire(self.rig, rng, rng.choice((0.003, 0.02, 0.08)))
        self.tester, self.twin = self.rig.new_driver(), ready(self.twin_rig)
        self.identity = self.twin.connect()

    def connect(self):
        assert self.tester.connect() == self.identity

    def initialise(self):
        self.tester.initialise(REFRESH_PERIOD_S)
        assert self.rig.activity and not self.rig.looping

    def park(self):
        self.tester.park()
        assert not self.rig.activity

    def stop(self):
        self.tester.stop()
        assert not self.rig.looping

    def run_pattern(self):
        rng = self.rng
        job = rng.choice(_SITES), rng.choice(("zeros", "ones", "march-c-", "retention-zeros"))
        settings = {"max_located_words": rng.choice((0, 3, 200, 3000)), "pause_s": 0.5}
        got = run(self.rig, self.tester, *job, **settings)
        wanted = run(self.twin_rig, self.twin, *job, **settings)
        assert got.failing_bits == wanted.failing_bits
        assert got.words.tobytes() == wanted.words.tobytes()

    def self_test(self):
        site = self.rng.choice(_SITES)
        wanted = self.twin.self_test(site, self.twin_rig.clock.sleep)
        assert self.tester.self_test(site, self.rig.clock.sleep) == wanted

    def find_read_window(self):
        wanted = self.twin.find_read_window(_SITES, self.twin_rig.clock.sleep)
        assert self.tester.find_read_window(_SITES, self.rig.clock.sleep) == wanted

    def hammer(self):
        trial = self.rng.choice(_SITES), HammerTrial(0, 0, (1,), 1000, max_located_words=9)
        got = self.tester.hammer(*trial, self.rig.clock.sleep)
        wanted = self.twin.hammer(*trial, self.twin_rig.clock.sleep)
        assert (got.failing_bits, got.words.tolist()) == (
            wanted.failing_bits,
            wanted.words.tolist(),
        )

    def stress(self):
        clock, sites = self.rig.clock, self.rng.sample(_SITES, self.rng.randint(1, 3))
        asked_s = clock.now_s()
        start_stress(self.rig, self.tester, sites)
        started_s = clock.now_s()
        assert self.rig.looping
        for _ in range(3):
            clock.sleep(60)
            polled_s, status = clock.now_s(), self.tester.stress_status()
            assert status.running
            assert polled_s - started_s - 1e-6 <= status.elapsed_s <= clock.now_s() - asked_s + 1e-6
            assert status.first_failure_s.keys() == _FAULTY_SITES.intersection(sites)
            assert all(0 < each <= status.elapsed_s for each in status.first_failure_s.values())

    def poll(self):
        assert self.tester.stress_status().running == self.rig.looping


def trial(seed):
    """Return how many of the calls were refused."""
    it = _Trial(seed)
    weights = {
        it.initialise: 4,
        it.park: 1,
        it.stop: 1,
        it.run_pattern: 8,
        it.stress: 3,
        it.poll: 3,
    }
    weights |= {it.self_test: 0.2, it.find_read_window: 0.3, it.hammer: 1}
    refusals, connected = 0, False
    for call in [it.initialise, *it.rng.choices(list(weights), weights.values(), k=CALLS - 1)]:
        try:
            if not connected:
                it.connect()
            call()
            connected = True
        except InstrumentError:
            it.tester.close()
            refusals, connected = refusals + 1, False

    # Once the noise ends, no more than its last late reply may stand in the way.
    it.rig.wire.rate = 0
    it.rig.clock.sleep(60)
    for call in (it.connect, it.initialise, it.run_pattern):
        call()
    return refusals


if __name__ == "__main__":
    fuzz(lambda seed: "refused" if trial(seed) else "accepted", *map(float, sys.argv[1:]))
