"""The coupon, and the principal at par, that maximise a levered firm's value. The search is along ln(coupon)."""

import contextlib
import math
from collections import deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError, ToleranceError
from creditpde.models.levered.choice import DefaultChoice
from creditpde.models.levered.claims import Financing, FirmClaims
from creditpde.pricing.endogenous.best_structure import CapitalStructure, best_structure
from creditpde.pricing.equation import PricingEquation
from creditpde.pricing.spreads import today
from creditpde.solvers import Goal, Result, missed

# The search starts at this part of the unlevered value a year, and moves by this much, at most so often.
_FIRST_COUPON, _STRIDE, _MOST_STRIDES = 0.02, 0.35, 30
# Its tolerance; and the share of the one that is asked for which the solves near the best get, at first and
# if that will not do.
_ROUGH, _NEAR_THE_BEST, _IF_FLAT = 1e-4, 5e-3, 1e-4
_WIDTH, _MOST_SECANTS, _CLEAR = 0.12, 25, 4.0
# The first guess at a principal, for each unit of coupon; and how many results the later ones are drawn through.
_FIRST_PRINCIPAL, _EXTRAPOLATED = 10.0, 5


def optimum(equation: PricingEquation, terms: Financing, goal: Goal) -> CapitalStructure:
    if terms.tax == 0:
        raise InputError("tax is 0, so debt adds nothing and the best is to have none")
    if callable(terms.coupon):
        raise InputError("coupon is a function, and optimal_structure() chooses a fixed one: pass a number")
    if equation.dynamics.start_density is not None:
        raise InputError("start_density is given, but a firm chooses its structure knowing its state: leave it out")
    unit = FirmClaims(equation, terms).unlevered().value
    at_par = _AtPar(equation, terms, Goal.of(_ROUGH, None, None))
    centre = _first_peak(lambda x: at_par.firm_value(math.exp(x)), math.log(_FIRST_COUPON * unit))

    def near_the_best(share: float) -> CapitalStructure:
        at_par.goal = Goal.of(share * goal.tol, None, None)
        return best_structure(at_par, centre, _WIDTH, replace(goal, unit=unit))

    with contextlib.suppress(ToleranceError):
        return near_the_best(_NEAR_THE_BEST)
    return near_the_best(_IF_FLAT)


def _first_peak(value: Callable[[float], float], x: float) -> float:
    """That of the parabola through the best of some evenly spaced points and its neighbours."""
    values = [value(x), value(x + _STRIDE)]
    way = 1 if values[1] > values[0] else -1
    x, values = x + _STRIDE * (way > 0), values[::way]
    for _ in range(_MOST_STRIDES):
        values.append(value(x + way * _STRIDE))
        before, best, after = values[-3:]
        if after < best:
            return x + way * _STRIDE * (after - before) / (2 * (2 * best - before - after))
        x += way * _STRIDE
    raise InputError(
        f"the firm's value keeps rising as its debt {'grows' if way > 0 else 'shrinks'}, so there is no optimum to find"
    )


class _AtPar:
    """Each search for a principal starts from what the last ones found."""

    def __init__(self, equation: PricingEquation, terms: Financing, goal: Goal) -> None:
        self.equation, self.terms, self.goal = equation, terms, goal
        # The logarithms of the latest coupons and of their principals, and how the gap to par changed with the last.
        self.found, self.slope = deque[tuple[float, float]](maxlen=_EXTRAPOLATED), -1.0

    def __call__(self, logarithms: Array) -> list[Result]:
        """The fields of `CapitalStructure`, for these logarithms of the coupon."""
        rows = [self._fields(math.exp(x)) for x in logarithms.tolist()]
        return [
            Result([each.value for each in field], [each.error for each in field]) for field in zip(*rows, strict=True)
        ]

    def firm_value(self, coupon: float) -> float:
        sheet = (choice := self._at_par(coupon)[0]).sheet
        if choice.goal.misses:
            raise missed(f" for a coupon of {coupon:.4g}", sheet.debt.error, choice.goal.misses[0], None)
        return float(sheet.equity.value + sheet.debt.value)

    def _fields(self, coupon: float) -> list[Result]:
        choice, doubt = self._at_par(coupon)
        sheet = choice.sheet
        debt, firm = sheet.debt + doubt, sheet.equity + sheet.debt + doubt
        rate = today(self.equation, self.equation.short_rate())
        return [
            debt,
            Result(coupon),
            choice.boundaries[choice.claims.today] + doubt,
            firm,
            debt / firm,
            coupon / debt - rate,
        ]

    def _at_par(self, coupon: float) -> tuple[DefaultChoice, Result]:
        """By the secant method. The last is 0, with the error that is left in the principal."""
        principal, last, slope = self._guess(coupon), None, self.slope
        for _ in range(_MOST_SECANTS):
            claims = FirmClaims(self.equation, self.terms._replace(coupon=coupon, principal=principal))
            choice = DefaultChoice(claims, self.goal)
            sheet = choice.sheet
            if not claims.maturing:
                return choice, Result(0.0)
            gap = sheet.debt.value - principal
            # A gap that is little more than its error would spoil the slope that is known.
            if last and (not self.found or abs(last[1]) > _CLEAR * sheet.debt.error):
                slope = min((gap - last[1]) / (principal - last[0]), -_ROUGH)
            if (last or self.found) and abs(gap) <= sheet.debt.error:
                self.found.append((math.log(coupon), math.log(principal - gap / slope)))
                self.slope = slope
                return choice, Result(0.0, (abs(gap) + sheet.debt.error) / -slope)
            last, principal = (principal, gap), float(np.clip(principal - gap / slope, principal / 2, 2 * principal))
        raise InputError(f"no principal sells at par with a coupon of {coupon:.6g}, so there is no optimum to find")

    def _guess(self, coupon: float) -> float:
        """On the polynomial through the latest results, but within a stride of the last one's ratio to its coupon."""
        if not self.found:
            return _FIRST_PRINCIPAL * coupon
        x, y = np.transpose(self.found)
        ratio = np.linalg.lstsq(np.vander(x - math.log(coupon)), y - x)[0][-1]
        return coupon * math.exp(np.clip(ratio, y[-1] - x[-1] - _STRIDE, y[-1] - x[-1] + _STRIDE))
