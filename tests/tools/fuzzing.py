"""The loop of a fuzzer whose every input must be either accepted or refused."""

import itertools
import sys
import time
import traceback
from collections import Counter
from collections.abc import Callable
from pathlib import Path

_SOUND = {"accepted", "refused"}


def fuzz(run_seed: Callable[[int], str], seconds: float = 60, first_seed: float = 0) -> None:
    """Try seeds for this much processor time, and exit with 1 if any had another outcome.

    The first seed of each such outcome is printed. An exception is known by where it was raised.
    """
    seen: Counter[str] = Counter()
    for seed in itertools.count(int(first_seed)):
        if time.process_time() > seconds:
            break
        try:
            found, detail = run_seed(seed), ""
        except Exception as error:
            found = f"raises {type(error).__name__} at {_place(error)}"
            detail = f"{error!a:.400} {' '.join(getattr(error, '__notes__', ()))!a}"
        if found not in _SOUND and not seen[found]:
            print(f"seed {seed}: {found} {detail}", flush=True)
        seen[found] += 1
    print(dict(seen))
    sys.exit(bool(seen.keys() - _SOUND))


def _place(error: Exception) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    ours = [frame for frame in frames if "site-packages" not in frame.filename][-1]
    return f"{Path(ours.filename).name}:{ours.lineno}"
