"""What a person may answer for an instrument that is worked by hand."""

from collections.abc import Callable

YES = ("yes", "y", "ok", "done")
NO = ("n", "no")
TRIES = 3
"""How often a question is put before an answer that is neither counts as a no."""


def is_confirmed(ask: Callable[[str], str], question: str) -> bool:
    """Put a question until the answer is a yes or a no."""
    for _ in range(TRIES):
        answer = ask(question).strip().lower()
        if answer in YES or answer in NO:
            return answer in YES
    return False
