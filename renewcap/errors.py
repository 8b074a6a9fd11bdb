"""Errors that reach the user as one short message, without a traceback."""


class RenewcapError(Exception):
    """A failure whose message names its cause and the remedy."""


class InputError(RenewcapError, ValueError):
    """A setting, file or argument that cannot be used."""


class NumericalError(RenewcapError, ArithmeticError):
    """A computation that stopped giving finite numbers."""
