"""Counting what an STDF file holds as it is read, to stop at the limits."""

from harness.exchange import limits


class TooLarge(Exception):
    """The limit that was passed, in words. The reader adds the place."""


class Tally:
    def __init__(self) -> None:
        self._parts = self._results = self._bits = 0

    def add(self, parts: int = 0, results: int = 0, bits: int = 0) -> None:
        self._parts += parts
        self._results += results
        self._bits += bits
        if self._parts > limits.MAX_PARTS:
            raise TooLarge(f"{limits.MAX_PARTS:,} parts")
        if self._results > limits.MAX_RESULTS:
            raise TooLarge(f"{limits.MAX_RESULTS:,} results")
        if self._bits > limits.MAX_FAILING_BITS:
            raise TooLarge(f"{limits.MAX_FAILING_BITS:,} failing bits")
