"""A factor as one of a problem's states."""

import math
from collections.abc import Sequence

import numpy as np

from creditpde.market.curves import TermRate
from creditpde.market.factors import CIR, Factor, HullWhite, Vasicek
from creditpde.problems.boundaries import Natural
from creditpde.problems.coefficients import NOTHING, Field, Values, combination
from creditpde.problems.state import State


class Process:
    """A Gaussian factor that reverts to `mean`. `index` is its place among the states."""

    # The times at which its level jumps, and whether that level ignores the time.
    dates: Sequence[float] = ()
    steady = True

    def __init__(self, factor: Vasicek | CIR | HullWhite, index: int, mean: float) -> None:
        self.initial, self.kappa, self.sigma = factor.initial, factor.kappa, factor.sigma
        self.index, self.mean = index, mean

    def state(self, pull: Field = NOTHING) -> State:
        """`pull` is added to its drift."""
        return State(start=self.initial, drift=self._drift(pull), diffusion=self.sigma**2 / 2)

    def level(self) -> Field:
        return Field.of(lambda states, _: states[self.index], True, False)

    def volatility(self) -> Field:
        return Field("sigma", self.sigma, 0)

    def duration(self, remaining: Values) -> Values:
        """−∂ ln P/∂r for the zero bond P, which the change to its forward measure needs."""
        return -np.expm1(-self.kappa * remaining) / self.kappa if self.kappa else remaining

    def _drift(self, pull: Field) -> Field:
        own = Field.of(lambda states, _: self.kappa * (self.mean - states[self.index]), True, False)
        return combination((1.0, own if self.kappa else NOTHING), (1.0, pull))


class _SquareRoot(Process):
    def state(self, pull: Field = NOTHING) -> State:
        if self.sigma == 0:
            return super().state(pull)
        diffusion = Field.of(lambda states, _: self.sigma**2 / 2 * states[self.index], True, False)
        return State(start=self.initial, drift=self._drift(pull), diffusion=diffusion, lower=Natural(0.0))

    def volatility(self) -> Field:
        return (
            Field.of(lambda states, _: self.sigma * np.sqrt(states[self.index]), True, False) if self.sigma else NOTHING
        )

    def duration(self, remaining: Values) -> Values:
        root = math.hypot(self.kappa, math.sqrt(2) * self.sigma)
        if root == 0:
            return remaining
        grown = -np.expm1(-root * remaining)
        return 2 * grown / (2 * root + (self.kappa - root) * grown)  # type: ignore[no-any-return]


class _Fitted(Process):
    steady = False

    def __init__(self, factor: HullWhite, index: int) -> None:
        super().__init__(factor, index, factor.initial)
        self.curve = TermRate(factor.curve)
        self.dates = self.curve.dates

    def level(self) -> Field:
        def rate(states: Sequence[Values], t: Values) -> Values:
            return states[self.index] + (self.curve.at(t) - self.initial + (self.sigma * self.duration(t)) ** 2 / 2)

        return Field.of(rate, True, True)


def process(factor: Factor, index: int = 0) -> Process:
    if isinstance(factor, HullWhite):
        return _Fitted(factor, index)
    assert isinstance(factor, Vasicek | CIR)
    return (_SquareRoot if isinstance(factor, CIR) else Process)(factor, index, factor.theta)
