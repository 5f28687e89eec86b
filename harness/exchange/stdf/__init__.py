"""STDF V4: its records, an ATE's datalog, and our own export."""
