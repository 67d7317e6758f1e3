"""Madan, Carr and Chang (1998): ln V is a Brownian motion with drift θ and volatility σ on a gamma clock.

Its Lévy density is exp(−|y|/scale)/(ν|y|), with one scale for falls and one for rises.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from creditpde import _checks as check
from creditpde._parameters import about
from creditpde.errors import InputError
from creditpde.market.volatility import constant_volatility
from creditpde.models.families.jump_firm import JumpFirm
from creditpde.problems.jumps import Jumps

# Beyond this many scales, the jumps that are left out matter less than round-off.
_SCALES = 36.0


@dataclass(frozen=True, kw_only=True)
class VarianceGamma(JumpFirm):
    """A firm that moves only by jumps, so that even short debt has a spread (Madan, Carr and Chang, 1998).

    Its logarithm is a Brownian motion that runs on a gamma clock G, with mean t and variance ν·t::

        ln(V_t/V_0) = (r − payout + ω)·t + θ·G_t + σ·W(G_t),    ω = ln(1 − θν − σ²ν/2)/ν

    Examples
    --------
    >>> import creditpde as cp
    >>> firm = cp.VarianceGamma(value=1, face=0.75, sigma=0.25, nu=0.15, theta=-0.33, rate=0)
    >>> round(1e4 * firm.spread([0, 1, 5]))  # in basis points
    array([ 68., 289., 312.])
    """

    sigma: float = field(
        metadata=about(
            constant_volatility, "The volatility per √year of the Brownian motion that runs on the gamma clock."
        )
    )
    nu: float = field(metadata=about(check.positive))
    theta: float = field(
        metadata=about(check.number, "The drift per year of that Brownian motion, which sets the skew.")
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self._strain() >= 1:
            raise InputError(
                f"theta·nu + sigma²·nu/2 is {self._strain():.4g}, so the firm's value has no mean and no martingale "
                "correction exists: it must be below 1"
            )

    def _strain(self) -> float:
        return (self.theta + self.sigma**2 / 2) * self.nu

    def _correction(self) -> float:
        return math.log1p(-self._strain()) / self.nu

    def _jumps(self, per_unit: bool) -> Jumps:
        product = self.sigma**2 * self.nu / 2
        larger = math.sqrt((self.theta * self.nu / 2) ** 2 + product) + abs(self.theta) * self.nu / 2
        down, up = (larger, product / larger) if self.theta < 0 else (product / larger, larger)
        if per_unit:
            down, up = down / (1 + down), up / (1 - up)
        return Jumps(
            density=lambda y: np.exp(-np.abs(y) / np.where(y < 0, down, up)) / np.abs(y),
            support=(-_SCALES * down, _SCALES * up),
            intensity=1 / self.nu,
        )
