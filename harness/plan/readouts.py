"""The [[tests]] of a plan: what is measured at each readout."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from harness.config import Celsius, Name, NotNegative, Positive, Section

Voltage = Positive | Literal["min", "nominal", "max"]
CurrentMode = Literal["standby", "refresh", "read", "write"]
MAX_LOCATED_WORDS = 10_000_000
MAX_RAMP_POINTS = 1000


class _Test(Section):
    name: Name | None = None
    at_hours: list[NotNegative] | None = None

    @property
    def label(self) -> str:
        return self.name or str(vars(self)["kind"])

    def due_at(self, readout_hours: float) -> bool:
        return self.at_hours is None or readout_hours in self.at_hours


class InSituTest(_Test):
    temperatures_c: list[Celsius] = Field(default=[25.0], min_length=1)
    devices: Literal["all", "bit-location"] = "all"


class _AtVoltages(InSituTest):
    voltages_v: list[Voltage] = Field(default=["nominal"], min_length=1)


class PatternTest(_AtVoltages):
    kind: Literal["functional", "bit-location"]
    patterns: list[str] = Field(min_length=1)
    retests: int = Field(default=0, ge=0, le=10)
    max_located_words: int = Field(default=10_000, ge=0, le=MAX_LOCATED_WORDS)
    pause_s: NotNegative = 0.0
    write_rate_mhz: Positive | None = None
    read_rate_mhz: Positive | None = None


class RetentionTest(_AtVoltages):
    kind: Literal["retention"]
    pauses_s: list[Positive] = Field(min_length=1)
    patterns: list[str] = Field(default=["retention-zeros", "retention-ones"], min_length=1)
    max_located_words: int = Field(default=100, ge=0, le=MAX_LOCATED_WORDS)


class ShmooTest(_AtVoltages):
    kind: Literal["shmoo"]
    patterns: list[str] = Field(default=["checkerboard"], min_length=1)
    access_rates_mhz: list[Positive] | None = Field(default=None, min_length=1)
    refresh_periods_ms: list[Positive] | None = Field(default=None, min_length=1)


class CurrentTest(_AtVoltages):
    kind: Literal["supply-current"]
    modes: list[CurrentMode] = Field(default=["standby", "refresh", "read", "write"], min_length=1)


class RampTest(InSituTest):
    kind: Literal["supply-ramp"]
    start_v: Positive
    stop_v: Positive
    step_v: Positive
    dwell_s: Positive = 1.0

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if not 0 < (self.stop_v - self.start_v) / self.step_v <= MAX_RAMP_POINTS:
            raise ValueError(f"stop_v must be above start_v, by {MAX_RAMP_POINTS} steps at most")
        return self

    @property
    def voltages_v(self) -> list[float]:
        steps = int((self.stop_v - self.start_v) / self.step_v + 1e-9)
        return [round(self.start_v + index * self.step_v, 6) for index in range(steps + 1)]


class AteTest(_Test):
    """The boards leave the chamber for an ATE."""

    kind: Literal["ate"]
    temperature_c: Celsius = 25.0


TestWithPatterns = PatternTest | RetentionTest | ShmooTest
Test = Annotated[
    PatternTest | RetentionTest | ShmooTest | CurrentTest | RampTest | AteTest,
    Field(discriminator="kind"),
]
