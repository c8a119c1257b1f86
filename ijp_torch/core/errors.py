"""The exception for mistakes that the user can mend."""


class InputError(ValueError):
    """A file, option or argument is unusable. The message names it and the cause, on one line."""
