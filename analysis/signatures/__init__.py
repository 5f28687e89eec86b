"""What the addresses of failing bits say about their cause.

Every function takes a frame with the columns of the `bit_failures` view, or a `FailLog` made from
one, which saves indexing a long log more than once. Only `row_addr` and `col_addr` are required.
Leave out retention runs, whose failures are provoked on purpose.
"""

from analysis.signatures.history import BitHistories, Transitions, bit_histories, device_transitions
from analysis.signatures.log import FailLog
from analysis.signatures.modes import MODES, Signatures, count_by_mode, find_signatures
from analysis.signatures.spatial import (
    Concentration,
    Randomness,
    Tally,
    concentration,
    spatial_randomness,
)

__all__ = [
    "MODES",
    "BitHistories",
    "Concentration",
    "FailLog",
    "Randomness",
    "Signatures",
    "Tally",
    "Transitions",
    "bit_histories",
    "concentration",
    "count_by_mode",
    "device_transitions",
    "find_signatures",
    "spatial_randomness",
]
