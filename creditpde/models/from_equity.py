"""The firm's value and volatility that give its equity's, by two nested bracketed solves on the grid."""

import dataclasses
import math
from typing import TypeVar

from creditpde import _checks as check
from creditpde.errors import InputError
from creditpde.models.claims import Option
from creditpde.models.firm import FirmValueModel
from creditpde.models.roots import bracket
from creditpde.models.volatility import constant_volatility
from creditpde.solvers.solve import Goal

M = TypeVar("M", bound=FirmValueModel)


def matching_equity(template: M, equity: float, equity_sigma: float, maturity: float) -> M:
    from scipy.optimize import brentq

    equity, target = check.positive("equity", equity), constant_volatility("equity_sigma", equity_sigma)
    call = Option("call", template._face("equity"), check.positive("maturity", maturity))
    barrier, growth = template._barrier()
    floor = (barrier or 0.0) * math.exp(-growth * maturity)

    def price(firm: M, orders: tuple[int, ...] = ()) -> float:
        tol = max(1e-10 * min(equity / firm.value, 1.0), 3e-13) * (30 if orders else 1)
        return float(firm._price(call, Goal.of(tol, None, None, firm.value ** -len(orders)).leniently(), orders).value)

    def firm_at(sigma: float) -> M:
        def excess(cushion: float) -> float:
            return price(dataclasses.replace(template, value=floor + cushion, sigma=sigma)) / equity - 1

        ends = bracket(excess, equity + max(call.strike - floor, 0.0), 2.0)
        if ends is None:
            raise InputError(f"equity is {equity:g}, which no firm's value gives at a volatility of {sigma:.3g}")
        return dataclasses.replace(template, value=floor + brentq(excess, *ends, xtol=1e-300, rtol=1e-13), sigma=sigma)

    def too_wild(sigma: float) -> float:
        if sigma < 1e-8 * target:
            raise InputError(
                f"equity_sigma is {target:g}, but equity of {equity:g} is more volatile than that at any volatility of "
                "the firm, so near its barrier: check the barrier and the face"
            )
        firm = firm_at(sigma)
        return sigma * firm.value * price(firm, (1,)) / (equity * target) - 1

    # Leverage only adds volatility, so the search starts at the equity's own.
    ends = bracket(too_wild, target, 2.0)
    if ends is None:
        raise InputError(f"equity_sigma is {target:g}, which no volatility of the firm gives")
    return firm_at(brentq(too_wild, *ends, xtol=1e-300, rtol=1e-11))
