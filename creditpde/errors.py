"""The exceptions and the warning that creditpde raises."""

from typing import Any


class CreditPDEError(Exception):
    """Base of every error that creditpde raises."""


class InputError(CreditPDEError, ValueError):
    """An argument is unusable. The message names it, its value and the fix."""


class ToleranceError(CreditPDEError):
    """The tolerance was not reached.

    Parameters
    ----------
    message
        It says where, and what may help.
    best
        The closest `Result` that was found, with its error estimate.
    cause
        "instability", "round-off", "unresolved feature", "work limit" or "fixed method".
    """

    def __init__(self, message: str, best: Any = None, *, cause: str = "unresolved feature") -> None:
        super().__init__(message)
        self.best, self.cause = best, cause


class ModelWarning(UserWarning):
    """A value is right for the model, but the model makes no economic sense, or it is not the whole answer."""


class AccuracyWarning(UserWarning):
    """A discretisation fixed by `method=` gave a value with no correct digit, or a default accuracy was missed."""
