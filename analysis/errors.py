"""The error for data that admits no answer."""


class AnalysisError(ValueError):
    """The input admits no answer. The message says why, in plain words, and what would help."""
