"""Conditions at the ends of a state's range.

A `value` is a number or a function of the other states and optionally the time: f(t) in one dimension.
"""

from dataclasses import KW_ONLY, dataclass
from typing import TypeAlias

from creditpde import _checks as check
from creditpde.errors import InputError
from creditpde.problems.coefficients import Coefficient


@dataclass(frozen=True)
class Dirichlet:
    """u = value: the state stops here.

    If u − value behaves as distance^exponent near the boundary, say so and the grid is graded for it.
    """

    at: float
    value: Coefficient = 0.0
    _: KW_ONLY
    exponent: float | None = None

    def __post_init__(self) -> None:
        check.store(self, "at", check.number("at", self.at))
        if self.exponent is not None:
            check.store(self, "exponent", check.positive("exponent", self.exponent))


@dataclass(frozen=True)
class Neumann:
    """u_x = value."""

    at: float
    value: Coefficient = 0.0

    def __post_init__(self) -> None:
        check.store(self, "at", check.number("at", self.at))


@dataclass(frozen=True)
class Robin:
    """alpha·u + beta·u_x = value."""

    at: float
    value: Coefficient = 0.0
    _: KW_ONLY
    alpha: float
    beta: float

    def __post_init__(self) -> None:
        for name in ("at", "alpha", "beta"):
            check.store(self, name, check.number(name, getattr(self, name)))
        if self.beta == 0:
            raise InputError("beta is 0, which fixes the value: use Dirichlet(at, value / alpha)")


@dataclass(frozen=True)
class Natural:
    """No condition: the diffusion vanishes here, the drift does not point out, and the equation holds."""

    at: float

    def __post_init__(self) -> None:
        check.store(self, "at", check.number("at", self.at))


Boundary: TypeAlias = Dirichlet | Neumann | Robin | Natural


def robin_form(boundary: Dirichlet | Neumann | Robin) -> tuple[float, float]:
    """The alpha and beta that state this condition."""
    if isinstance(boundary, Dirichlet):
        return 1.0, 0.0
    return (0.0, 1.0) if isinstance(boundary, Neumann) else (boundary.alpha, boundary.beta)
