"""Reliability statistics and plots on arrays and data frames.

A module is public if it has an `__all__`, and only the names in that list are.
"""
