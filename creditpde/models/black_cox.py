"""Black and Cox (1976): Merton's equation, absorbed at V = barrier·exp(−barrier_growth·τ)."""

from dataclasses import dataclass, field

from creditpde import _checks as check
from creditpde.models.curve import Rate, deterministic
from creditpde.models.firm import FirmValueModel
from creditpde.models.parameters import about, optional
from creditpde.models.volatility import Volatility, volatility


@dataclass(frozen=True, kw_only=True)
class BlackCox(FirmValueModel):
    """A firm that defaults when its value first meets a barrier."""

    value: float = field(metadata=about(check.positive, "The firm's value today."))
    sigma: Volatility = field(metadata=about(volatility, "Its volatility."))
    rate: Rate = field(metadata=about(deterministic, "The risk-free rate, or a Curve."))
    face: float | None = field(
        default=None, metadata=about(optional(check.positive), "What is owed at maturity; less is default too.")
    )
    payout: float = field(default=0.0, metadata=about(check.number, "The rate at which the firm pays out."))
    barrier: float = field(metadata=about(check.positive, "The default barrier's level at maturity."))
    barrier_growth: float = field(
        default=0.0, metadata=about(check.number, "The rate at which it rises to that level.")
    )

    def _barrier(self) -> tuple[float, float]:
        return self.barrier, self.barrier_growth
