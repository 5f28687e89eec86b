"""Everything that is checked and claimed before a campaign is started or resumed."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path

from harness.config import validate
from harness.errors import InputError
from harness.locks import database_claim, holding
from harness.plan.loading import load_plan
from harness.plan.model import Plan
from harness.plan.steps import expand
from harness.process.session import identity_claims, instrument_claims
from harness.run.connection import describe
from harness.run.environment import Environment
from harness.run.notify import load_secrets
from harness.run.preflight import Preflight, check_station
from harness.station.loading import load_station, station_for
from harness.station.model import Station
from harness.store.campaign import (
    NEVER_SEEN,
    Campaign,
    boards_are_away,
    change_station,
    create_campaign,
    read_campaign,
)
from harness.store.database import check_can_create, connect, refuse_network_share
from harness.store.operator import editing, log_deviation
from instruments.sim.faults import Fault


@dataclass(frozen=True)
class Prepared:
    plan: Plan
    preflight: Preflight | None


def plan_with_faults(path: Path, faults: Sequence[str]) -> Plan:
    """Load a plan, and add faults written as KIND@HOURS[,TARGET[,MINUTES]]."""
    plan = load_plan(path)
    added = []
    for text in faults:
        kind, _, rest = text.partition("@")
        given = dict(zip(("at_hours", "target", "minutes"), rest.split(",", 2), strict=False))
        keys = {"kind": kind, **{key: value for key, value in given.items() if value}}
        added.append(validate(Fault, keys, f"--fault {text} (write KIND@HOURS,TARGET,MINUTES)"))
    simulation = plan.simulation.model_copy(update={"faults": [*plan.simulation.faults, *added]})
    return plan.model_copy(update={"simulation": simulation})


def station_to_simulate(plan: Plan, station_path: Path | None) -> Station:
    from harness.station.suggested import suggest_station

    if station_path is None:
        return suggest_station(plan)
    return station_for(plan, load_station(station_path, for_simulation=True), station_path)


def real_station(plan: Plan, station_path: Path) -> Station:
    station = station_for(plan, load_station(station_path), station_path)
    if station.secrets_file:
        load_secrets(Path(station.secrets_file))
    return station


@contextmanager
def new_campaign(
    plan: Plan,
    path: Path,
    station_path: Path | None,
    dry_run_seed: int | None,
    *,
    with_steps: bool = True,
) -> Iterator[Prepared]:
    """Check everything, create the database, and hold the supervisor's locks meanwhile."""
    steps = expand(plan) if with_steps else []
    check_can_create(path)
    if dry_run_seed is not None:
        from harness.simulation.dry_run import DryRun

        dry_run = DryRun(plan, station_to_simulate(plan, station_path), dry_run_seed)
        environment: Environment = dry_run
        station = dry_run.station
        # The rehearsed faults belong to the run, not to the checks before it.
        dry_run.bench.cancel_faults()
    else:
        assert station_path is not None
        station = real_station(plan, station_path)
        environment = Environment(station.clock_speed)
    with holding(database_claim(path) | instrument_claims(station), "supervisor"):
        preflight = check_station(
            plan, station, environment, station_path or "The simulated station"
        )
        identities = {name: found.identity for name, found in preflight.found.items()}
        with holding(identity_claims(Campaign(plan, station, identities, None)), "supervisor"):
            create_campaign(path, plan, station, steps, preflight.found, dry_run_seed)
            yield Prepared(plan, preflight)


@contextmanager
def existing_campaign(
    path: Path,
    station_path: Path | None = None,
    replaced: Sequence[str] = (),
    *,
    keep_requests: bool = False,
) -> Iterator[Prepared]:
    """Claim a campaign that no process is running, after checking that its bench is the same."""
    refuse_network_share(path)
    with ExitStack() as held:
        held.enter_context(holding(database_claim(path), "supervisor"))
        with closing(connect(path, write=True)) as db:
            campaign = read_campaign(db)
            (energised,) = db.execute("SELECT energised FROM campaign").fetchone()
            # Boards that are at an ATE leave their thermocouples open.
            live_ok = bool(energised) or boards_are_away(db)
            # A backup is saved without a log.
            db.execute("PRAGMA journal_mode = WAL")
        plan, station, preflight = campaign.plan, campaign.station, None
        if campaign.dry_run_seed is not None and (station_path or replaced):
            raise InputError(f"{path} is a dry run, and stays on its simulated station.")
        if station_path:
            station = real_station(plan, station_path)
        if energised and _abandons_something(campaign.station, station, replaced):
            raise InputError(
                f"{station_path} changes the wiring of a bench that may still be live. Run "
                f"`burnin stop {path}` first, or name each instrument that is gone with --replaced."
            )
        held.enter_context(
            holding(instrument_claims(station) | identity_claims(campaign), "supervisor")
        )
        # A bench that may be live goes straight to the worker, which can make it safe.
        if campaign.dry_run_seed is None and (station_path or replaced or not energised):
            environment, source = Environment(station.clock_speed), station_path or path
            preflight = check_station(plan, station, environment, source, live_ok=live_ok)
            _accept_instruments(path, campaign, station, preflight, replaced)
        if not keep_requests:
            with editing(path) as db:
                db.execute("DELETE FROM requests")
        yield Prepared(plan, preflight)


def _abandons_something(old: Station, new: Station, replaced: Sequence[str]) -> bool:
    """Whether a board would leave behind a rail or a chamber that is still on the bench."""
    for name, before in old.boards.items():
        after = new.boards[name]
        kept = {(rail.supply, rail.channel) for rail in after.rails}
        left = [rail.supply for rail in before.rails if (rail.supply, rail.channel) not in kept]
        if before.chamber != after.chamber:
            left.append(before.chamber)
        if set(left) - set(replaced):
            return True
    return False


def _accept_instruments(
    path: Path, campaign: Campaign, station: Station, preflight: Preflight, replaced: Sequence[str]
) -> None:
    changes, present = {}, dict(preflight.found)
    was_simulated = any(identity.simulated for identity in campaign.identities.values())
    for name, found in preflight.found.items():
        before = campaign.identities.get(name)
        if found.identity.simulated and not was_simulated:
            raise InputError(f"{name} is simulated, and the campaign in {path} is real.")
        if found.identity == NEVER_SEEN:
            known = NEVER_SEEN if before is None or name in replaced else before
            present[name] = replace(found, identity=known)
        elif before == NEVER_SEEN:
            continue
        elif before is None or describe(before) != describe(found.identity):
            was = describe(before) if before else "absent"
            changes[name] = f"{name} was {was}, and is now {describe(found.identity)}"
            if name not in replaced:
                raise InputError(
                    f"{changes[name]}. If that is intended, add --replaced {name} to record it."
                )
    forgotten = any(name in present and present[name].identity == NEVER_SEEN for name in replaced)
    if changes or forgotten or station != campaign.station:
        with editing(path) as db:
            change_station(db, station, present)
            for name, change in changes.items():
                log_deviation(db, "instrument replaced", name, f"{change}.")
            if not changes:
                log_deviation(db, "station changed", station.name, "The station file was changed.")
