"""What a campaign relies on from any tester, each rule for the abilities that it claims."""

from collections.abc import Callable, Iterator
from typing import Any, ClassVar

import numpy as np
import pytest

from instruments.contracts.fixture import LINK_FAULTS, SIMULATED_SERIAL, Fixture
from instruments.contracts.suite import DriverSuite
from instruments.errors import InstrumentError, LinkError
from instruments.roles import Ability, BoardDown, LinearResult, StressStatus, Tester
from instruments.sim.dram import DramModel, SimulatedDram, StuckBit
from instruments.sim.sockets import Activity, SocketedPart, Surroundings
from instruments.testers.matching import why_not
from patterns.failures import PatternResult
from patterns.geometry import Geometry
from patterns.library import resolve
from patterns.march import Pattern, RunSettings
from patterns.programs import program_named

_REFRESH_PERIOD_S = 0.064
_POLL_S = 10.0
_POLLS = 2000


class _Sockets:
    """A powered board with a faultless part at site 1."""

    def __init__(self, geometry: Geometry) -> None:
        self.geometry = geometry
        self.surroundings = Surroundings(voltage_v=3.3)
        self.parts: dict[int, SocketedPart] = {}
        self.power_ups, self.powered, self.looping = 1, True, False
        self.plant()

    def plant(self, *bits: StuckBit) -> None:
        model = DramModel.perfect()
        self.parts[1] = SimulatedDram(self.geometry, self.surroundings, model, planted=bits)

    def drive(self, activity_by_site: dict[int, Activity], looping: bool) -> None:
        self.looping = looping


class TesterRun:
    """A driver on its simulator, used as a campaign uses it."""

    __test__ = False

    def __init__(self, suite: "TesterContract", served: bool = False) -> None:
        self.sockets = _Sockets(suite.geometry)
        self.fixture: Fixture[Any] = Fixture(
            suite.driver,
            lambda clock: type(suite).simulator(
                self.sockets,
                clock,
                serial=SIMULATED_SERIAL,
                settings=suite.settings,
                **suite.quirks,
            ),
            suite.settings,
            served,
        )
        self.tester: Tester = self.fixture.connected()
        self.wait = self.fixture.clock.sleep
        self.settings = RunSettings(suite.geometry.words, _REFRESH_PERIOD_S, max_located_words=50)
        self.pattern = self._named(suite.pattern)
        self.loop = self._named(suite.stress_pattern) if suite.stress_pattern else None

    def _named(self, name: str) -> Pattern:
        return program_named(name) or resolve(name, self.sockets.geometry)[0]

    def start(self) -> None:
        self.tester.initialise(_REFRESH_PERIOD_S)
        self.tester.start_up(self.wait)

    def run(
        self, wait: Callable[[float], None] | None = None, site: int = 1, pattern: Any = None
    ) -> LinearResult | PatternResult:
        linear = self.tester.abilities().geometry is None
        method = self.tester.run_linear if linear else self.tester.run_pattern
        return method(site, pattern or self.pattern, self.settings, wait or self.wait)

    def passes(self, wait: Callable[[float], None] | None = None) -> bool:
        result = self.run(wait)
        return result.passed if isinstance(result, LinearResult) else not result.failing_bits

    def start_loop(self) -> None:
        if self.loop is None:
            pytest.skip("it has no stress loop")
        self.tester.start_up(self.wait)
        self.tester.start_stress([1], self.loop, self.settings)

    def poll_until(self, condition: Callable[[StressStatus], object]) -> StressStatus:
        for _ in range(_POLLS):
            self.wait(_POLL_S)
            if condition(status := self.tester.stress_status()):
                return status
        raise AssertionError(f"the loop never got further than {status}")

    def spoil(self) -> None:
        """Stick two bits of one word, in opposite states, half-way through the part."""
        address = self.sockets.geometry.words // 2
        self.sockets.plant(StuckBit(address, 0, 1), StuckBit(address, 3, 0))

    def power_cycle(self) -> None:
        self.tester.park()
        self.sockets.power_ups += 1
        self.start()


class _Abandoned(Exception):
    pass


def _abandon(duration_s: float) -> None:
    raise _Abandoned


class TesterContract(DriverSuite):
    """Subclass as `TestYourTester`. The simulator's part has this geometry."""

    __test__ = False
    geometry: ClassVar[Geometry] = Geometry(4, 2048, 1024, 16)
    pattern: ClassVar[str]
    """As a plan names it: a test that reads every cell in both states."""
    stress_pattern: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        # This class's own name would otherwise have pytest collect it wherever it is imported.
        cls.__test__ = True

    @pytest.fixture
    def bench(self) -> Iterator[TesterRun]:
        bench = TesterRun(self)
        bench.start()
        yield bench
        bench.fixture.close()

    def test_claims_what_it_is_asked_for(self, bench: TesterRun) -> None:
        assert why_not(bench.tester.abilities(), bench.pattern) is None
        loops = Ability.STRESS_LOOP in bench.tester.abilities().can
        assert loops is (self.stress_pattern is not None)

    def test_a_sound_part_passes_over_the_real_link(self) -> None:
        bench = TesterRun(self, served=True)
        try:
            bench.start()
            assert bench.passes()
        finally:
            bench.fixture.close()

    def test_stuck_bits_fail_and_are_never_miscounted(self, bench: TesterRun) -> None:
        bench.spoil()
        result, can = bench.run(), bench.tester.abilities().can
        assert not getattr(result, "passed", False)
        assert result.failing_bits != 0
        assert result.failing_bits is not None or Ability.COUNT not in can
        wrong = np.bitwise_or.reduce(result.words["expected"] ^ result.words["read"])
        assert wrong == (0b1001 if Ability.LOCATE in can else 0)
        assert len(set(result.words["address"].tolist())) <= 1

    def test_refuses_what_it_cannot_do(self, bench: TesterRun) -> None:
        unknown = program_named("own:no-such-test")
        for changes in ({"site": 0}, {"site": 1000}, {"pattern": unknown}):
            with pytest.raises(InstrumentError) as refusal:
                bench.run(**changes)
            assert not isinstance(refusal.value, LinkError | BoardDown)
        assert bench.passes()

    def test_a_parked_tester_runs_nothing(self, bench: TesterRun) -> None:
        bench.tester.park()
        with pytest.raises(InstrumentError):
            bench.run()

    def test_an_abandoned_pass_does_not_answer_the_next_run(self, bench: TesterRun) -> None:
        with pytest.raises(_Abandoned):
            bench.run(_abandon)
        bench.wait(3600.0)
        bench.spoil()
        assert not bench.passes()

    @pytest.mark.parametrize("fault", LINK_FAULTS)
    @pytest.mark.parametrize("sound", [True, False])
    def test_a_faulty_link_never_changes_a_verdict(self, fault: str, sound: bool) -> None:
        for index in (*range(12), 15, 20, 30, 45, 70, 100, 150):
            bench = TesterRun(self)
            bench.start()
            if not sound:
                bench.spoil()
            bench.fixture.fail_request(index, fault)
            for _ in range(3):
                try:
                    bench.start()
                    assert bench.passes() is sound, index
                    break
                except LinkError:
                    bench.tester.close()
                    bench.tester.connect()
            else:
                pytest.fail(f"one fault, at request {index}, stopped it for good")

    def test_a_restart_during_a_run_is_never_a_pass(self, bench: TesterRun) -> None:
        restarts = [bench.fixture.simulator.power_cycle]

        def wait(duration_s: float) -> None:
            while restarts:
                restarts.pop()()
            bench.wait(duration_s)

        with pytest.raises(InstrumentError):
            bench.run(wait)
        bench.tester.connect()
        bench.power_cycle()
        assert bench.passes()

    def test_a_loop_proves_itself_and_notes_its_first_failure(self, bench: TesterRun) -> None:
        bench.start_loop()
        clean = bench.poll_until(lambda status: status.elapsed_s - status.unproven_s > 60)
        assert clean.running and not clean.first_failure_s and bench.sockets.looping
        if Ability.LOOP_FAILURES not in bench.tester.abilities().can:
            return
        bench.spoil()
        failed = bench.poll_until(lambda status: status.first_failure_s)
        assert clean.elapsed_s < failed.first_failure_s[1] <= failed.elapsed_s
        later = bench.poll_until(lambda status: status.running)
        assert later.first_failure_s == failed.first_failure_s

    def test_a_stopped_loop_leaves_the_parts_ready(self, bench: TesterRun) -> None:
        bench.start_loop()
        bench.tester.stop()
        bench.tester.stop()
        assert not bench.tester.stress_status().running and not bench.sockets.looping
        assert bench.passes()

    def test_a_dead_loop_proves_no_more_time(self, bench: TesterRun) -> None:
        bench.start_loop()
        alive = bench.poll_until(lambda status: status.elapsed_s > 60)
        bench.fixture.simulator.power_cycle()

        def has_ended(status: StressStatus) -> bool:
            proven_s = status.elapsed_s - status.unproven_s
            assert not status.running or proven_s <= alive.elapsed_s + 1e-6
            return not status.running

        try:
            bench.poll_until(has_ended)
        except InstrumentError as error:
            assert isinstance(error, BoardDown) is bench.tester.on_board

    def test_a_board_that_is_off_can_be_made_ready_for_power(self, bench: TesterRun) -> None:
        if not bench.tester.on_board:
            pytest.skip("it has power of its own")
        bench.tester.park()
        bench.sockets.powered = False
        tester = bench.fixture.connected()
        tester.park()
        tester.initialise(_REFRESH_PERIOD_S)
        with pytest.raises(BoardDown) as down:
            tester.start_up(bench.wait)
        assert down.value.kind == "failed boot"
