"""Merton (1976) and Zhou (2001): a diffusing firm whose value also jumps by lognormal factors."""

import math
from dataclasses import dataclass, field

import numpy as np

from creditpde import _checks as check
from creditpde._parameters import about, correlation
from creditpde.market.volatility import constant_volatility
from creditpde.models.families.jump_firm import JumpFirm
from creditpde.problems.jumps import Jumps

_DEVIATIONS = 8.5


@dataclass(frozen=True, kw_only=True)
class JumpDiffusion(JumpFirm):
    """A diffusing firm with lognormal jumps (Merton, 1976). With a barrier it is Zhou's (2001) model.

    The jumps Y are normal, and arrive at the rate λ = `intensity`::

        dV/V = (r − payout − λ·E[exp(Y) − 1])·dt + σ·dW + (exp(Y) − 1)·dN

    Examples
    --------
    >>> import creditpde as cp
    >>> jumps = {"intensity": 0.2, "jump_mean": -0.3, "jump_sigma": 0.2}
    >>> round(cp.JumpDiffusion(value=100, barrier=60, sigma=0.2, rate=0.05, **jumps).survival(5), 4)
    0.7112
    """

    sigma: float = field(
        metadata=about(constant_volatility, "The volatility of the firm's assets between jumps, per √year.")
    )
    intensity: float = field(metadata=about(check.non_negative))
    jump_mean: float = field(metadata=about(lambda n, v: check.between(n, v, -20, 5)))
    jump_sigma: float = field(metadata=about(lambda n, v: check.between(n, v, 0, 3)))
    rho: float = field(
        default=0.0,
        metadata=about(correlation, "The correlation of the firm's diffusion with a random short rate, from -1 to 1."),
    )

    def _correlation(self) -> float:
        return self.rho

    def _diffusion(self) -> float:
        return self.sigma**2 / 2

    def _correction(self) -> float:
        return -self.intensity * math.expm1(self.jump_mean + self.jump_sigma**2 / 2)

    def _jumps(self, per_unit: bool) -> Jumps:
        deviation = self.jump_sigma
        mean = self.jump_mean + per_unit * deviation**2
        intensity = self.intensity - per_unit * self._correction()
        if deviation < 1e-7:
            return Jumps(size=mean, intensity=intensity)
        return Jumps(
            density=lambda y: np.exp(-(((y - mean) / deviation) ** 2) / 2) / (deviation * math.sqrt(2 * math.pi)),
            support=(mean - _DEVIATIONS * deviation, mean + _DEVIATIONS * deviation),
            intensity=intensity,
        )
