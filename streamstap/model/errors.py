"""The one exception that means "the input is wrong", as opposed to "the program is wrong"."""


class InputError(ValueError):
    """A config, file, message or argument cannot be used. The text is one line that names the cause."""
