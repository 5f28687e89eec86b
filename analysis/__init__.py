"""Reliability statistics and plots on arrays and data frames."""
