"""The one exception for problems that a user can mend."""


class TppquantError(Exception):
    """Bad input, a bad option or a failed write. The message names the file and the cause."""
