"""The error that a user can cure."""


class InputError(Exception):
    """Bad input. The message names the file, the place and the cure; the exit status is 2."""
