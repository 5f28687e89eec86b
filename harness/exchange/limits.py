"""The largest files that are imported. Fail lists also keep the limits of every table."""

MAX_STDF_BYTES = 2_000_000_000
"""After unpacking."""
MAX_PARTS = 100_000
MAX_RESULTS = 5_000_000
MAX_FAILING_BITS = 50_000_000
MAX_FAIL_LIST_RUNS = 200_000
