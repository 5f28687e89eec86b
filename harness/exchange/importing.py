"""Importing a file or a folder: all of it is written in one transaction, or none of it."""

import gc
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from analysis.wording import count_of
from harness.campaign.events import EventKind
from harness.campaign.records import ImportRecord, PartRecord, Result, ResultStatus
from harness.campaign.states import State
from harness.errors import InputError
from harness.exchange import limits, matching
from harness.exchange.options import ImportOptions
from harness.exchange.placing import Readouts
from harness.exchange.reading import memory_of, read_all
from harness.exchange.results import Results, StatedStress
from harness.exchange.sources import Source
from harness.exchange.verdicts import failed_parts, same_test
from harness.plan.analysis import AnalysisSettings
from harness.store import Store, creating, editing, reading
from harness.store.backup import back_up
from harness.store.bits import Packed, cell_keys
from harness.store.imports import Placed
from harness.store.location import refuse_network_share
from harness.tables.source import Account, ColumnRead
from patterns.geometry import Geometry

_UNNAMED_PART = "memory"


@dataclass(frozen=True)
class Imported:
    """What was added. Every count is 0 if the results were there already."""

    format: str
    simulated: bool
    already_imported: bool = False
    preview: bool = False
    files: int = 0
    import_ids: list[int] = field(default_factory=list)
    parts: int = 0
    retested_parts: int = 0
    failed_parts: int = 0
    readouts: int = 0
    measurements: int = 0
    bit_failures: int = 0
    distinct_bits: int = 0
    replaced_results: int = 0
    readout_hours: list[float] = field(default_factory=list)
    temperatures_c: list[float] = field(default_factory=list)
    read_columns: list[ColumnRead] = field(default_factory=list)
    ignored_columns: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


@contextmanager
def _without_collection() -> Iterator[None]:
    """The collector would walk millions of records again and again, and free none of them."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


@_without_collection()
def import_file(source: Path, database: Path, options: ImportOptions | None = None) -> Imported:
    """Import a file or a folder into a campaign, running or not, or into a new database."""
    options = options or ImportOptions()
    _check_options(options)
    memory = memory_of(options, _only_geometry(database))
    files, notes = read_all(source, options, memory)
    serials = matching.read_serials(options.serials) if options.serials else {}
    for file, results in files:
        if serials:
            matching.apply_serials(results, serials, file)
        for device in results.devices.values() if options.lot is not None else ():
            device.lot = options.lot or ""
    is_new = not database.exists()
    if not is_new:
        refuse_network_share(database)
    with (creating if is_new else editing)(database) as store:
        if is_new:
            first = files[0][1]
            name = first.origin.name if first.origin else Source(source.resolve()).name
            store.run.create(name, State.IMPORTED, simulated=first.simulated)
        batch = _Batch(store, options, memory.geometry, notes, is_folder=len(files) > 1)
        for file, results in files:
            batch.add(file, results)
        return batch.summary(files[0][1].format)


def preview_import(source: Path, database: Path, options: ImportOptions) -> Imported:
    """Import into a passing copy of the database, which is itself only read."""
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder) / database.name
        if database.exists():
            back_up(database, copy)
        return replace(import_file(source, copy, options), preview=True, import_ids=[])


def _check_options(options: ImportOptions) -> None:
    for option, value, condition in (
        ("--hours", options.hours, "readout_hours"),
        ("--temperature", options.temperature_c, "temperature_c"),
        ("--voltage", options.voltage_v, "voltage_v"),
        ("--stress-temp", options.stress_temperature_c, "stress_temperature_c"),
        ("--stress-voltage", options.stress_voltage_v, "stress_voltage_v"),
    ):
        low, high = limits.CONDITION_RANGES[condition]
        if value is not None and not low <= value <= high:
            raise InputError(f"{option} is {value:g}. Give a number from {low} to {high:,.0f}.")
    names = {"test": options.test, "lot": options.lot, "device": options.device}
    for option, name in {**names, "values": options.values}.items():
        if name and not name.isprintable():
            raise InputError(f"--{option} must be one line of plain text.")


def _only_geometry(database: Path) -> Geometry | None:
    """Return the shape that all of a database's parts have."""
    if not database.exists():
        return None
    with reading(database) as store:
        shapes, parts = store.devices.geometries(), store.devices.parts()
    is_shared = len(shapes) == len(parts) and len(set(shapes.values())) == 1
    return next(iter(shapes.values())) if is_shared else None


class _Batch:
    """The files of one command, inside its transaction."""

    def __init__(
        self,
        store: Store,
        options: ImportOptions,
        geometry: Geometry | None,
        notes: list[str],
        *,
        is_folder: bool,
    ) -> None:
        self._store, self._options, self._geometry = store, options, geometry
        self._header, self._plan = store.run.header(), store.setup.plan()
        self._settings = self._plan.analysis if self._plan else AnalysisSettings()
        self._roster = matching.Roster(store.devices.all())
        self._earlier: dict[str, list[ImportRecord]] = {}
        for record in store.imports.standing().values():
            self._earlier.setdefault(record.sha256, []).append(record)
        self._notes, self._repeats = notes, list[str]()
        self._added: dict[int, Results] = {}
        self._is_folder = is_folder
        self._first_files: dict[tuple[object, ...], Source] = {}
        self._retested: set[str | None] = set()
        self._replaced = self._failed = 0
        if self._plan is None:
            store.imports.state_earlier_hours()

    def add(self, source: Source, results: Results) -> None:
        store, header = self._store, self._header
        if results.simulated and not header.simulated:
            raise InputError(
                f"{source} holds simulated results, and this database holds real ones. "
                "Import it into a new database."
            )
        if results.origin and results.origin.created_utc_s == header.created_utc_s:
            return self._repeats.append("The file is an export of this database.")
        readouts = Readouts(store, self._plan, self._options, source)
        readouts.settle_file(results)
        if not self._options.again and (note := self._earlier_import(source, results)):
            return self._repeats.append(note)
        self._match_devices(source, results)
        if results.format == "results table" and results.measurements:
            self._match_measurements(source, results)
        placed = [
            *(
                Placed(r.run, readouts.place(r.run, results), r.bits if r.packed else None)
                for r in results.runs
            ),
            *(Placed(each, readouts.place(each, results)) for each in results.measurements),
        ]
        results.notes += readouts.notes
        rows = results.rows()
        self._failed, disputes = failed_parts(rows, self._settings)
        results.notes += [] if results.origin else disputes
        if header.simulated and not results.simulated:
            results.notes.append(
                "The database is simulated, so these results are marked simulated."
            )
        now_s = time.time() if header.dry_run_seed is None else header.updated_utc_s
        for row in rows:
            row.utc_s = (results.utc_s or now_s) if row.utc_s is None else row.utc_s
        # Saving counts attempts on from earlier files, and only this file's retests are wanted.
        self._retested |= {row.device for row in rows if row.attempt > 1}
        import_id = self._log(source, results, now_s)
        if results.format != "stdf":
            self._refuse_repeats(source, rows)
        replaced = store.imports.add_results(placed, import_id, header.revision)
        if replaced and (results.nameless or results.named_by_guess):
            raise InputError(
                f"{source} holds one part with no serial, and would replace the results of "
                f"another called {next(iter(results.devices))}. Name it with --device SERIAL, even "
                "for a retest, or with --serial-from-name."
            )
        if self._plan is None:
            store.imports.state_hours(import_id, self._stated_stress(source, results))
        self._replaced += replaced
        self._added[import_id] = results
        return None

    def summary(self, format_: str) -> Imported:
        added, simulated = self._added.values(), self._header.simulated
        repeats = self._repeats
        if len(repeats) > 1 or (repeats and added):
            repeats = [f"Files whose results were already imported: {len(repeats):,}."]
        said = [*self._notes, *repeats, *(note for results in added for note in results.notes)]
        notes = list(dict.fromkeys(said))
        if not added:
            return Imported(format_, simulated, already_imported=True, notes=notes)
        rows = [row for results in added for row in results.rows()]
        runs = [located for results in added for located in results.runs]
        cells: dict[tuple[str | None, str], list[Packed]] = {}
        for each in (each for each in runs if each.packed):
            cells.setdefault((each.run.device, each.run.addressing), []).append(
                cell_keys(each.bits)
            )
        if len(added) > 1:
            rows = matching.standing(rows)
            self._failed, _ = failed_parts(rows, self._settings)
        account = sum((results.account for results in added), Account())
        return Imported(
            format_,
            simulated,
            files=len(added),
            import_ids=list(self._added),
            parts=len({serial for results in added for serial in results.devices}),
            retested_parts=len(self._retested),
            failed_parts=self._failed,
            readouts=len(runs),
            measurements=sum(len(results.measurements) for results in added),
            bit_failures=sum(len(located.packed) for located in runs),
            distinct_bits=sum(len(np.unique(np.concatenate(found))) for found in cells.values()),
            replaced_results=self._replaced,
            readout_hours=sorted({r.readout_hours for r in rows if r.readout_hours is not None}),
            temperatures_c=sorted({r.temperature_c for r in rows if r.temperature_c is not None}),
            read_columns=list(dict.fromkeys(account.read_columns)),
            ignored_columns=list(dict.fromkeys(account.ignored_columns)),
            notes=notes,
        )

    def _log(self, source: Source, results: Results, now_s: float) -> int:
        """Record the file and its notes, and return the import's id."""
        events, name, when_s = self._store.events, source.name, (self._header.elapsed_s, now_s)
        arrival = f"{name} gave results for {count_of(len(results.devices), 'device')}."
        message = " ".join([arrival, *results.account.sentences()])
        events.add("info", EventKind.IMPORTED, message, name, when_s)
        for note in results.notes:
            events.add("warning", EventKind.IMPORTED, note, name, when_s)
        conditions = (results.readout_hours, results.temperature_c)
        record = ImportRecord(results.sha256, name, results.format, *conditions, now_s)
        self._earlier.setdefault(record.sha256, []).append(record)
        return self._store.imports.add(record)

    def _match_devices(self, source: Source, results: Results) -> None:
        store, plan, options = self._store, self._plan, self._options
        self._roster.match_case(results, source)
        stated = (options.stress_temperature_c, options.stress_voltage_v)
        if plan:
            matching.keep_known_devices(plan, results, source, options.skip_unknown)
            matching.check_geometry(plan, results, source)
            if options.lot is not None:
                results.notes.append("--lot was not used: a campaign's lots are its device list's.")
            if results.stated_stress or stated != (None, None):
                results.notes.append("The stress given was not used: a campaign measures its own.")
        else:
            self._roster.keep_lots_apart(results, source)
            if self._geometry and not results.origin:
                self._give_shape(results, self._geometry)
            store.imports.add_devices(results.parts, results.boards, results.devices.values())
            store.imports.add_stress(results.stress)
            self._roster.add(results.devices.values())
            if options.skip_unknown:
                results.notes.append(
                    "--skip-unknown was not used: only a campaign lists its devices."
                )
        if options.others_passed:
            matching.add_passes(store, plan, results)
        if not results.devices:
            raise InputError(f"{source} names no device, and the database has none. Add its rows.")

    def _refuse_repeats(self, source: Source, rows: list[Result]) -> None:
        """Tables and logs do not say when they were made, so none can be another's retest."""
        for row in rows if self._is_folder else ():
            if row.status != ResultStatus.MEASURED:
                continue
            if (earlier := self._first_files.setdefault(same_test(row), source)) != source:
                raise InputError(
                    f"{source} and {earlier.name} have results of the same test of {row.device}, "
                    "and one would replace the other. Import them one at a time: each readout "
                    "with its --hours, and a retest after its first attempt."
                )

    def _match_measurements(self, source: Source, results: Results) -> None:
        """Spell each name as the database does, and refuse it in another unit.

        STDF is in base units and a spreadsheet seldom is, which would pass for drift.
        """
        stored = self._store.imports.units()
        spelt = {name.casefold(): name for name in stored}
        for each in results.measurements if stored else ():
            if each.name not in stored:
                each.name = spelt.get(each.name.casefold(), each.name)
        for name, unit in {(each.name, each.unit) for each in results.measurements if each.unit}:
            if (stored.get(name) or unit) != unit:
                raise InputError(
                    f"{source} gives {name} in {unit}, and the database has it in {stored[name]}. "
                    "Convert the values, or give the measurement another name."
                )

    def _give_shape(self, results: Results, shape: Geometry) -> None:
        """A shape that the user states is that of the file's parts, or of the database's one."""
        known = list(self._store.devices.parts())
        for device in results.devices.values():
            device.part = device.part or (known[0] if len(known) == 1 else _UNNAMED_PART)
        if self._options.geometry or self._options.address_map:
            sizes = ("banks", "rows", "columns", "width_bits", "dies", "bank_groups", "ranks")
            names = dict.fromkeys(str(device.part) for device in results.devices.values())
            given = {size: getattr(shape, size) for size in sizes}
            stored = self._store.devices.geometries()
            if others := [name for name in names if stored.get(name, shape) != shape]:
                raise InputError(
                    f"{self._store.path} has another shape for the part {others[0]}. Leave out "
                    "--shape, or import this memory into a database of its own."
                )
            results.parts = [PartRecord(name=name, **given) for name in names]

    def _stated_stress(
        self, source: Source, results: Results
    ) -> dict[tuple[str, float], StatedStress]:
        """Return each device's readouts after stress, with what is said of that stress."""
        given = StatedStress(self._options.stress_temperature_c, self._options.stress_voltage_v)
        own = results.stated_stress
        readouts = (
            (r.device, r.readout_hours) for r in results.rows() if r.device and r.readout_hours
        )
        found = dict.fromkeys(readouts, given)

        @cache
        def combined(stress: StatedStress) -> StatedStress | None:
            pairs = list(zip(stress, given, strict=True))
            clash = any(None not in pair and pair[0] != pair[1] for pair in pairs)
            return None if clash else StatedStress(*(b if a is None else a for a, b in pairs))

        for key in found if own else ():
            if not (stress := combined(own.get(key) or own.get((key[0], None)) or given)):
                raise InputError(
                    f"{source} gives device {key[0]} another stress than --stress-temp or "
                    "--stress-voltage does. Leave out the option, or correct the file."
                )
            found[key] = stress
        return found

    def _earlier_import(self, source: Source, results: Results) -> str | None:
        """Say when these results were imported. To give them other conditions is likely a slip."""
        earlier, options = self._earlier.get(results.sha256, []), self._options
        hours_are_asked = options.hours is not None or results.readout_hours is not None
        for row in earlier:
            same_hours = not hours_are_asked or row.readout_hours == results.readout_hours
            if same_hours and options.temperature_c in (None, row.temperature_c):
                return f"{_described(row)} To import them a second time, add --again."
        # Every readout without a failure gives the same empty list, or the same passes.
        all_passed = results.format == "results table" and not results.measurements
        if (
            earlier
            and results.devices
            and not (all_passed and all(r.passed for r in results.rows()))
        ):
            raise InputError(
                f"{source}: {_described(earlier[0])} Check that this is the right file. "
                "If another readout really gave the same results, use `burnin import --again`."
            )
        return None


def _described(entry: ImportRecord) -> str:
    conditions = ((entry.readout_hours, "h"), (entry.temperature_c, "°C"))
    at = " and ".join(f"{value:g} {unit}" for value, unit in conditions if value is not None)
    return f"These results were already imported from {entry.file_name}{at and ', at ' + at}."
