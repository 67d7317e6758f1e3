"""Longstaff and Schwartz (1995), on x = ln(V/barrier) and r, absorbed at x = 0:

u_τ = σ²u_xx/2 + ρση·u_xr + η²u_rr/2 + (r − payout − σ²/2)u_x + κ(θ − r)u_r − r·u
"""

from dataclasses import dataclass, field

from creditpde import _checks as check
from creditpde._parameters import about, correlation
from creditpde.market.factors import HullWhite, Vasicek, factor_of
from creditpde.market.volatility import constant_volatility
from creditpde.models.families.firm_and_rate import FirmAndRate


@dataclass(frozen=True, kw_only=True)
class LongstaffSchwartz(FirmAndRate):
    """A firm with a default barrier and a Gaussian short rate (Longstaff and Schwartz, 1995).

    It is solved on the grid of both states. With x = ln(V/barrier) > 0, the rate's volatility η and the time to
    maturity τ, a claim solves::

        u_τ = σ²·u_xx/2 + ρση·u_xr + η²·u_rr/2 + (r − payout − σ²/2)·u_x + κ(θ − r)·u_r − r·u

    Examples
    --------
    >>> import creditpde as cp
    >>> rate = cp.Vasicek(initial=0.04, kappa=1, theta=0.06, sigma=0.001**0.5)
    >>> firm = cp.LongstaffSchwartz(value=1.5, barrier=1, sigma=0.2, rate=rate, rho=-0.25)
    >>> round(firm.price(cp.ZeroBond(5)), 5)
    0.57517
    """

    value: float = field(metadata=about(check.positive))
    sigma: float = field(metadata=about(constant_volatility))
    rate: Vasicek | HullWhite = field(
        metadata=about(
            factor_of(Vasicek, HullWhite),
            "The short rate, as `Vasicek(initial, kappa, theta, sigma)` or `HullWhite(curve, kappa, sigma)`.",
        )
    )
    rho: float = field(metadata=about(correlation))
    barrier: float = field(metadata=about(check.positive))
    payout: float = field(default=0.0, metadata=about(check.number))

    def _barrier(self) -> tuple[float, float]:
        return self.barrier, 0.0

    def _payout(self) -> float:
        return self.payout
