"""The legs of credit default swaps, for all their tenors from three term structures.

With D(t) the price of 1 at a default by t, the premium accrued at default is Σ Δᵢ·D(tᵢ) − ∫D dt.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from creditpde import _checks as check
from creditpde.claims.contracts import CDS, payment_dates
from creditpde.claims.flows import Flows
from creditpde.errors import InputError
from creditpde.pricing.composite import Interval, share
from creditpde.solvers.control.backward import Kind
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal

Curves = Callable[[Flows, Any, Goal, Kind], Result]

_AT_DEFAULT = Flows(at_default=1.0)


class Legs(NamedTuple):
    """For a unit notional. `annuity` is the premium leg at a spread of 1; `accrued` is the part of it paid at
    default.
    """

    protection: Result
    annuity: Result
    accrued: Result


def protection(swap: CDS, curves: Curves, goal: Goal) -> Interval:
    return Interval.of(curves(_AT_DEFAULT, swap.maturity, goal, "value")) * (1 - swap.recovery)


def annuity(swap: CDS, curves: Curves, goal: Goal, accrued: bool) -> Interval:
    """Its error is within the goal's tolerance times the tenor."""
    tenors = check.times("maturity", swap.maturity)
    if isinstance(swap.frequency, str):
        return Interval.of(curves(Flows(running=1.0), swap.maturity, share(goal, min(tenors)), "value"))
    # Rounded, so that tenors share the dates that differ only by round-off.
    schedules = [np.round(payment_dates(tenor, swap.frequency), 12) for tenor in tenors]
    dates = np.unique(np.concatenate(schedules))
    periods = np.zeros((len(tenors), dates.size))
    for row, schedule in zip(periods, schedules, strict=True):
        row[np.searchsorted(dates, schedule)] = np.diff(schedule, prepend=0.0)
    periods = periods if check.is_sequence(swap.maturity) else periods[0]
    paid = curves(Flows(final=1.0, at_default=float(accrued)), dates.tolist(), share(goal, 0.5), "value")
    whole = Interval(periods @ paid.value, periods @ paid.error)
    if not accrued:
        return whole
    return whole - Interval.of(curves(_AT_DEFAULT, swap.maturity, share(goal, 0.49), "average")) * np.array(
        swap.maturity
    )


def par_spread(swap: CDS, curves: Curves, goal: Goal) -> Interval:
    bought = protection(swap, curves, share(goal, 0.5 * min(np.min(swap.maturity), 1.0)))
    rough = max(np.max(bought.value / np.minimum(swap.maturity, 1.0)), 0.1)
    paid = annuity(swap, curves, share(goal, 0.4 / rough), swap.accrued)
    if np.min(paid.value) <= 1e-12 * np.min(swap.maturity) and np.max(paid.error) < 1e-12:
        raise InputError("the firm is in default already, so no spread can pay for protection")
    return bought / paid


def worth(swap: CDS, curves: Curves, goal: Goal) -> Interval:
    bought = protection(swap, curves, share(goal, 0.5))
    if swap.spread == 0:
        return bought
    wanted = share(goal, 0.45 / max(swap.spread * np.max(swap.maturity), 0.01), 0.45)
    return bought - annuity(swap, curves, wanted, swap.accrued) * swap.spread


def leg(name: str, swap: CDS, curves: Curves, goal: Goal) -> Interval:
    """One of the fields of `Legs`."""
    if name == "protection":
        return protection(swap, curves, share(goal, 0.9))
    wanted = share(goal, 0.45 / np.max(swap.maturity))
    whole = annuity(swap, curves, wanted, swap.accrued)
    return whole if name == "annuity" else whole - annuity(swap, curves, wanted, False)
