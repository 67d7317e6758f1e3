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
    """A firm that defaults when its cash flow no longer covers its coupon (Kim, Ramaswamy and Sundaresan, 1993).

    The short rate is a CIR factor that is correlated with the assets::

        dV/V = (r − payout)·dt + σ·dW,    dr = κ(θ − r)·dt + η√r·dZ,    default at V = coupon/payout

    Examples
    --------
    >>> import creditpde as cp
    >>> rate = cp.CIR(0.09, 0.5, 0.09, 0.078)
    >>> firm = cp.KimRamaswamySundaresan(value=2, coupon=0.05, payout=0.05, sigma=0.15, rate=rate, rho=-0.2)
    >>> round(firm.survival(5), 4)
    0.9865
    """

    value: float = field(metadata=about(check.positive))
    sigma: float = field(metadata=about(constant_volatility))
    rate: CIR = field(metadata=about(factor_of(CIR), "The short rate, as `CIR(initial, kappa, theta, sigma)`."))
    rho: float = field(metadata=about(correlation))
    coupon: float = field(metadata=about(check.positive, "What the firm owes per year, in money."))
    payout: float = field(metadata=about(check.positive, "The firm's cash flow per year, as a part of its value."))

    def _barrier(self) -> tuple[float, float]:
        return self.coupon / self.payout, 0.0

    def _payout(self) -> float:
        return self.payout
