"""What a file holds, in the shape of the database's rows.

The constraints are checked only where a row is read whole from our own STDF export.
"""

from array import array
from dataclasses import dataclass, field
from typing import Annotated, Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import ConfigDict, Field

from harness.store.bits import LAYOUT

Count = Annotated[int, Field(ge=0, lt=2**63)]
Serial = Annotated[str, Field(min_length=1)]
UtcSeconds = Annotated[float, Field(ge=0, lt=1e11)]
Status = Literal["measured", "not measured", "station error"]
Kind = Literal["functional", "bit-location", "retention", "shmoo", "bin"]

FAIL_LIST_PATTERN = "fail list"
SHIFTS = {name: shift for name, shift, _ in LAYOUT}


class Row:
    __slots__ = ()
    __pydantic_config__ = ConfigDict(allow_inf_nan=False, extra="forbid")


@dataclass(slots=True, kw_only=True)
class Result(Row):
    device: Serial | None = None
    """None for a measurement of a whole board."""
    test: str | None = None
    readout_hours: float | None = None
    temperature_c: float | None = None
    voltage_v: float | None = None
    attempt: Annotated[int, Field(ge=1, lt=2**31)] = 1
    final: bool = True
    status: Status = "measured"
    passed: bool | None = None
    stress_hours: float | None = None
    note: str | None = None
    utc_s: UtcSeconds | None = None


@dataclass(slots=True, kw_only=True)
class Run(Result):
    pattern: str
    kind: Kind = "functional"
    pause_s: float = 0.0
    write_rate_mhz: float | None = None
    read_rate_mhz: float | None = None
    refresh_period_ms: float | None = None
    failing_bits: Count | None = None
    located_bits: Count = 0
    max_located_words: Count | None = None
    measured_temperature_c: float | None = None
    measured_voltage_v: float | None = None


@dataclass(slots=True, kw_only=True)
class Measurement(Result):
    name: str
    board: str | None = None
    value: float | None = None
    unit: str = ""
    low_limit: float | None = None
    high_limit: float | None = None


@dataclass(slots=True, kw_only=True)
class Device(Row):
    serial: Serial
    part: str | None = None
    cell: str | None = None
    board: str | None = None
    site: Count | None = None
    lot: str = ""
    wafer_lot: str = ""
    assembly_lot: str = ""
    package: str = ""
    process_flow: str = ""
    bit_location: bool = False
    pulled_reason: str | None = None
    discounted_reason: str | None = None


@dataclass(slots=True, kw_only=True)
class Part(Row):
    name: str
    banks: Count | None = None
    rows: Count | None = None
    columns: Count | None = None
    width_bits: Count | None = None
    dies: Count | None = None


@dataclass(slots=True, kw_only=True)
class Board(Row):
    name: str
    chamber: str
    isolated_cause: str | None = None
    isolated_reason: str | None = None


@dataclass(slots=True, kw_only=True)
class Stress(Row):
    device: Serial
    readout_hours: float
    temperature_c: float
    voltage_v: float
    attested: bool
    first_failure_hours: float | None = None
    earned_s: float
    temperature_c_s: float
    voltage_v_s: float
    power_w_s: float


@dataclass(slots=True, kw_only=True)
class Origin(Row):
    """The campaign that an export came from."""

    name: str
    created_utc_s: float


@dataclass(slots=True)
class LocatedRun:
    run: Run
    packed: "array[int]" = field(default_factory=lambda: array("q"))
    """Its failing bits, as the store packs them."""

    @property
    def bits(self) -> NDArray[np.int64]:
        return np.frombuffer(self.packed, np.int64)


@dataclass
class Results:
    format: Literal["stdf", "fail list"]
    sha256: str = ""
    """Of the content, however it was packed or saved."""
    simulated: bool = False
    origin: Origin | None = None
    readout_hours: float | None = None
    temperature_c: float | None = None
    """With `readout_hours` and `utc_s`, what the file says of all its results."""
    utc_s: float | None = None
    devices: dict[str, Device] = field(default_factory=dict)
    runs: list[LocatedRun] = field(default_factory=list)
    measurements: list[Measurement] = field(default_factory=list)
    parts: list[Part] = field(default_factory=list)
    boards: list[Board] = field(default_factory=list)
    stress: list[Stress] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def rows(self) -> list[Result]:
        return [*(located.run for located in self.runs), *self.measurements]
