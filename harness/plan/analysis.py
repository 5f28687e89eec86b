"""The [analysis] table: the assumptions behind a campaign's figures."""

from typing import Literal

from pydantic import Field

from harness.config import Celsius, Positive, Section

DegradationModel = Literal[
    "best", "linear", "exponential", "power", "logarithmic", "gompertz", "lloyd-lipow"
]


class AnalysisSettings(Section):
    """Each title is the setting's name in a report."""

    failed_when_bits: int = Field(default=1, ge=1, title="Failing bits in a run that fail a device")
    failed_when_out_of_limits: bool = Field(
        default=True, title="A measurement out of limits fails a device"
    )
    failed_when_stress_errors: bool = Field(
        default=False, title="An error in the stress loop fails a device, even if readouts pass"
    )

    confidence_percent: float = Field(default=60.0, ge=50, lt=100, title="Confidence of FIT (%)")
    activation_energy_ev: float = Field(default=0.7, ge=-1, le=3, title="Activation energy (eV)")
    use_temperature_c: Celsius = Field(default=55.0, title="Junction temperature in use (°C)")
    use_voltage_v: Positive | None = Field(default=None, title="Supply in use, if not nominal (V)")
    voltage_gamma_per_v: float = Field(
        default=0.0, ge=0, le=50, title="Voltage acceleration (per V; 0 claims none)"
    )
    voltage_exponent: float | None = Field(
        default=None, gt=0, le=100, title="Exponent of a power law of voltage, for comparison"
    )
    life_shape: float | None = Field(default=None, ge=0.1, le=50, title="Fixed Weibull shape")

    allowed_failures_per_lot: int | None = Field(
        default=None, ge=0, title="Failures allowed in a lot"
    )
    pda_percent: float | None = Field(
        default=None, gt=0, lt=100, title="Percent defective allowable"
    )

    bounds_percent: float = Field(default=90.0, gt=50, lt=100, title="Bounds of fits (%)")
    bit_error_activation_ev: float = Field(
        default=0.45, ge=-1, le=3, title="Activation energy of bit errors (eV)"
    )
    reference_temperature_c: Celsius = Field(
        default=105.0, title="Junction temperature of bit-error rates (°C)"
    )
    coverage_factor: float = Field(default=1.0, ge=1, title="Coverage factor of the patterns")
    mission_years: Positive = Field(default=15.0, title="Mission (powered years)")
    mission_temperature_c: Celsius = Field(
        default=105.0, title="Junction temperature of the mission (°C)"
    )
    correctable_bits: int = Field(default=1, ge=0, le=16, title="Bits corrected in a word")

    failed_bits_percent: float = Field(
        default=0.1, gt=0, lt=100, title="Failed bits that retention and step stress time (%)"
    )
    degradation_model: DegradationModel = Field(
        default="exponential", title="Path of retention against stress"
    )
    drift_limit_percent: Positive | None = Field(default=None, title="Drift that is flagged (%)")

    # A campaign measures its own stress, so only a database of imported results uses these.
    stress_temperature_c: Celsius | None = Field(
        default=None, title="Junction temperature of imported results' stress (°C)"
    )
    stress_voltage_v: Positive | None = Field(
        default=None, title="Supply of imported results' stress (V)"
    )
