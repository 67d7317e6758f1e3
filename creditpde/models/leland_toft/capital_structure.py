"""Leland-Toft debt that sells at par, and the amount of it that maximises the firm's value.

For a given boundary, smooth pasting and par are two linear equations in the coupon and the principal. So
the search runs along the boundary.
"""

import dataclasses
import math

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.models.leland_toft.rollover import Claims, DebtTerms
from creditpde.pricing.composite import share
from creditpde.pricing.endogenous.best_structure import CapitalStructure, best_structure
from creditpde.pricing.roots import root_with_error
from creditpde.solvers import Goal, Result, answer

# ln(value/boundary), from almost no debt to almost default.
_SCAN = np.geomspace(12, 0.01, 48)


class _AtPar:
    def __init__(self, terms: DebtTerms, goal: Goal) -> None:
        self.terms, self.goal = terms, dataclasses.replace(goal, unit=1.0)
        self.pasting = (
            Claims(terms, terms.value).pasting(self.goal) if terms.scale_free and not terms.protected else None
        )

    def __call__(self, distances: Array) -> list[Result]:
        """The fields of `CapitalStructure`, for boundaries at these distances under the firm's value."""
        terms = self.terms
        if terms.scale_free:
            return self._solve(
                Claims(terms, terms.value), terms.value * np.exp(distances), terms.value * np.exp(-distances)
            )
        levels = terms.value * np.exp(-distances)
        each = [
            self._solve(Claims(terms, level), np.array([terms.value]), np.array([level])) for level in levels.tolist()
        ]
        return [
            Result(np.hstack([one.value for one in field]), np.hstack([one.error + 0 * one.value for one in field]))
            for field in zip(*each, strict=True)
        ]

    def _solve(self, claims: Claims, at: Array, boundary: Array) -> list[Result]:
        terms = self.terms
        rate, maturity, recovered = terms.rate, terms.maturity, (1 - terms.bankruptcy_cost) * boundary

        def read(payoff: float, at_default: float, horizon: float, averaged: bool = False) -> Result:
            problem = claims.problem(payoff, 0.0, at_default)
            return answer(problem, horizon, self.goal, "average" if averaged else "value", at)

        ever = read(0.0, 1.0, math.inf)
        zero, default = (
            (Result(0.0), ever) if maturity == math.inf else (read(1.0, 0.0, maturity), read(0.0, 1.0, maturity))
        )
        # At par, principal = per_coupon·coupon + salvage.
        per_coupon, salvage = (1 - zero - default) / ((1 - zero) * rate), default * recovered / (1 - zero)
        shield = terms.tax / rate * (1 - ever)
        if terms.protected:
            coupon = (Result(boundary) - salvage) / per_coupon
        else:
            own, by_coupon, by_principal = self.pasting or claims.pasting(self.goal)
            coupon = (own * boundary - by_principal * salvage) / (by_coupon + by_principal * per_coupon)
        saved = shield * coupon
        if terms.shield_needs_payout and terms.tax:
            coupon, saved = self._with_partial_shield(claims.boundary, coupon, per_coupon, salvage)
        principal = per_coupon * coupon + salvage
        debt = principal
        if maturity < math.inf:
            zeros, defaults = read(1.0, 0.0, maturity, True), read(0.0, 1.0, maturity, True)
            debt = coupon * (1 - zeros - defaults) / rate + principal * zeros + defaults * recovered
        firm = saved - ever * (terms.bankruptcy_cost * boundary) + terms.value
        return [principal, coupon, Result(boundary), firm, debt / firm, coupon / principal - rate]

    def _with_partial_shield(
        self, level: float, start: Result, per_coupon: Result, salvage: Result
    ) -> tuple[Result, Result]:
        """The shield's threshold moves with the coupon, so smooth pasting is no longer linear in it."""
        money = dataclasses.replace(self.goal, unit=self.terms.value)

        def claims(coupon: float) -> Claims:
            principal = float(np.ravel((per_coupon * coupon + salvage).value)[0])
            return Claims(self.terms._replace(coupon=coupon, principal=principal), level)

        coupon = start
        if not self.terms.protected:
            upper = float(np.ravel(start.value)[0])
            upper = upper * 1.001 if upper > 0 else 50 * self.terms.rate * level
            root = root_with_error(
                lambda amount: claims(amount).equity_slope(self.goal), 1e-3 * upper, upper, self.goal.tol * upper
            )
            coupon = Result(np.array([root.value]), root.error + 2 * start.error * (start.value > 0))
        saved = claims(float(np.ravel(coupon.value)[0])).shield(money)
        return coupon, Result(np.array([saved.value]), saved.error + coupon.error / self.terms.rate)


def par_coupon(terms: DebtTerms, goal: Goal) -> Result:
    if terms.principal == 0:
        raise InputError("principal is 0, so there is no par to sell at: pass the amount to be raised")
    at_par = _AtPar(terms, share(goal, 1e-3))
    skipped = _too_safe(terms, at_par.goal)
    below, scan = float(_SCAN[skipped - 1]) if skipped else None, _SCAN[skipped:]
    for chunk in [scan] if terms.scale_free else scan[:, None]:
        for distance, principal in zip(chunk.tolist(), at_par(chunk)[0].value.tolist(), strict=True):
            if principal >= terms.principal:
                return _coupon_between(at_par, below or 2 * distance + 30, distance)
            if principal > 0:
                below = distance
    raise InputError(f"principal is {terms.principal:g}, more than any coupon can raise at par: lower it")


def _too_safe(terms: DebtTerms, goal: Goal) -> int:
    """How many of the scan's first boundaries cannot raise the principal, where each would need a search of its own.

    With the whole tax shield a boundary goes with a larger coupon, and so with a larger principal.
    """
    whole = terms._replace(shield_needs_payout=False)
    if terms.scale_free or not whole.scale_free:
        return 0
    most = _AtPar(whole, goal)(_SCAN)[0]
    return int(np.append((most.value > 0) & (most.value + most.error < terms.principal), False).argmin())


def _coupon_between(at_par: _AtPar, far: float, near: float) -> Result:
    def field(index: int, distance: float) -> Result:
        found = at_par(np.array([distance]))[index]
        return Result(float(found.value[0]), float(np.max(found.error)))

    root = root_with_error(lambda distance: field(0, distance) - at_par.terms.principal, near, far, at_par.goal.tol)
    coupon, moved = field(1, root.value), field(1, root.value + max(root.error, 1e-12))
    return Result(coupon.value, 2 * coupon.error + moved.error + 1.5 * abs(moved.value - coupon.value))


def optimum(terms: DebtTerms, goal: Goal) -> CapitalStructure:
    """The first maximum as debt rises. Beyond it, short debt can have a second branch with absurd coupons."""
    if terms.tax == 0:
        raise InputError("tax is 0, so debt adds nothing and the best is to have none")
    at_par = _AtPar(terms, share(goal, 1e-4).leniently())
    return best_structure(at_par, *_first_peak(at_par), goal)


def _first_peak(at_par: _AtPar) -> tuple[float, float]:
    gains: list[float] = []
    for chunk in np.array_split(_SCAN, 1 if at_par.terms.scale_free else 16):
        gains += at_par(chunk)[3].value.tolist()
        falls = np.flatnonzero(np.diff(gains) < -1e-9 * at_par.terms.value)
        if falls.size:
            return float(_SCAN[falls[0]]), 0.16 * float(_SCAN[falls[0]])
    raise InputError("the firm's value rises with debt all the way to default, so there is no optimum to find")
