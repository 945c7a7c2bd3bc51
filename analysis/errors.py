"""The one exception for bad input."""


class InputError(ValueError):
    """Bad input from a user. The message names the cause and the fix, and needs no traceback."""
