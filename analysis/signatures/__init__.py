"""What the addresses of failing bits say about their cause.

`bit_failures` is a frame with the columns of the view of that name, of which only `row_addr` and
`col_addr` are required. Leave out retention runs, whose failures are provoked on purpose.
"""

from analysis.signatures.history import BitHistories, Transitions, bit_histories, device_transitions

# The names imported `as` themselves serve the harness, and are not public.
from analysis.signatures.log import FailLog as FailLog
from analysis.signatures.modes import MODES as MODES
from analysis.signatures.modes import Signatures, count_by_mode, find_signatures
from analysis.signatures.spatial import Concentration, Randomness, concentration, spatial_randomness
from analysis.signatures.spatial import Tally as Tally

__all__ = [
    "BitHistories",
    "Concentration",
    "Randomness",
    "Signatures",
    "Transitions",
    "bit_histories",
    "concentration",
    "count_by_mode",
    "device_transitions",
    "find_signatures",
    "spatial_randomness",
]
