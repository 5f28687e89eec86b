"""The results that stand, as data frames for the analyses."""

import pandas as pd

from harness.store.database import Part

CONTROL_CELL = "(controls)"
"""Controls are grouped under this, beside the cells that were stressed."""

_LABELS = f"coalesce(part, '') AS part, iif(control, '{CONTROL_CELL}', coalesce(cell, '')) AS cell"
_DEVICES = f"""
    SELECT device, lot, {_LABELS}, board, site, control,
        pulled_reason, discounted_reason, isolated_cause, isolated_reason
    FROM exposure ORDER BY device
"""
_RUNS = f"""
    SELECT serial AS device, {_LABELS}, test, kind, pattern, status, readout_hours, temperature_c,
        voltage_v, pause_s, read_rate_mhz, refresh_period_ms, passed, failing_bits, located_bits,
        first_bit_id, revision, addressing, parameters, utc_s
    FROM runs JOIN devices ON devices.id = device_id WHERE final ORDER BY runs.id
"""
_MEASUREMENTS = f"""
    SELECT serial AS device, {_LABELS}, coalesce(parametrics.board, devices.board) AS board, test,
        name, unit, status, note, readout_hours, temperature_c, voltage_v, value, low_limit,
        high_limit, passed, revision
    FROM parametrics LEFT JOIN devices ON devices.id = device_id WHERE final
    ORDER BY parametrics.id
"""
_STRESS = """
    SELECT device, part, cell, board, readout_hours, temperature_c, voltage_v, stress_hours,
        measured_temperature_c, measured_voltage_v, power_w, first_failure_hours, attested
    FROM stress_intervals WHERE stress_hours > 0 ORDER BY device, readout_hours
"""
_GAPS = "SELECT board, readout_hours, elapsed_hours, length_s, cause FROM stress_gaps"
_TEXT_COLUMNS = frozenset(
    "device lot part cell board test kind pattern status name unit note outcome cause "  # noqa: SIM905
    "pulled_reason discounted_reason isolated_cause isolated_reason addressing parameters".split()
)


class Frames(Part):
    def devices(self) -> pd.DataFrame:
        return self._frame(_DEVICES)

    def runs(self) -> pd.DataFrame:
        return self._frame(_RUNS)

    def measurements(self) -> pd.DataFrame:
        return self._frame(_MEASUREMENTS)

    def stress(self) -> pd.DataFrame:
        return self._frame(_STRESS)

    def gaps(self) -> pd.DataFrame:
        return self._frame(_GAPS)

    def replaced_bits(self) -> int:
        """Count the bits located in the attempts that `runs` leaves out, and an export keeps."""
        return int(
            self._value("SELECT total(located_bits) FROM runs WHERE NOT (final OR withdrawn)")
        )

    def _frame(self, query: str) -> pd.DataFrame:
        cursor = self._tuples(query)
        rows = cursor.fetchall()
        return typed(pd.DataFrame(rows, columns=[column[0] for column in cursor.description]))


def typed(frame: pd.DataFrame) -> pd.DataFrame:
    """A column that is empty or all NULL would otherwise have no numeric type."""
    return frame.astype({name: float for name in frame.columns if name not in _TEXT_COLUMNS})
