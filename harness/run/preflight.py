"""Asking each instrument whether it can do what a plan needs, without energising anything."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import date

from harness.errors import InputError
from harness.plan.demands import conditions_of
from harness.plan.model import Plan
from harness.plan.readouts import PatternTest, RetentionTest, ShmooTest
from harness.run.connection import build_driver, describe
from harness.run.environment import Environment
from harness.station.model import Listed, Station
from harness.store.campaign import NEVER_SEEN, Found
from instruments.errors import InstrumentError
from instruments.roles import Chamber, Instrument, Protection, Supply, Tester, Thermometer

_WANTED = {
    "chamber": [Protection.TEMPERATURE_ALARM],
    "supply": [
        Protection.OVER_VOLTAGE,
        Protection.OVER_CURRENT,
        Protection.CURRENT_LIMIT,
        Protection.WATCHDOG,
    ],
}


@dataclass(frozen=True)
class Preflight:
    found: dict[str, Found]
    missing_protections: list[str]
    warnings: list[str]


def nobody_to_ask(question: str) -> str:
    raise InstrumentError(f"it needs an operator: {question}")


def check_station(
    plan: Plan, station: Station, environment: Environment, source: object, *, live_ok: bool = False
) -> Preflight:
    """Raise InputError for the first thing that the station cannot do."""
    found, missing, warnings = {}, [], []
    for listed in station.instruments():
        place = f"{source}: {listed.section}.{listed.name}"
        with closing(build_driver(listed, environment, nobody_to_ask)) as driver:
            try:
                identity = driver.connect()
                found[listed.name] = Found(identity, driver.attested, driver.protections())
                problems = list(_problems(plan, station, listed, driver, live_ok))
            except InstrumentError as error:
                at = f" at {listed.entry.address}" if listed.entry.address else ""
                # An ATE may be off or serving another campaign, and a readout can do without its
                # port. Under a sped-up clock, everything must prove that it is simulated.
                if listed.role == "ate" and station.clock_speed == 1:
                    found[listed.name] = Found(NEVER_SEEN, False, frozenset())
                    warnings.append(
                        f"{listed.name} does not answer{at}: {error}. It is tried again at each "
                        "readout that needs it."
                    )
                    continue
                raise InputError(
                    f"{place} cannot be used{at}: {error}. Check its power, cable and address."
                ) from None
        if listed.entry.serial not in (None, identity.serial):
            problems.insert(0, f"is {describe(identity)}, not serial {listed.entry.serial}.")
        if station.clock_speed != 1 and not identity.simulated:
            problems.insert(0, "is a real instrument, so the station may not set clock_speed.")
        if problems:
            raise InputError(f"{place} {problems[0]}")
        lacking = [
            p for p in _WANTED.get(listed.role, ()) if p not in found[listed.name].protections
        ]
        missing += [f"{listed.name} has no {protection}." for protection in lacking]
        due = listed.entry.calibration_due
        if due and due < date.today():
            warnings.append(f"The calibration of {listed.name} was due on {due}.")
        if driver.attested:
            warnings.append(
                f"{listed.name} is worked by hand: its readings are attested, not measured."
            )
    missing += [
        f"Board {name} has no independent thermocouple."
        for name, wiring in station.boards.items()
        if wiring.thermocouple is None
    ]
    if station.secrets_file is None and not any(f.identity.simulated for f in found.values()):
        warnings.append("The station has no secrets_file, so nobody will be notified of a trip.")
    return Preflight(found, missing, warnings)


def _problems(
    plan: Plan, station: Station, listed: Listed, driver: Instrument, live_ok: bool
) -> Iterator[str]:
    for board, wiring in station.boards.items():
        probe = wiring.thermocouple
        if isinstance(driver, Chamber) and wiring.chamber == listed.name:
            yield from _chamber_problems(plan, board, driver)
        elif isinstance(driver, Tester) and wiring.tester == listed.name:
            yield from _tester_problems(plan, board, driver)
        elif isinstance(driver, Thermometer) and probe and probe.thermometer == listed.name:
            if driver.read([probe.channel])[0] is None and not live_ok:
                yield f"has an open thermocouple on channel {probe.channel}. Connect it."
        elif isinstance(driver, Supply):
            for rail in wiring.rails:
                if rail.supply == listed.name:
                    limit_a = rail.limit_a(plan, board)
                    yield from _rail_problems(plan, board, driver, rail.channel, limit_a, live_ok)


def _chamber_problems(plan: Plan, board: str, chamber: Chamber) -> Iterator[str]:
    low_c, high_c = chamber.temperature_range_c()
    for place, temperature_c, _ in conditions_of(plan, board):
        if not low_c <= temperature_c <= high_c:
            yield (
                f"covers {low_c:g} to {high_c:g} °C, but {place} of the plan needs "
                f"{temperature_c:g} °C. Change the plan, or use another chamber."
            )
    if chamber.read().temperature_c is None:
        yield "has an open or faulty sensor. Have it repaired."


def _rail_problems(
    plan: Plan, board: str, supply: Supply, channel: int, limit_a: float, live_ok: bool
) -> Iterator[str]:
    ratings = supply.ratings()
    if channel not in ratings:
        yield f"has no usable channel {channel}. Use one of: {', '.join(map(str, ratings))}."
        return
    rating = ratings[channel]
    for place, _, voltage_v in conditions_of(plan, board):
        if voltage_v > rating.max_voltage_v:
            yield (
                f"channel {channel} is rated for {rating.max_voltage_v:g} V, but {place} of the "
                f"plan needs {voltage_v:g} V. Change the plan, or use another channel."
            )
    if limit_a > rating.max_current_a:
        yield (
            f"channel {channel} is rated for {rating.max_current_a:g} A, but board {board} may "
            f"draw {limit_a:g} A. Use another channel, or put fewer devices on the board."
        )
    if supply.read([channel])[0].on and not live_ok:
        yield f"has channel {channel} switched on. Make sure nobody is using it, and switch it off."


def _tester_problems(plan: Plan, board: str, tester: Tester) -> Iterator[str]:
    abilities, cell = tester.abilities(), plan.cell_of(board)
    has, needs = abilities.geometry, plan.parts_on(board)[0].geometry
    if replace(has, dies=1) != replace(needs, dies=1):
        built, planned = (
            f"{g.banks} banks x {g.rows} rows x {g.columns} columns x {g.width_bits} bits"
            for g in (has, needs)
        )
        yield f"is built for {built}, but the parts on board {board} are {planned}. Rebuild it."
    if (site := max(device.site for device in plan.boards[board])) > abilities.sites:
        yield f"has {abilities.sites} sites, but the device list uses site {site} of board {board}."
    clock_mhz = abilities.clock_hz / 1e6
    if cell.clock_mhz and abs(clock_mhz - cell.clock_mhz) > 0.01 * cell.clock_mhz:
        yield f"runs at {clock_mhz:g} MHz, but its cell needs {cell.clock_mhz:g} MHz. Rebuild it."
    rates_mhz, pauses_s = [cell.access_rate_mhz], [0.0]
    periods_ms = [part.refresh_limit_ms for part in plan.parts_on(board)]
    for test in plan.tests:
        if isinstance(test, PatternTest):
            rates_mhz += [test.write_rate_mhz, test.read_rate_mhz]
            pauses_s.append(test.pause_s)
        elif isinstance(test, ShmooTest):
            rates_mhz += test.access_rates_mhz or []
            periods_ms += test.refresh_periods_ms or []
        elif isinstance(test, RetentionTest):
            pauses_s += test.pauses_s
    if (rate_mhz := max(rate or 0.0 for rate in rates_mhz)) > clock_mhz:
        yield f"runs at {clock_mhz:g} MHz, so it cannot access at {rate_mhz:g} MHz. Lower the rate."
    if min(periods_ms) < (shortest_ms := 1000 * abilities.min_refresh_period_s):
        yield f"needs {shortest_ms:.3g} ms to refresh every row, not {min(periods_ms):g} ms."
    if max(pauses_s) > abilities.max_pause_s:
        yield f"can pause for {abilities.max_pause_s:g} s at most, not {max(pauses_s):g} s."
