"""The error for data that admits no answer."""

__all__ = ["AnalysisError"]


class AnalysisError(ValueError):
    """The input admits no answer. The message says why, in plain words, and what would help."""
