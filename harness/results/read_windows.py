"""How wide each tester's read window was, at each condition, over a campaign."""

from dataclasses import dataclass

from analysis.errors import AnalysisError
from harness.campaign.records import READ_WINDOW
from harness.results.answers import groups_of
from harness.results.records import Records

# One step either way is the search's own grain.
_MOVED_STEPS = 2


@dataclass(frozen=True)
class WindowHistory:
    board: str
    temperature_c: float | None
    voltage_v: float | None
    unit: str
    searches: int
    first_steps: float
    narrowest_steps: float
    last_steps: float
    """A search that found no window counts as 0."""
    last_setting: str

    @property
    def condition(self) -> str:
        """A chamber that has not settled gives a search no temperature."""
        levels = ((self.temperature_c, "°C"), (self.voltage_v, "V"))
        return " and ".join(f"{level:g} {unit}" for level, unit in levels if level is not None)


@dataclass(frozen=True)
class ReadWindows:
    histories: list[WindowHistory]
    warnings: tuple[str, ...]


def read_windows(records: Records) -> ReadWindows:
    logged = records.measurements[records.measurements["name"] == READ_WINDOW]
    if logged.empty:
        raise AnalysisError("No tester has searched for its read window.")
    histories, warnings = [], []
    for labels, rows in groups_of(logged, ["board", "temperature_c", "voltage_v"]):
        widths = rows["value"].fillna(0.0).tolist()
        history = WindowHistory(
            **labels,
            unit=max(rows["unit"]),
            searches=len(widths),
            first_steps=widths[0],
            narrowest_steps=min(widths),
            last_steps=widths[-1],
            last_setting=rows["note"].iloc[-1],
        )
        histories.append(history)
        if history.first_steps - history.narrowest_steps >= _MOVED_STEPS:
            warnings.append(
                f"The read window of board {history.board}{history.condition and ' at '}"
                f"{history.condition} narrowed from {history.first_steps:g} to"
                f" {history.narrowest_steps:g} {history.unit}. Check its cable, sockets and"
                " buffers before taking new failing bits for aging."
            )
    return ReadWindows(histories, tuple(warnings))
