"""A piecewise constant hazard from CDS quotes.

Its legs are sums of exponentials, so the search integrates them exactly. The model that it returns prices on the grid.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from creditpde._parameters import DAY_COUNTS
from creditpde.claims.contracts import CDS, payment_dates
from creditpde.errors import InputError
from creditpde.market.curves import Curve
from creditpde.market.factors import curve_or_number
from creditpde.market.quotes import Quotes
from creditpde.models.jarrow_turnbull import JarrowTurnbull

# Default then comes at once, to round-off.
_INSTANT = 1e15


def bootstrap_hazard(
    tenors: ArrayLike,
    spreads: ArrayLike | None = None,
    recovery: float = 0.4,
    rate: Curve | float = 0.0,
    *,
    frequency: int | str = 4,
    accrued: bool = True,
    upfronts: ArrayLike | None = None,
    coupons: ArrayLike | None = None,
    day_count: str = "ACT/365",
) -> JarrowTurnbull:
    """Find the hazard, flat between tenors, that reprices credit default swaps.

    A quote that no hazard gives raises `InputError`.

    Parameters
    ----------
    tenors
        The swaps' maturities, in years.
    spreads
        Their par spreads per year: 100 bp is 0.01.
    recovery
        The part of the face that is recovered at default, from 0 to 1.
    upfronts
        In place of spreads, what the buyer pays today for a unit notional.
    coupons
        The running premium per year of the swaps with those upfronts.

    Returns
    -------
    JarrowTurnbull
        The model. `hazard.forwards` has the hazard in each period.

    Examples
    --------
    >>> import creditpde as cp
    >>> model = cp.bootstrap_hazard([1, 3, 5], [0.01, 0.015, 0.02], recovery=0.4, rate=0.01)
    >>> round(model.par_spread(3), 5)
    0.015
    """
    if (spreads is None) == (upfronts is None):
        raise InputError("pass either spreads, or upfronts with their coupons")
    given = (spreads, "cds") if upfronts is None else (upfronts, "upfront")
    quotes, rate = Quotes(tenors, *given, coupons=coupons), curve_or_number("rate", rate)
    curve = rate if isinstance(rate, Curve) else Curve([1.0], [rate])
    hazards: list[float] = []
    for k, (tenor, quote) in enumerate(zip(quotes.tenors, quotes.values, strict=True)):
        coupon = None if quotes.coupons is None else quotes.coupons[k]
        swap = CDS(tenor, 0.0, recovery, frequency=frequency, accrued=accrued, day_count=day_count)
        if callable(swap.recovery):
            raise InputError("recovery is a function, but the bootstrap needs a number: use calibrate() for that")
        if swap.recovery == 1:
            raise InputError("recovery is 1, so protection is worthless at any hazard: pass less")
        quoted = partial(_quoted, swap, coupon, quotes.tenors[: k + 1], hazards, curve)
        _check_within_reach(quoted, quote, "spread" if coupon is None else "upfront", (0.0, *quotes.tenors)[k], tenor)
        hazards.append(_hazard_for(quoted, quote))
    return JarrowTurnbull(hazard=Curve.from_forwards(quotes.tenors, hazards), rate=rate)


def _check_within_reach(quoted: Callable[[float], float], quote: float, name: str, start: float, end: float) -> None:
    lowest, highest = quoted(0.0), quoted(_INSTANT)
    if lowest - 1e-13 * abs(lowest) <= quote < highest:
        return
    interval = f"between {start:g} and {end:g} years"
    cause = f"needs a negative hazard {interval}" if quote < lowest else f"is more than any hazard {interval} gives"
    span = f"from {lowest:.6g} to {highest:.6g} ({1e4 * lowest:.1f} to {1e4 * highest:.1f} bp)"
    raise InputError(
        f"the {end:g}-year {name} of {quote:g} {cause}: the {name}s that can be matched there are "
        f"{span if start or name == 'upfront' else '0 or more'}"
    )


def _hazard_for(quoted: Callable[[float], float], quote: float) -> float:
    from scipy.optimize import brentq

    if quote <= quoted(0.0):
        return 0.0
    upper = next(top for top in (*np.geomspace(1e-2, 1e14, 17).tolist(), _INSTANT) if quoted(top) >= quote)
    return float(brentq(lambda hazard: quoted(hazard) - quote, 0.0, upper, xtol=1e-300, rtol=1e-15, maxiter=300))


def _quoted(
    swap: CDS, coupon: float | None, times: Sequence[float], earlier: Sequence[float], curve: Curve, hazard: float
) -> float:
    """The par spread, or with a `coupon` the upfront, if the last period has this hazard."""
    protection, premiums = _legs(swap, times, [*earlier, hazard], curve)
    if coupon is not None:
        return protection - coupon * premiums
    return protection / premiums if premiums > 1e-300 else math.inf


def _legs(swap: CDS, times: Sequence[float], hazards: Sequence[float], curve: Curve) -> tuple[float, float]:
    from scipy.special import exprel, hyp1f1

    tenor = times[-1]
    dates = np.array([tenor] if isinstance(swap.frequency, str) else payment_dates(tenor, swap.frequency))
    marks = np.unique([0.0, *dates, *times, *(time for time in curve.times if time < tenor)])
    starts, widths = marks[:-1], np.diff(marks)
    hazard: Any = np.array(hazards)[np.searchsorted(times, starts, "right")]
    decay = (hazard + curve.forward(starts)) * widths
    alive = np.exp(-np.cumsum(np.append(0.0, decay)))
    covered = alive[:-1] * widths * exprel(-decay)
    if isinstance(swap.frequency, str):
        premiums = covered.sum()
    else:
        premiums = np.diff(dates, prepend=0.0) @ alive[np.searchsorted(marks, dates)]
        since = starts - np.append(0.0, dates)[np.searchsorted(dates, starts, "right")]
        # ∫ s·exp(−decay·s) ds over [0, 1].
        moment = np.where(decay > 50, 1 / np.maximum(decay, 1) ** 2, hyp1f1(2, 3, -np.minimum(decay, 50)) / 2)
        premiums += swap.accrued * (hazard @ (since * covered + alive[:-1] * widths**2 * moment))
    return float((1 - swap.recovery) * (hazard @ covered)), float(DAY_COUNTS[swap.day_count] * premiums)
