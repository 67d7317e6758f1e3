"""A piecewise constant hazard from CDS quotes.

Its legs are sums of exponentials, so the search integrates them exactly. The model that it returns prices on the grid.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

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
    spreads: ArrayLike,
    recovery: float = 0.4,
    rate: Curve | float = 0.0,
    *,
    frequency: int | str = 4,
    accrued: bool = True,
) -> JarrowTurnbull:
    """The model whose hazard, flat between `tenors`, gives these par spreads. A quote that none gives is an error."""
    from scipy.optimize import brentq

    quotes, rate = Quotes(tenors, spreads, "cds"), curve_or_number("rate", rate)
    curve = rate if isinstance(rate, Curve) else Curve([1.0], [rate])
    times: list[float] = []
    hazards: list[float] = []
    for tenor, quote in zip(quotes.tenors, quotes.values, strict=True):
        swap = CDS(tenor, 0.0, recovery, frequency=frequency, accrued=accrued)
        if swap.recovery == 1:
            raise InputError("recovery is 1, so protection is worthless at any hazard: pass less")

        def spread(hazard: float, swap: CDS = swap, tenor: float = tenor) -> float:
            return _par_spread(swap, [*times, tenor], [*hazards, hazard], curve)

        lowest, highest = spread(0.0), spread(_INSTANT)
        if not lowest * (1 - 1e-13) <= quote < highest:
            interval = f"between {times[-1] if times else 0:g} and {tenor:g} years"
            cause = (
                f"needs a negative hazard {interval}" if quote < lowest else f"is more than any hazard {interval} gives"
            )
            span = (
                f"from {lowest:.6g} to {highest:.6g} ({1e4 * lowest:.1f} to {1e4 * highest:.1f} bp)"
                if times
                else "0 or more"
            )
            raise InputError(
                f"the {tenor:g}-year spread of {quote:g} {cause}: the spreads that can be matched there are {span}"
            )
        upper = next(top for top in (*np.geomspace(1e-2, 1e14, 17).tolist(), _INSTANT) if spread(top) >= quote)
        hazards.append(
            brentq(lambda h, q=quote: spread(h) - q, 0.0, upper, xtol=1e-300, rtol=1e-15, maxiter=300)
            if quote > lowest
            else 0.0
        )
        times.append(tenor)
    return JarrowTurnbull(hazard=Curve.from_forwards(times, hazards), rate=rate)


def _par_spread(swap: CDS, times: Sequence[float], hazards: Sequence[float], curve: Curve) -> float:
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
    return float((1 - swap.recovery) * (hazard @ covered) / premiums) if premiums > 1e-300 else math.inf
