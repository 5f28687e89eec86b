"""Keeping text in a CSV file from being run as a formula."""

_FORMULA_STARTS = "-=+@\t\r\n"


def guard_sql(column: str) -> str:
    """Return SQL for one of our columns, with an apostrophe before what looks like a formula."""
    return (
        f"iif({column} GLOB '[{_FORMULA_STARTS}]*' AND typeof({column}) = 'text', "
        f"'''' || {column}, {column})"
    )


def unguarded(text: str) -> str:
    return text[1:] if len(text) > 1 and text[0] == "'" and text[1] in _FORMULA_STARTS else text
