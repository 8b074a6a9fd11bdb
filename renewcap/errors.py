"""Errors that reach the user as one short message, without a traceback."""


class RenewcapError(Exception):
    """A failure whose message names its cause and the remedy."""


class InputError(RenewcapError, ValueError):
    """A setting, file or argument that cannot be used."""


class SettingError(InputError):
    """A setting that cannot be used. `key` is its dotted name, by which its line in a file can be found."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class NumericalError(RenewcapError, ArithmeticError):
    """A computation that stopped giving finite numbers."""
