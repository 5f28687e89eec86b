"""The notifications that need more than the bench: the verdict, the digest and the queue's."""

import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

from harness.campaign.disposition import FAILURES, Result
from harness.campaign.events import SERIOUS
from harness.control.notify import Notifier, Secrets, load_secrets
from harness.errors import InputError
from harness.plain import local_time
from harness.plan.station import Station
from harness.plan.station_file import load_station
from harness.store import editing, reading
from harness.store.status import read_status

if TYPE_CHECKING:
    from harness.service.station_queue import Waiting

_MOST_LINES_LISTED = 10
_CLOCK_LOOK_S = 1.0
_DAY_HOURS = 24


def send_verdict(path: Path) -> None:
    """Write a finished campaign's report beside its database, and send it with the verdict."""
    if not (secrets := _secrets_of_campaign(path)).notify_urls:
        return
    from harness.report import write_report

    report = _free_name(path.with_name(f"{path.stem}-report.html"))
    try:
        (found,) = write_report([path], report).campaigns
    except Exception as error:  # The campaign has finished, whatever becomes of its report.
        _send(path, secrets, "no report", f"The report could not be written: {error}")
        return
    lines = [f"{found.verdict.headline}.", *found.verdict.details]
    rate = found.to_dict()["fit_rate"]
    if rate["available"]:
        use = f"{rate['use_temperature_c']:g} °C, with {rate['confidence']:.0%} confidence"
        lines.append(f"FIT is at most {rate['fit']:,.1f} at {use}.")
    lines.append(f"The report is {report.resolve()}")
    attached = report if secrets.attach_report else None
    _send(path, secrets, found.verdict.headline, "\n".join(lines), attached)


@contextmanager
def daily_digest(path: Path) -> Iterator[None]:
    """Send the digest each day while the block lasts, if the station's secrets ask for one."""
    secrets, ended = _secrets_of_campaign(path), threading.Event()

    def keep_sending(at: time) -> None:
        due = _next(at)
        # The clock is looked at often, because it may be set, and the host may sleep.
        while not ended.wait(_CLOCK_LOOK_S):
            if datetime.now() >= due:
                due = _next(at)
                with suppress(Exception):  # Tomorrow's may fare better.
                    _send(path, secrets, "daily digest", digest(path))

    if secrets.digest_at and secrets.notify_urls:
        at = time.fromisoformat(secrets.digest_at)
        threading.Thread(target=keep_sending, args=[at], daemon=True).start()
    try:
        yield
    finally:
        ended.set()


def digest(path: Path) -> str:
    status = read_status(path)
    with reading(path) as store, store.snapshot():
        devices = [each for each in store.judge.dispositions() if each.result != Result.CONTROL]
        lost_s = max(store.stress.lost_s_by_board().values(), default=0.0)
        recent = [
            event
            for event in store.events.after()
            if event.severity in SERIOUS
            and (event.elapsed_hours or 0) >= status.elapsed_hours - _DAY_HOURS
        ]
    lines = [f"ALARM: {status.alarm}"] if status.alarm else []
    lines += [f"Waiting for an answer: {prompt.question}" for prompt in status.prompts]
    lines += [
        f"It is {status.state}: {status.activity}",
        f"Stress: {status.stress_hours:.1f} of {status.planned_hours:g} h, "
        f"with {lost_s / 3600:.1f} h lost to gaps.",
        f"Failed so far: {sum(each.result in FAILURES for each in devices)} of {len(devices)}.",
    ]
    if status.next_readout_utc and status.end_utc:
        readout, end = (local_time(utc) for utc in (status.next_readout_utc, status.end_utc))
        lines.append(f"The {status.next_readout_hours:g} h readout: {readout}. End: {end}.")
    lines += [f"Board {board} is isolated: {why}." for board, why in status.isolated_boards.items()]
    lines.append(f"Deviations in the last {_DAY_HOURS} h: {len(recent) or 'none'}.")
    return "\n".join([*lines, *(f"- {event.message}" for event in recent[-_MOST_LINES_LISTED:])])


class QueueMessages:
    """Tells a station's people, once, that its next campaign waits for one of them."""

    def __init__(self, stations: Mapping[str, Path]) -> None:
        self._stations = stations
        self._holds: dict[str, str | None] = {}

    def tell(self, queue: Iterable["Waiting"]) -> None:
        before, self._holds = self._holds, {each.entry.id: each.hold for each in queue}
        for each in queue:
            entry = each.entry
            # Whoever has just added it can see that it waits.
            if each.needs_a_person and before.get(entry.id, each.hold) != each.hold:
                secrets = _secrets_of(load_station(self._stations[entry.station]))
                notifier = Notifier(secrets, entry.name)
                notifier.send(f"waiting for you at {entry.station}", each.reason)
                notifier.flush()


def _send(path: Path, secrets: Secrets, title: str, body: str, file: Path | None = None) -> None:
    status = read_status(path)
    notifier = Notifier(secrets, f"{'SIMULATED: ' * status.simulated}{status.name}")
    notifier.send(title, body, file)
    notifier.flush(patience_s=120.0)
    for failure in notifier.failures:
        with suppress(InputError), editing(path, upgrade=False) as store:
            store.events.add("warning", "notification", failure)


def _secrets_of_campaign(path: Path) -> Secrets:
    """The worker logs a secrets file that cannot be read. A dry run notifies nobody."""
    with suppress(Exception), reading(path) as store:
        if store.run.header().dry_run_seed is None:
            return _secrets_of(store.setup.station())
    return Secrets()


def _secrets_of(station: Station) -> Secrets:
    return load_secrets(Path(station.secrets_file)) if station.secrets_file else Secrets()


def _free_name(path: Path) -> Path:
    """A campaign that is extended finishes twice, and its first report may have been signed."""
    found, number = path, 1
    while found.exists():
        number += 1
        found = path.with_stem(f"{path.stem}-{number}")
    return found


def _next(at: time) -> datetime:
    today = datetime.combine((now := datetime.now()).date(), at)
    return today if today > now else today + timedelta(days=1)
