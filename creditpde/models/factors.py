"""Mean-reverting factors, with drift κ(θ − x)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde.models.curve import Curve, TermRate
from creditpde.models.parameters import Check, about, clean_fields
from creditpde.models.setting import NOTHING, Setting
from creditpde.problems.boundaries import Natural
from creditpde.problems.coefficients import Field, Values, combination
from creditpde.problems.problem import State


class Factor(ABC):
    """`index` is the factor's place among a problem's states, and `pull` is added to its drift."""

    kappa: float
    sigma: float

    def __post_init__(self) -> None:
        clean_fields(self)

    @abstractmethod
    def _state(self, index: int, pull: Field = NOTHING) -> State: ...

    def _level(self, index: int) -> Field:
        return Field.of(lambda states, _: states[index], True, False)

    def _volatility(self, index: int) -> Field:
        return Field("sigma", self.sigma, 0)

    def _duration(self, remaining: Values) -> Values:
        """−∂ ln P/∂r for the zero bond P, which the change to its forward measure needs."""
        return -np.expm1(-self.kappa * remaining) / self.kappa if self.kappa else remaining

    def _dates(self) -> Sequence[float]:
        return ()

    def _is_steady(self) -> bool:
        return True

    def _alone(self) -> Setting:
        """As the short rate of a world with no default."""
        return Setting(
            lambda value, kinks: (self._state(0),),
            self._level(0),
            NOTHING,
            dates=self._dates(),
            stepwise=self._is_steady(),
        )

    def _reverting(self, index: int, level: float, pull: Field) -> Field:
        own = Field.of(lambda states, _: self.kappa * (level - states[index]), True, False) if self.kappa else NOTHING
        return combination((1.0, own), (1.0, pull))


@dataclass(frozen=True)
class Vasicek(Factor):
    """dx = κ(θ − x)dt + σ dW."""

    initial: float = field(metadata=about(check.number, "Its value today."))
    kappa: float = field(metadata=about(check.non_negative, "The speed of mean reversion."))
    theta: float = field(metadata=about(check.number, "The level that it reverts to."))
    sigma: float = field(metadata=about(check.non_negative, "Its volatility."))

    def _state(self, index: int, pull: Field = NOTHING) -> State:
        return State(start=self.initial, drift=self._reverting(index, self.theta, pull), diffusion=self.sigma**2 / 2)


@dataclass(frozen=True)
class CIR(Factor):
    """dx = κ(θ − x)dt + σ√x dW. The Feller condition need not hold."""

    initial: float = field(metadata=about(check.non_negative, "Its value today."))
    kappa: float = field(metadata=about(check.non_negative, "The speed of mean reversion."))
    theta: float = field(metadata=about(check.non_negative, "The level that it reverts to."))
    sigma: float = field(metadata=about(check.non_negative, "Its volatility."))

    def __post_init__(self) -> None:
        for name in ("initial", "theta"):
            check.non_negative(f"{name} of a CIR factor", getattr(self, name))
        super().__post_init__()

    def _state(self, index: int, pull: Field = NOTHING) -> State:
        drift = self._reverting(index, self.theta, pull)
        if self.sigma == 0:
            return State(start=self.initial, drift=drift, diffusion=0.0)
        diffusion = Field.of(lambda states, _: self.sigma**2 / 2 * states[index], True, False)
        return State(start=self.initial, drift=drift, diffusion=diffusion, lower=Natural(0.0))

    def _volatility(self, index: int) -> Field:
        return Field.of(lambda states, _: self.sigma * np.sqrt(states[index]), True, False) if self.sigma else NOTHING

    def _duration(self, remaining: Values) -> Values:
        root = math.hypot(self.kappa, math.sqrt(2) * self.sigma)
        if root == 0:
            return remaining
        grown = -np.expm1(-root * remaining)
        return 2 * grown / (2 * root + (self.kappa - root) * grown)  # type: ignore[no-any-return]


def curve_or_number(name: str, value: Any) -> Curve | float:
    return value if isinstance(value, Curve) else check.number(name, value)


@dataclass(frozen=True)
class HullWhite(Factor):
    """A Vasicek rate whose level moves so that it reprices `curve` (Hull and White, 1990).

    The state is the rate less the change since today in its mean, so today it is the rate itself.
    """

    curve: Curve | float = field(metadata=about(curve_or_number, "Today's zero curve."))
    kappa: float = field(metadata=about(check.non_negative, "The speed of mean reversion."))
    sigma: float = field(metadata=about(check.non_negative, "Its volatility."))

    @property
    def initial(self) -> float:
        return float(TermRate(self.curve).at(0.0))

    def _state(self, index: int, pull: Field = NOTHING) -> State:
        return State(start=self.initial, drift=self._reverting(index, self.initial, pull), diffusion=self.sigma**2 / 2)

    def _level(self, index: int) -> Field:
        curve, initial = TermRate(self.curve), self.initial
        return Field.of(
            lambda states, t: states[index] + (curve.at(t) - initial + (self.sigma * self._duration(t)) ** 2 / 2),
            True,
            True,
        )

    def _dates(self) -> Sequence[float]:
        return TermRate(self.curve).dates

    def _is_steady(self) -> bool:
        return False


def factor_of(*kinds: type[Factor]) -> Check:
    def clean(name: str, value: Any) -> Any:
        names = " or ".join(f"{kind.__name__}(...)" for kind in kinds)
        return check.instance(name, value, kinds, f"{names}; for a constant, give it sigma 0")  # type: ignore[arg-type]

    return clean
