"""Mean-reverting factors, with drift κ(θ − x)."""

from dataclasses import dataclass, field
from typing import Any

from creditpde import _checks as check
from creditpde._parameters import Check, about, clean_fields
from creditpde.market.curves import Curve, Rate, TermRate, deterministic


class Factor:
    """A factor's parameters. `process` turns them into a state."""

    kappa: float
    sigma: float

    def __post_init__(self) -> None:
        clean_fields(self)


@dataclass(frozen=True)
class Vasicek(Factor):
    """A Gaussian factor that reverts to a mean (Vasicek, 1977).

    It follows::

        dx = κ(θ − x)·dt + σ·dW
    """

    initial: float = field(metadata=about(check.number, "The factor's value today, such as 0.04 for a rate of 4%."))
    kappa: float = field(metadata=about(check.non_negative, "The speed κ of mean reversion, per year."))
    theta: float = field(metadata=about(check.number, "The level θ that the factor reverts to, in its own unit."))
    sigma: float = field(metadata=about(check.non_negative, "The factor's absolute volatility per √year."))


@dataclass(frozen=True)
class CIR(Factor):
    """A square-root factor that reverts to a mean, and is never negative (Cox, Ingersoll and Ross, 1985).

    The Feller condition need not hold. It follows::

        dx = κ(θ − x)·dt + σ√x·dW
    """

    initial: float = field(
        metadata=about(check.non_negative, "The factor's value today, such as 0.04 for a rate of 4%.")
    )
    kappa: float = field(metadata=about(check.non_negative, "The speed κ of mean reversion, per year."))
    theta: float = field(metadata=about(check.non_negative, "The level θ that the factor reverts to, in its own unit."))
    sigma: float = field(metadata=about(check.non_negative, "The σ in the factor's volatility σ√x per √year."))

    def __post_init__(self) -> None:
        for name in ("initial", "theta"):
            check.non_negative(f"{name} of a CIR factor", getattr(self, name))
        super().__post_init__()


def curve_or_number(name: str, value: Any) -> Curve | float:
    return value if isinstance(value, Curve) else check.number(name, value)


@dataclass(frozen=True)
class HullWhite(Factor):
    """A Vasicek rate whose level moves so that it reprices today's curve (Hull and White, 1990).

    The state of a solution is the rate less the change since today in its mean, so today it is the rate itself. The
    rate follows::

        dr = κ(θ(t) − r)·dt + σ·dW
    """

    curve: Curve | float = field(
        metadata=about(curve_or_number, "Today's zero curve: a `Curve`, or a number for a flat one.")
    )
    kappa: float = field(metadata=about(check.non_negative, "The speed κ of mean reversion, per year."))
    sigma: float = field(metadata=about(check.non_negative, "The short rate's absolute volatility per √year."))

    @property
    def initial(self) -> float:
        """Today's short rate, per year."""
        return float(TermRate(self.curve).at(0.0))


def factor_of(*kinds: type[Factor]) -> Check:
    def clean(name: str, value: Any) -> Any:
        names = " or ".join(f"{kind.__name__}(...)" for kind in kinds)
        return check.instance(name, value, kinds, f"{names}; for a constant, give it sigma 0")  # type: ignore[arg-type]

    return clean


def short_rate(name: str, value: Any) -> Rate | Factor:
    return value if isinstance(value, Factor) else deterministic(name, value)
