"""Results in and out: STDF, fail lists, CSV and xlsx."""
