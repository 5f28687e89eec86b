"""A campaign's results for people: one HTML file, or a summary in the terminal."""

from harness.report.page import write_report

__all__ = ["write_report"]
