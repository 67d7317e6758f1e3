"""Kim, Ramaswamy and Sundaresan (1993), on x = ln(V·payout/coupon) and r, absorbed at x = 0:

u_τ = σ²u_xx/2 + ρση√r·u_xr + η²r·u_rr/2 + (r − payout − σ²/2)u_x + κ(θ − r)u_r − r·u
"""

from dataclasses import dataclass, field

from creditpde import _checks as check
from creditpde._parameters import about, correlation
from creditpde.market.factors import CIR, factor_of
from creditpde.market.volatility import constant_volatility
from creditpde.models.families.firm_and_rate import FirmAndRate


@dataclass(frozen=True, kw_only=True)
class KimRamaswamySundaresan(FirmAndRate):
    """Default when the firm's cash flow no longer covers its coupon, with a CIR short rate."""

    value: float = field(metadata=about(check.positive, "The firm's value today."))
    sigma: float = field(metadata=about(constant_volatility, "Its volatility."))
    rate: CIR = field(metadata=about(factor_of(CIR), "CIR(initial, kappa, theta, sigma)."))
    rho: float = field(metadata=about(correlation, "The correlation of the firm with the rate."))
    coupon: float = field(metadata=about(check.positive, "What the firm owes a year, in money."))
    payout: float = field(metadata=about(check.positive, "Its cash flow a year, as a part of its value."))

    def _barrier(self) -> tuple[float, float]:
        return self.coupon / self.payout, 0.0

    def _payout(self) -> float:
        return self.payout
