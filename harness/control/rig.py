"""What the runner believes about each chamber and board, beside their latest readings."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from harness.campaign.instruments import Campaign
from harness.campaign.operating_points import ANY_ROOM_C, Tolerance, operating_points
from harness.campaign.rails import PlannedRail, current_limit_a, rails_of
from harness.control.connection import Connection, build_driver
from harness.control.environment import Environment
from harness.control.tester_state import TesterState
from harness.plan.model import Device, Plan
from harness.plan.station import BoardWiring, RailWiring
from harness.store import Store
from harness.store.devices import Presence
from harness.store.telemetry import Source, SourceKind
from harness.store.write_buffer import WriteBuffer
from instruments.roles import Chamber, ChamberReading, RailReading, Supply, Thermometer


@dataclass(eq=False, kw_only=True)
class _Watched:
    name: str
    link: Connection[Any]
    source_id: int
    _restarts_seen: int = 0

    def may_have_restarted(self) -> bool:
        """Say whether its instrument may have, since this was last asked."""
        seen, self._restarts_seen = self._restarts_seen, self.link.possible_restarts
        return seen != self._restarts_seen


@dataclass
class Move:
    """A chamber's ramp and soak. It outlasts a Restart that was none of the chamber's doing."""

    target_c: float
    seen_s: float
    inside_since_s: float | None = None


@dataclass(eq=False, kw_only=True)
class ChamberState(_Watched):
    link: Connection[Chamber]
    limits_c: Tolerance = ANY_ROOM_C
    """Outside these the chamber trips, whatever it is doing."""
    setpoint_c: float | None = None
    """None while the chamber is not running under our control."""
    soaked_at_c: float | None = None
    move: Move | None = None
    known_off: bool = False
    changing: bool = False
    """A command is under way, so a setting may differ from ours without anyone's meddling."""
    reading: ChamberReading | None = None
    progress_c: Tolerance | None = None
    """The span between the setpoint and the nearest that the air has yet come to it."""
    recent: deque[tuple[float, float]] = field(default_factory=deque)
    """Times and temperatures, for judging boards that lag the air."""
    unchanged: tuple[float, float, float] | None = None
    """The reading, with the time and the setpoint since which it ought to have moved."""

    @property
    def temperature_c(self) -> float | None:
        return self.reading.temperature_c if self.reading else None


@dataclass(eq=False, kw_only=True)
class Rail(_Watched):
    link: Connection[Supply]
    channel: int
    wiring: RailWiring
    planned: PlannedRail
    delay_s: float = 0.0
    """Between it and the rail after it."""
    current_limit_a: float = 0.0
    lead_ohms: float = 0.0
    """Between the supply's voltmeter and the parts, which is none with remote sense."""
    reading: RailReading | None = None

    def device_v(self, reading: RailReading) -> float:
        """Return the voltage at the parts."""
        if not self.lead_ohms:
            return reading.voltage_v
        return max(round(reading.voltage_v - reading.current_a * self.lead_ohms, 6), 0.0)


@dataclass(eq=False)
class Thermocouple:
    link: Connection[Thermometer]
    channel: int
    source_id: int
    answered: bool = False
    disagreed: bool = False
    """With its chamber, at the poll before."""
    temperature_c: float | None = None


class BoardSetup(NamedTuple):
    """What the plan fixes for a board."""

    nominal_v: float
    planned_v: frozenset[float]
    self_heating_c: float
    """How far the plan keeps the air below the board."""


class Bias(NamedTuple):
    voltage_v: float
    """At the parts, on the lowest main rail."""
    current_a: float
    """Of all the main rails."""


@dataclass(eq=False)
class BoardState:
    name: str
    chamber: ChamberState
    rails: list[Rail]
    rail_delay_s: float
    tester: TesterState | None
    thermocouple: Thermocouple | None
    setup: BoardSetup
    devices: list[Device] = field(default_factory=list)
    """Those in their sockets."""
    isolated: str | None = None
    away: bool = False
    """In a person's hands, perhaps with its thermocouple unplugged."""
    voltage_v: float | None = 0.0
    """What we set: 0 for off, and None when we do not know."""
    changing: bool = False
    baseline_a: float | None = None
    """The current at the start of a steady spell of stress."""
    station_errors: int = 0
    """How many steps in a row could not be measured in tolerance."""
    disturbed: bool = False
    """Something has happened to it that the step in hand has not yet heard of."""
    unsettled: bool = False
    """It left its readout's tolerance while the air did not, and must soak again."""

    @property
    def active(self) -> bool:
        return self.isolated is None and bool(self.devices)

    @property
    def biased_by_hand(self) -> bool:
        return any(rail.link.driver.attested for rail in self.rails)

    @property
    def attested(self) -> bool:
        """Whether its stress hours rest on a person's word."""
        unmeasured = self.chamber.link.driver.attested and self.thermocouple is None
        looped_by_hand = self.tester is not None and self.tester.link.driver.attested
        return self.biased_by_hand or unmeasured or looped_by_hand

    @property
    def supply_restarts(self) -> int:
        """This rises with any sign of a power cut, from which a supply may come back on."""
        return sum([rail.link.possible_restarts for rail in self.rails])

    @property
    def may_have_lost_start_up(self) -> bool:
        """Parts forget their start-up in a power cut, and their tester does not notice.

        A board that tests itself reboots, and a person sees to their own tester.
        """
        tester = self.tester
        if tester is None or tester.supply_restarts == self.supply_restarts:
            return False
        return not (tester.link.driver.on_board or tester.link.driver.attested)

    @property
    def temperature_c(self) -> float | None:
        """The best measure of the board's own temperature."""
        return (self.thermocouple or self.chamber).temperature_c

    @property
    def thermocouple_open(self) -> bool:
        probe = self.thermocouple
        return probe is not None and probe.answered and probe.temperature_c is None

    def air_within(self, tolerance_c: Tolerance) -> bool:
        air_c = self.chamber.temperature_c
        low_c = tolerance_c.low - self.setup.self_heating_c
        return air_c is not None and low_c <= air_c <= tolerance_c.high

    def within(self, tolerance_c: Tolerance) -> bool:
        return tolerance_c.holds(self.temperature_c) and self.air_within(tolerance_c)

    def bias(self, voltage_v: float) -> Bias | None:
        """Return None unless every rail is on, and in tolerance for a board at this voltage."""
        measured_v: dict[str | None, float] = {}
        lowest_v, current_a = math.inf, 0.0
        for rail in self.rails:
            planned, reading = rail.planned, rail.reading
            if reading is None or not reading.on:
                return None
            device_v = measured_v[planned.name] = rail.device_v(reading)
            wanted_v = planned.volts(voltage_v)
            if planned.follows:
                wanted_v = planned.ratio * measured_v[planned.follows]
            if not planned.tolerance_v(wanted_v).holds(device_v):
                return None
            if planned.is_main:
                lowest_v, current_a = min(lowest_v, device_v), current_a + reading.current_a
        return Bias(lowest_v, current_a)

    def stop_loop(self) -> None:
        self.baseline_a = None
        if self.tester:
            self.tester.stop_loop()

    def park(self) -> bool:
        self.baseline_a = None
        return self.tester is None or self.tester.park()

    def needs_start_up(self) -> None:
        """Note that the parts can no longer be taken to be initialised."""
        self.baseline_a = None
        if self.tester:
            self.tester.forget()


class Rig:
    def __init__(
        self,
        campaign: Campaign,
        environment: Environment,
        store: Store,
        buffer: WriteBuffer,
        ask: Callable[[str], str],
    ) -> None:
        self._environment, self._store, self._buffer = environment, store, buffer
        self._station = station = campaign.station
        self._sources = {(each.kind, each.name): each.id for each in store.telemetry.sources()}
        self.links: dict[str, Connection[Any]] = {}
        for listed in station.instruments():
            name, driver = listed.name, build_driver(listed, environment, ask)
            identity = campaign.instruments[name].identity
            self.links[name] = Connection(name, driver, identity, environment, buffer.event)
        chambers = {name: self._chamber(name) for name in station.chambers}
        self.chambers = list(chambers.values())
        self.boards = {
            name: self._board(campaign.plan, name, wiring, chambers[wiring.chamber])
            for name, wiring in station.boards.items()
        }
        self.rails_by_supply: dict[Connection[Supply], list[Rail]] = {}
        self.thermocouples_by_meter: dict[Connection[Thermometer], list[Thermocouple]] = {}
        for board in self.boards.values():
            for wired in board.rails:
                self.rails_by_supply.setdefault(wired.link, []).append(wired)
            if sensor := board.thermocouple:
                self.thermocouples_by_meter.setdefault(sensor.link, []).append(sensor)
        self.follow(campaign)

    def follow(self, campaign: Campaign) -> None:
        """Take up the plan in force. The instruments' own limits are then out of date."""
        plan = self.plan = campaign.plan
        self.revision = campaign.revision
        self.devices = {device.serial: device for device in plan.devices}
        plans = (plan, *campaign.earlier_plans)
        for chamber in self.chambers:
            inside = [board.name for board in self.boards_in(chamber)]
            chamber.limits_c = _temperature_limits_c(plans, inside)
        for name in self.boards.keys() & plan.boards.keys():
            board = self.boards[name]
            board.setup = _setup(plans, name)
            planned = rails_of(plan, name)
            for rail in board.rails:
                rail.planned = planned[rail.wiring.rail]
                rail.current_limit_a = current_limit_a(plan, name, rail.wiring)
                own_s = rail.planned.delay_s
                rail.delay_s = board.rail_delay_s if own_s is None else own_s
        self.read_roster()

    def read_roster(self) -> None:
        """Learn from the database which devices and boards are on the bench."""
        store = self._store
        self.presence: dict[str, Presence] = dict(
            zip(self.devices, store.devices.presence(), strict=True)
        )
        self.earned_s = {serial: each.earned_s for serial, each in self.presence.items()}
        """Each device's stress so far, with what is not yet committed."""
        isolated, away = store.run.isolated_boards(), store.steps.boards_are_away()
        for name, board in self.boards.items():
            board.devices = [
                device
                for device in self.plan.boards.get(name, ())
                if not (
                    self.presence[device.serial].pulled or self.presence[device.serial].set_aside
                )
            ]
            board.isolated, board.away = isolated.get(name), away
        seated = {device.serial for board in self.boards.values() for device in board.devices}
        listed = enumerate(self.plan.devices)
        self._environment.devices_seated({at: d for at, d in listed if d.serial in seated})

    @property
    def active_boards(self) -> list[BoardState]:
        return [board for board in self.boards.values() if board.active]

    @property
    def stressed_boards(self) -> list[BoardState]:
        """The active boards that hold more than controls."""
        return [b for b in self.active_boards if any(not device.control for device in b.devices)]

    @property
    def is_live(self) -> bool:
        biased = any(board.voltage_v != 0 for board in self.boards.values())
        return biased or any(c.setpoint_c is not None or c.changing for c in self.chambers)

    def switched_on(self) -> list[str]:
        """Return the rails and chambers that were on at their latest reading."""
        rails = [rail for board in self.boards.values() for rail in board.rails]
        running = [each.name for each in self.chambers if each.reading and each.reading.running]
        return [rail.name for rail in rails if rail.reading and rail.reading.on] + running

    def boards_in(self, chamber: ChamberState) -> list[BoardState]:
        return [board for board in self.boards.values() if board.chamber is chamber]

    def close(self) -> None:
        self._environment.lanes.finish_exchanges()
        for link in self.links.values():
            link.close()

    def _chamber(self, name: str) -> ChamberState:
        source_id = self._source_id(SourceKind.CHAMBER, name)
        return ChamberState(name=name, link=self.links[name], source_id=source_id)

    def _board(
        self, plan: Plan, name: str, wiring: BoardWiring, chamber: ChamberState
    ) -> BoardState:
        planned = rails_of(plan, name)
        rails = [
            Rail(
                name=rail.name,
                link=self.links[rail.supply],
                channel=rail.channel,
                wiring=rail,
                planned=planned[rail.rail],
                source_id=self._source_id(SourceKind.RAIL, rail.name, name, rail.rail),
            )
            for rail in wiring.rails
        ]
        thermocouple = None
        if probe := wiring.thermocouple:
            source_id = self._source_id(SourceKind.THERMOCOUPLE, probe.name, name)
            thermocouple = Thermocouple(self.links[probe.thermometer], probe.channel, source_id)
        lanes = self._environment.lanes
        tester = TesterState(self.links[wiring.tester], lanes) if wiring.tester else None
        setup = _setup([plan], name)
        return BoardState(name, chamber, rails, wiring.rail_delay_s, tester, thermocouple, setup)

    def _source_id(
        self, kind: SourceKind, name: str, board: str | None = None, rail: str | None = None
    ) -> int:
        """Return the id under which readings are logged, adding the source if it is new."""
        if (kind, name) not in self._sources:
            source_id = self._sources[kind, name] = len(self._sources) + 1
            self._buffer.later(
                self._store.telemetry.add_source, Source(source_id, kind, name, board, rail)
            )
        return self._sources[kind, name]


def _points(plans: Sequence[Plan], board: str) -> list[tuple[float, float]]:
    """The bench may still be where an earlier revision of the plan put it."""
    having = (plan for plan in plans if board in plan.boards)
    return [(c, v) for plan in having for _, c, v in operating_points(plan, board)]


def _temperature_limits_c(plans: Sequence[Plan], boards: Sequence[str]) -> Tolerance:
    # However mild the plan, a chamber may start at any ordinary room temperature.
    planned_c = [*ANY_ROOM_C, *(c for board in boards for c, _ in _points(plans, board))]
    margin_c = plans[0].safety.temperature_margin_c
    return Tolerance(min(planned_c) - margin_c, max(planned_c) + margin_c)


def _setup(plans: Sequence[Plan], board: str) -> BoardSetup:
    plan, parts = plans[0], plans[0].parts_on(board)
    return BoardSetup(
        nominal_v=parts[0].nominal_voltage_v,
        planned_v=frozenset(voltage_v for _, voltage_v in _points(plans, board)),
        self_heating_c=max(-plan.standard.setpoint_offset_c, 0.0),
    )
