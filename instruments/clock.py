"""Real, sped-up and virtual time behind one interface."""

import time
from typing import Protocol


class Clock(Protocol):
    def now_s(self) -> float:
        """Monotonic seconds from an arbitrary origin. Every duration comes from this."""

    def utc_s(self) -> float:
        """Unix time, for time stamps only."""

    def sleep(self, duration_s: float) -> None: ...


class RealClock:
    """The host's time, optionally sped up to match a served simulation."""

    def __init__(self, speed: float = 1.0) -> None:
        self.speed = speed
        # On Windows before Python 3.13, monotonic() ticks too coarsely for an instrument's pacing.
        self._origin_s = time.perf_counter()

    def now_s(self) -> float:
        return (time.perf_counter() - self._origin_s) * self.speed

    def utc_s(self) -> float:
        return time.time()

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0) / self.speed)


class VirtualClock:
    """Time that passes only when someone sleeps."""

    def __init__(self, now_s: float = 0.0, origin_utc_s: float | None = None) -> None:
        self._now_s = now_s
        self.origin_utc_s = time.time() - now_s if origin_utc_s is None else origin_utc_s

    def now_s(self) -> float:
        return self._now_s

    def utc_s(self) -> float:
        return self.origin_utc_s + self._now_s

    def sleep(self, duration_s: float) -> None:
        if duration_s > 0:
            self._now_s += duration_s


def to_local(utc_s: float) -> int:
    """Return seconds since 1970 by this computer's wall clock, which is how STDF counts time."""
    return int(utc_s) + time.localtime(utc_s).tm_gmtoff


def from_local(local_s: int) -> int:
    """Undo `to_local`. Of an hour that the clocks repeat, either may come back."""
    guess_s = max(0, 2 * local_s - to_local(local_s))
    return max(0, local_s - time.localtime(guess_s).tm_gmtoff)
