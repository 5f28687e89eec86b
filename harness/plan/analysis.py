"""The [analysis] table: the assumptions behind a campaign's figures."""

from pydantic import Field

from harness.config import Celsius, Positive, Section


class AnalysisSettings(Section):
    # What counts as a failed device.
    failed_when_bits: int = Field(default=1, ge=1)
    failed_when_out_of_limits: bool = True

    # FIT.
    confidence_percent: float = Field(default=60.0, ge=50, lt=100)
    activation_energy_ev: float = Field(default=0.7, ge=-1, le=3)
    use_temperature_c: Celsius = 55.0
    use_voltage_v: Positive | None = None
    voltage_gamma_per_v: float = Field(default=0.0, ge=0, le=50)

    # Lot verdicts.
    allowed_failures_per_lot: int | None = Field(default=None, ge=0)
    pda_percent: float | None = Field(default=None, gt=0, le=100)

    # Bit-error growth, and the bounds of every fit.
    bounds_percent: float = Field(default=90.0, ge=50, lt=100)
    bit_error_activation_ev: float = Field(default=0.45, ge=-1, le=3)
    reference_temperature_c: Celsius = 105.0
    coverage_factor: float = Field(default=1.0, ge=1)
    mission_years: Positive = 15.0
    mission_temperature_c: Celsius = 105.0
