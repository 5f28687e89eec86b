"""Import damaged STDF files.

    python -m tests.tools.stdf_fuzz [SECONDS] [FIRST_SEED] [MORE_FILES...]

The samples are a simulated ATE's datalog, a wafer lot with retests, our own export, and the start
of any file that is named. A file must be refused with a short, printable InputError that leaves no
database, or give sound rows whose export imports back the same. A cut file must be refused.
"""

import gzip
import random
import struct
import sys
import tempfile
from collections import Counter
from contextlib import closing
from pathlib import Path

from harness.errors import InputError
from harness.exchange.addresses import Memory
from harness.exchange.exporting import export
from harness.exchange.importing import import_file
from harness.exchange.options import ImportOptions
from harness.exchange.reading import read_results
from harness.exchange.sources import Source
from harness.exchange.stdf import records as stdf
from harness.exchange.stdf.records import record, strings
from harness.store.database import connect
from instruments.clock import VirtualClock
from instruments.sim.ates import Program, Socket
from instruments.sim.board import SimulatedBoard
from instruments.sim.dram import DramModel, SimulatedDram, StuckBit
from instruments.sim.oven import Oven
from patterns.geometry import Geometry
from tests.tools.fuzzing import fuzz

_PIECES = (
    *(b"\0", b"\xff", b"\x80", b"\x01", b"\xff" * 4, b"\0" * 4, b"\x7f\xc0\0\0", b"\0\0\x80\x7f"),
    *(b"\n", b"\x1b[2J", b"9" * 25, b"1e999", b"NaN", b"null", b'"', b"-1", rb"\ud800", rb"\u0000"),
    *(b"\4bits", b"bank 999", b"sdram-burnin", "é€".encode()),
)
_UNSOUND = """
    SELECT 1 FROM readouts WHERE status != 'measured' AND (passed NOT NULL OR failing_bits NOT NULL)
        OR located_bits > coalesce(failing_bits, 0) OR time_utc IS NULL OR device = ''
        OR status = 'measured' AND passed IS NULL
    UNION ALL SELECT 1 FROM measurements WHERE abs(value) = 9e999 OR time_utc IS NULL
        OR status != 'measured' AND value NOT NULL
"""


def simulated_datalog() -> bytes:
    board = SimulatedBoard(Oven(), [], 3.3)
    for site in (1, 2):
        stuck = [StuckBit(1000 * site, dq, site % 2) for dq in (0, 9)]
        shape = Geometry(4, 64, 64, 16)
        board.parts[site] = SimulatedDram(shape, board.surroundings, DramModel.perfect(), 0, stuck)
    sockets = [Socket(f"S{site}", board, site, 3.3) for site in board.parts]
    return Program(sockets, VirtualClock(0, 1.7e9)).datalog(85)


def wafer_lot() -> bytes:
    found = [record(stdf.FAR, b"\2\4"), record(stdf.MIR, bytes(15) + strings("lot", "part"))]
    found.append(record(stdf.WIR, bytes([1]) + bytes(5) + strings("W1")))
    for serial, flags, x in (("1", 8, 0), ("2", 0, 1), ("1", 1, 0), ("3", 2, 1), ("", 4, 2)):
        values = struct.pack("<IBBBBHHB2f", 3, 1, 1, 16 * flags, 0, 2, 2, 0, 1.0, 9.0)
        limits = struct.pack("<Bbbb4f2H", 14, 0, 0, 0, 0, 5, 0, 0, 1, 2)
        ending = struct.pack("<BBBHHHhhI", 1, 1, flags, 1, 1, 1, x, 0, 0)
        found += [
            record(stdf.PIR, b"\1\1"),
            record(stdf.MPR, values + strings("pins", "") + limits + strings("A")),
            record(stdf.PRR, ending + strings(serial)),
        ]
    return b"".join([*found, record(stdf.MRR, bytes(4))])


def split(content: bytes) -> list[bytes]:
    records, at = [], 0
    while at < len(content):
        size = 4 + int.from_bytes(content[at : at + 2], "little" if content[0] else "big")
        records.append(content[at : at + size])
        at += size
    return records


def start_of(path: Path) -> bytes:
    content = path.read_bytes()
    records = split(gzip.decompress(content) if path.suffix == ".gz" else content)
    ends = [at for at, each in enumerate(records) if each[2:4] == stdf.PRR.to_bytes(2, "big")]
    return b"".join([*records[: ends[:2][-1] + 1], records[-1]])


def damaged(rng: random.Random, sample: bytes) -> tuple[bytes, bool]:
    """Return the file, and whether it was only cut. Most damage keeps the records' lengths true."""
    pack = (lambda raw: gzip.compress(raw, mtime=0)) if rng.random() < 0.15 else bytes
    if rng.random() < 0.05:
        whole = pack(sample)
        return whole[: rng.randrange(len(whole))], True
    records = split(sample)
    for _ in range(rng.choice((1, 1, 1, 2, 3, 8))):
        at, choice = rng.randrange(1, len(records)), rng.random()
        kind, body = records[at][2:4], records[at][4:]
        start = rng.randint(0, min(len(body), rng.choice((12, 9999))))
        piece = rng.choice((rng.choice(_PIECES), rng.randbytes(1)))
        if choice < 0.1:
            records[at : at + 1] = rng.choice(([], [records[at]] * 2, [rng.choice(records)]))
            continue
        if choice < 0.25:
            body = body[:start]
        elif choice < 0.3:
            kind = rng.choice(records)[2:4]
        else:
            body = body[:start] + piece + body[start + len(piece) * (choice < 0.9) :]
        records[at] = len(body).to_bytes(2, "little" if sample[0] else "big") + kind + body
    content = bytearray(pack(b"".join(records)))
    if rng.random() < 0.1:
        content[rng.randrange(len(content))] ^= 1 << rng.randrange(8)
    return bytes(content), False


def contents(path: Path) -> list[Counter[tuple[object, ...]]]:
    with closing(connect(path)) as db:
        return [
            Counter(tuple(row)[skipped:] for row in db.execute(f"SELECT * FROM {view}"))
            for view, skipped in (("readouts", 1), ("bit_failures", 1), ("measurements", 0))
        ]


def outcome(content: bytes, was_cut: bool, folder: Path, in_full: bool = True) -> str:
    source, first, copy, second = (folder / name for name in ("a.stdf", "a.db", "b.stdf", "b.db"))
    source.write_bytes(content)
    try:
        # A database costs far more than reading, so most files that read skip it.
        results = read_results(Source(source), ImportOptions(), Memory())
        if not (was_cut or in_full or results.origin):
            return "accepted"
        import_file(source, first)
    except InputError as error:
        if len(list(folder.iterdir())) > 1:
            return "leaves a file behind"
        is_clear = str(error).isprintable() and len(str(error)) < 500 and source.name in str(error)
        return "refused" if is_clear else "is refused unclearly"
    if was_cut:
        return "is accepted though cut"
    with closing(connect(first)) as db:
        if db.execute(_UNSOUND).fetchone():
            return "gives an unsound row"
    export(first, "stdf", copy)
    import_file(copy, second)
    return "accepted" if contents(first) == contents(second) else "does not import back the same"


def own_export(sample: bytes) -> bytes:
    with tempfile.TemporaryDirectory() as folder:
        assert outcome(sample, False, Path(folder)) == "accepted"
        with closing(connect(Path(folder) / "a.db", write=True)) as db:
            db.execute("UPDATE campaign SET created_utc_s = 1.7e9, updated_utc_s = 1.7e9")
        export(Path(folder) / "a.db", "stdf", Path(folder) / "c.stdf")
        return (Path(folder) / "c.stdf").read_bytes()


def main(seconds: str = "60", first_seed: str = "0", *files: str) -> None:
    samples = [simulated_datalog(), wafer_lot(), own_export(simulated_datalog())]
    samples += [start_of(Path(file)) for file in files]

    def run_seed(seed: int) -> str:
        rng = random.Random(seed)
        with tempfile.TemporaryDirectory() as folder:
            return outcome(*damaged(rng, rng.choice(samples)), Path(folder), seed % 5 == 0)

    fuzz(run_seed, float(seconds), int(first_seed))


if __name__ == "__main__":
    main(*sys.argv[1:])
