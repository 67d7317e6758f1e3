"""What a claim pays, in the terms that every model understands."""

from collections.abc import Callable
from typing import Any, NamedTuple


class Flows(NamedTuple):
    """Payments that stop at default, and what default itself leaves."""

    # At maturity.
    final: float = 0.0
    # Per year, continuously: a fixed amount, and a multiple of the short rate.
    running: float = 0.0
    floating: float = 0.0
    # (time, amount) before maturity.
    coupons: tuple[tuple[float, float], ...] = ()
    # At default: cash at once, risk-free copies of the payments still due, or a part of the claim's own value.
    at_default: float = 0.0
    treasury: float = 0.0
    kept: float | None = None
    # Without discounting, the value is a probability.
    discounted: bool = True
    # Multiplies what default leaves: a function of the model's states, the time or both.
    varying: Callable[..., Any] | None = None

    @property
    def only_at_maturity(self) -> bool:
        return not (self.running or self.floating or self.coupons)


SURVIVAL = Flows(final=1.0, discounted=False)
DEFAULT = Flows(at_default=1.0, discounted=False)
ZERO = Flows(final=1.0)
CASH_AT_DEFAULT = Flows(at_default=1.0)
