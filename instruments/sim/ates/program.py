"""A memory test program, run on the bench's parts and logged as big-endian STDF V4."""

import math
import struct
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from random import Random

from instruments.clock import Clock
from instruments.sim.board import Board
from instruments.sim.sockets import Activity, Part
from patterns.library import resolve
from patterns.march import RunSettings

_PATTERN = "march-c-"
_FAIL_MEMORY_WORDS = 256
_REFRESH_PERIOD_S = 0.064
_FAILED_TEST, _FAILED_PART = 0x80, 0x08
# Plausible figures, not those of any real part. Leakage follows the die's standby current.
_LEAKAGE_PER_STANDBY = 1e-5
_LEAKAGE_DOUBLING_K = 40.0
_LEAKAGE_LIMIT_A = 5e-6
_ACCESS_TIME_S = 4.6e-9
_ACCESS_RISE_PER_K = 0.001
_ACCESS_RISE_AT_1000_HOURS = 0.02
_ACCESS_LIMIT_S = 6e-9


@dataclass(frozen=True)
class Socket:
    serial: str
    board: Board
    site: int
    supply_v: float


class Program:
    def __init__(self, sockets: list[Socket], clock: Clock) -> None:
        self._sockets = sockets
        self._clock = clock

    def datalog(self, temperature_c: float) -> bytes:
        """Test every part that is in its socket. The bench is left as it was."""
        present = [socket for socket in self._sockets if socket.site in socket.board.parts]
        now = int(self._clock.utc_s())
        texts = {1: "SDRAM", 3: "simulated", 4: "sdram", 11: f"{temperature_c:g}", 12: "SIMULATED"}
        # Unlike the time of day, this differs between two tests on a sped-up bench.
        texts[10] = f"{self._clock.now_s():.0f}"
        records = [
            _record(0, 10, bytes([1, 4])),
            _record(1, 10, struct.pack(">IIB3sHc", now, now, 1, b"Q  ", 65535, b" "), texts),
        ]
        width_bits = max((s.board.parts[s.site].geometry.width_bits for s in present), default=0)
        for dq in range(width_bits):
            records.append(_record(1, 60, struct.pack(">HH", dq + 1, 0), {2: f"DQ{dq}"}))
        for socket in present:
            here = socket.board.surroundings
            before = here.temperature_c, here.voltage_v
            here.temperature_c, here.voltage_v = temperature_c, socket.supply_v
            try:
                records += _test_part(socket, socket.board.parts[socket.site])
            finally:
                here.temperature_c, here.voltage_v = before
        return b"".join([*records, _record(1, 20, struct.pack(">I", now))])


def _test_part(socket: Socket, part: Part) -> Iterator[bytes]:
    yield _record(5, 10, bytes([1, 1]))
    here, shape = socket.board.surroundings, part.geometry
    above_k = here.temperature_c - 25
    standby_a = part.current_a(socket.supply_v, Activity())
    leakage_a = _LEAKAGE_PER_STANDBY * standby_a / shape.dies * 2 ** (above_k / _LEAKAGE_DOUBLING_K)
    access_s = _ACCESS_TIME_S * Random(socket.serial).uniform(0.97, 1.03)
    access_s *= 1 + _ACCESS_RISE_PER_K * above_k
    access_s *= 1 + _ACCESS_RISE_AT_1000_HOURS * math.sqrt(here.age_hours / 1000)
    (pattern,) = resolve(_PATTERN, shape)
    settings = RunSettings(shape.words, _REFRESH_PERIOD_S, max_located_words=_FAIL_MEMORY_WORDS)
    result = part.run(pattern, settings)
    tests = (
        ("input leakage", leakage_a, _LEAKAGE_LIMIT_A, "A"),
        ("access time", access_s, _ACCESS_LIMIT_S, "s"),
        (_PATTERN, result.failing_bits, 0, "bits"),
    )
    for number, (name, value, limit, unit) in enumerate(tests, start=1):
        head = struct.pack(">IBBBBf", number, 1, 1, _FAILED_TEST * (value > limit), 0x80, value)
        limits = struct.pack(">Bbbbff", 0x4E, 0, 0, 0, 0, limit)
        yield _record(15, 10, head + _texts({0: name, 1: ""}) + limits, {0: unit})
    for address, element, expected, read in result.words.tolist():
        bank, row, column = shape.locate(address)
        wrong, pin_count = expected ^ read, shape.width_bits + 1
        fixed = struct.pack(
            ">IBBBB12xIii6xH",
            *(len(tests) + 1, 1, 1, _FAILED_TEST, 0xE7, wrong.bit_count(), row, column, pin_count),
        )
        pins = (wrong << 1).to_bytes((pin_count + 7) // 8, "little")
        detail = f"bank {bank} element {element} expected {expected:#x}"
        yield _record(15, 20, fixed + pins, {3: _PATTERN, 6: detail})
    failed = any(value > limit for _, value, limit, _ in tests)
    verdict = (_FAILED_PART * failed, len(tests), 1 + failed, 1 + failed)
    fixed = struct.pack(">BBBHHHhhI", 1, 1, *verdict, -32768, -32768, 0)
    yield _record(5, 20, fixed, {0: socket.serial})


def _record(group: int, subtype: int, body: bytes, texts: Mapping[int, str] | None = None) -> bytes:
    body += _texts(texts) if texts else b""
    return struct.pack(">HBB", len(body), group, subtype) + body


def _texts(by_position: Mapping[int, str]) -> bytes:
    """Texts that are not given are empty, or left off if no other follows them."""
    raw = [by_position.get(at, "").encode()[:255] for at in range(max(by_position) + 1)]
    return b"".join(bytes([len(text)]) + text for text in raw)
