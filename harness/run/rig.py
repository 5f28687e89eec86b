"""What the runner believes about each chamber and board, beside their latest readings."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from harness.plan.demands import conditions_of
from harness.plan.model import Device, Plan
from harness.run.connection import Connection, build_driver
from harness.run.environment import Environment
from harness.station.model import BoardWiring, Station
from harness.store.campaign import Campaign, boards_are_away
from harness.store.journal import Journal
from instruments.roles import Chamber, ChamberReading, RailReading, Supply, Tester, Thermometer


class Band(NamedTuple):
    low: float
    high: float


@dataclass(eq=False)
class Oven:
    name: str
    link: Connection[Chamber]
    source_id: int
    limits_c: Band
    """Outside these the chamber trips, whatever it is doing."""
    setpoint_c: float | None = None
    """None while the chamber is not running under our control."""
    soaked_at_c: float | None = None
    changing: bool = False
    """A command is under way, so a setting may differ from ours without anyone's meddling."""
    heals_seen: int = 0
    reading: ChamberReading | None = None
    progress_c: Band | None = None
    """The span between the setpoint and the nearest that the air has yet come to it."""
    recent: deque[tuple[float, float]] = field(default_factory=deque)
    """Times and temperatures, for judging boards that lag the air."""
    unchanged: tuple[float, float, float] | None = None
    """The reading, with the time and the setpoint since which it ought to have moved."""

    @property
    def temperature_c(self) -> float | None:
        return self.reading.temperature_c if self.reading else None


@dataclass(eq=False)
class Rail:
    name: str
    link: Connection[Supply]
    channel: int
    current_limit_a: float
    source_id: int
    heals_seen: int = 0
    reading: RailReading | None = None


@dataclass(eq=False)
class Thermocouple:
    link: Connection[Thermometer]
    channel: int
    source_id: int
    answered: bool = False
    disagreed: bool = False
    """With its chamber, at the poll before."""
    temperature_c: float | None = None


@dataclass(eq=False)
class Board:
    name: str
    oven: Oven
    rails: list[Rail]
    rail_delay_s: float
    tester: Connection[Tester] | None
    thermocouple: Thermocouple | None
    nominal_v: float
    highest_v: float
    """The most that the plan ever asks of this board."""
    refresh_period_s: float
    self_heating_c: float
    """How far the plan keeps the air below the board."""
    devices: list[Device] = field(default_factory=list)
    """Those still in their sockets."""
    isolated: str | None = None
    away: bool = False
    """In a person's hands, perhaps with its thermocouple unplugged."""
    earned_s: float = 0.0
    voltage_v: float | None = 0.0
    """What we set: 0 for off, and None when we do not know."""
    changing: bool = False
    initialised: bool = False
    looping: bool = False
    baseline_a: float | None = None
    """The current at the start of a steady spell of stress."""
    station_errors: int = 0
    """How many steps in a row could not be measured in tolerance."""
    tester_failures: int = 0
    tester_failing_since_s: float = 0.0

    @property
    def active(self) -> bool:
        return self.isolated is None and bool(self.devices)

    @property
    def biased_by_hand(self) -> bool:
        return any(rail.link.driver.attested for rail in self.rails)

    @property
    def attested(self) -> bool:
        """Whether its stress hours rest on a person's word."""
        return self.biased_by_hand or (self.oven.link.driver.attested and self.thermocouple is None)

    @property
    def temperature_c(self) -> float | None:
        """The best measure of the board's own temperature."""
        return self.thermocouple.temperature_c if self.thermocouple else self.oven.temperature_c

    @property
    def thermocouple_open(self) -> bool:
        probe = self.thermocouple
        return probe is not None and probe.answered and probe.temperature_c is None

    def air_within_c(self, band: Band) -> bool:
        air_c = self.oven.temperature_c
        return air_c is not None and band.low - self.self_heating_c <= air_c <= band.high

    def within_c(self, band: Band) -> bool:
        own_c = self.temperature_c
        return own_c is not None and band.low <= own_c <= band.high and self.air_within_c(band)

    def bias(self, band: Band) -> tuple[float, float] | None:
        """Return the lowest rail voltage and the total current, if every rail is in the band."""
        voltage_v, current_a = band.high, 0.0
        for rail in self.rails:
            reading = rail.reading
            if reading is None or not reading.on or not band.low <= reading.voltage_v <= band.high:
                return None
            voltage_v = min(voltage_v, reading.voltage_v)
            current_a += reading.current_a
        return voltage_v, current_a


def temperature_limits_c(plan: Plan, boards: list[str]) -> Band:
    planned_c = [c for board in boards for _, c, _ in conditions_of(plan, board)]
    margin_c = plan.safety.temperature_margin_c
    # However mild the plan, a chamber may start at any ordinary room temperature.
    return Band(min(*planned_c, 15.0) - margin_c, max(*planned_c, 35.0) + margin_c)


class Rig:
    def __init__(
        self,
        campaign: Campaign,
        environment: Environment,
        journal: Journal,
        ask: Callable[[str], str],
    ) -> None:
        station = campaign.station
        self._plan = campaign.plan
        self._journal = journal
        self._db = journal.db
        self._source_ids: dict[tuple[str, str], int] = {
            (kind, name): source_id
            for source_id, kind, name in self._db.execute("SELECT id, kind, name FROM sources")
        }
        self.links: dict[str, Connection[Any]] = {}
        for listed in station.instruments():
            name, driver = listed.name, build_driver(listed, environment, ask)
            identity = campaign.identities[name]
            self.links[name] = Connection(name, driver, identity, environment, journal.event)
        ovens = {name: self._oven(name, station) for name in station.chambers}
        self.ovens = list(ovens.values())
        self.boards = {
            name: self._board(name, wiring, ovens[wiring.chamber])
            for name, wiring in station.boards.items()
        }
        self.rails_by_supply: dict[Connection[Supply], list[Rail]] = {}
        self.thermocouples_by_meter: dict[Connection[Thermometer], list[Thermocouple]] = {}
        for board in self.boards.values():
            for wired in board.rails:
                self.rails_by_supply.setdefault(wired.link, []).append(wired)
            if sensor := board.thermocouple:
                self.thermocouples_by_meter.setdefault(sensor.link, []).append(sensor)
        self.read_roster()

    def read_roster(self) -> None:
        """Learn from the database which devices and boards are still in the campaign."""
        for name, board in self.boards.items():
            rows = self._db.execute(
                "SELECT device, stress_hours, isolated_reason, pulled_reason FROM exposure "
                "WHERE board = ?",
                (name,),
            ).fetchall()
            present = {row["device"] for row in rows if row["pulled_reason"] is None}
            board.devices = [d for d in self._plan.boards[name] if d.serial in present]
            board.isolated = rows[0]["isolated_reason"]
            board.away = boards_are_away(self._db)
            board.earned_s = max(row["stress_hours"] for row in rows) * 3600

    @property
    def active_boards(self) -> list[Board]:
        return [board for board in self.boards.values() if board.active]

    @property
    def is_live(self) -> bool:
        biased = any(board.voltage_v != 0 for board in self.boards.values())
        return biased or any(oven.setpoint_c is not None for oven in self.ovens)

    def close(self) -> None:
        for link in self.links.values():
            link.close()

    def _oven(self, name: str, station: Station) -> Oven:
        inside = [board for board, wiring in station.boards.items() if wiring.chamber == name]
        limits_c = temperature_limits_c(self._plan, inside)
        return Oven(name, self.links[name], self._source_id("chamber", name), limits_c)

    def _board(self, name: str, wiring: BoardWiring, oven: Oven) -> Board:
        plan, parts = self._plan, self._plan.parts_on(name)
        rails = [
            Rail(
                name=rail.name,
                link=self.links[rail.supply],
                channel=rail.channel,
                current_limit_a=rail.limit_a(plan, name),
                source_id=self._source_id("rail", rail.name, name),
            )
            for rail in wiring.rails
        ]
        thermocouple = None
        if probe := wiring.thermocouple:
            source_id = self._source_id("thermocouple", probe.name, name)
            thermocouple = Thermocouple(self.links[probe.thermometer], probe.channel, source_id)
        return Board(
            name=name,
            oven=oven,
            rails=rails,
            rail_delay_s=wiring.rail_delay_s,
            tester=self.links[wiring.tester] if wiring.tester else None,
            thermocouple=thermocouple,
            self_heating_c=max(-plan.standard.setpoint_offset_c, 0.0),
            nominal_v=parts[0].nominal_voltage_v,
            highest_v=max(voltage_v for _, _, voltage_v in conditions_of(plan, name)),
            refresh_period_s=min(part.refresh_limit_ms for part in parts) / 1000,
        )

    def _source_id(self, kind: str, name: str, board: str | None = None) -> int:
        """Return the id under which readings are logged, adding the source if it is new."""
        if (kind, name) not in self._source_ids:
            source_id = self._source_ids[kind, name] = len(self._source_ids) + 1
            row = {"id": source_id, "kind": kind, "name": name, "board": board}
            self._journal.insert("sources", row)
        return self._source_ids[kind, name]
