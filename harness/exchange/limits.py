"""The largest files and values that are imported. Fail lists also keep every table's limits."""

MAX_STDF_BYTES = 2_000_000_000
"""After unpacking."""
MAX_PARTS = 100_000
MAX_RESULTS = 5_000_000
MAX_FAILING_BITS = 50_000_000
MAX_FAIL_LIST_RUNS = 200_000

CONDITION_RANGES = {"readout_hours": (0, 1e6), "temperature_c": (-200, 400), "voltage_v": (0, 1000)}
