"""Sharing each read among all viewers, so that more open pages put no more load on the bench PC."""

import threading
import time
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from typing import Any, TypeVar, cast

Result = TypeVar("Result")

_SHORTEST_KEEP_S = 0.5
# A costly answer is kept for longer, so that no panel takes more than a tenth of a core.
_KEEP_PER_CPU_S = 10.0
_MAX_ENTRIES = 2000


@dataclass
class _Entry:
    lock: threading.Lock = field(default_factory=threading.Lock)
    value: Any = None
    expires_s: float = float("-inf")


class Cache:
    def __init__(self) -> None:
        self._entries: dict[Hashable, _Entry] = {}
        self._lock = threading.Lock()

    def get(self, read: Callable[..., Result], *arguments: Hashable) -> Result:
        """Return `read(*arguments)`, or what it returned a moment ago."""
        with self._lock:
            now_s = time.monotonic()
            for key, old in list(self._entries.items()):
                unwanted = old.expires_s < now_s or len(self._entries) > _MAX_ENTRIES
                if unwanted and not old.lock.locked():
                    del self._entries[key]
            entry = self._entries.setdefault((read, arguments), _Entry())
        with entry.lock:
            if time.monotonic() >= entry.expires_s:
                before_s = time.thread_time()
                entry.value = read(*arguments)
                keep_s = max(_SHORTEST_KEEP_S, _KEEP_PER_CPU_S * (time.thread_time() - before_s))
                entry.expires_s = time.monotonic() + keep_s
            return cast(Result, entry.value)

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
