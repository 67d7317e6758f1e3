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
    """Default at a barrier, with a Gaussian short rate that is correlated with the firm."""

    value: float = field(metadata=about(check.positive, "The firm's value today."))
    sigma: float = field(metadata=about(constant_volatility, "Its volatility."))
    rate: Vasicek | HullWhite = field(
        metadata=about(
            factor_of(Vasicek, HullWhite), "Vasicek(initial, kappa, theta, sigma) or HullWhite(curve, kappa, sigma)."
        )
    )
    rho: float = field(metadata=about(correlation, "The correlation of the firm with the rate."))
    barrier: float = field(metadata=about(check.positive, "The default barrier."))
    payout: float = field(default=0.0, metadata=about(check.number, "The rate at which the firm pays out."))

    def _barrier(self) -> tuple[float, float]:
        return self.barrier, 0.0

    def _payout(self) -> float:
        return self.payout
