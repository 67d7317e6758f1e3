"""The account of the iterations within one run."""

from dataclasses import dataclass


@dataclass(slots=True)
class Iteration:
    """Each iteration stops at `accuracy`, and adds what it has left to `error`. With 0 it runs to round-off."""

    accuracy: float = 0.0
    error: float = 0.0
    # Whether steps may be taken in a Krylov space, which only bounds the error in the values themselves.
    may_project: bool = False
