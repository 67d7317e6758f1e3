"""Zero prices by rating from coupon bonds, as Rogers (2008, example 4) reports Jarrow, Lando and Turnbull's procedure.

The bonds of one rating and about one maturity become one bond, with their mean coupon and yield by market value.
"""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from creditpde import _checks as check
from creditpde._parameters import Check
from creditpde._types import Array
from creditpde.claims.contracts import coupon_rate, payment_dates
from creditpde.errors import InputError, ModelWarning
from creditpde.market.curves import Curve

# Continuous yields and forward rates are searched for within these.
_LOWEST, _HIGHEST = -1.0, 50.0


class Zeros(NamedTuple):
    """`prices`, and the `counts` of bonds behind them, are [maturity, rating]."""

    maturities: tuple[float, ...]
    labels: tuple[str, ...]
    prices: Array
    counts: NDArray[np.int64]
    notes: tuple[str, ...]


def strip_zeros(
    *,
    ratings: Sequence[str],
    maturities: ArrayLike,
    coupons: ArrayLike,
    buckets: ArrayLike,
    labels: Sequence[str],
    prices: ArrayLike | None = None,
    yields: ArrayLike | None = None,
    market_values: ArrayLike | None = None,
    frequency: int = 2,
) -> Zeros:
    """Strip zero prices by rating from coupon bonds, as Jarrow, Lando and Turnbull (1997) do.

    Parameters
    ----------
    ratings
        Each bond's rating.
    maturities
        Each bond's time to maturity, in years.
    coupons
        Each bond's coupon per year, as a part of its face.
    buckets
        The maturities of the zeros, in years. A bond joins the nearest.
    labels
        The ratings from best to worst, without default.
    prices
        Each bond's dirty price, for a unit face.
    yields
        In place of prices, each bond's yield to worst per year, compounded as often as coupons are paid.
    market_values
        Each bond's weight within its bucket. By default all weigh the same.
    frequency
        The number of coupons per year.

    Returns
    -------
    Zeros
        It has `maturities`, `labels` and `notes`; and the zeros' `prices` and the `counts` of bonds, as [maturity,
        rating].
    """
    times, names = _buckets(buckets), _labels(labels)
    frequency = check.count("frequency", frequency, 1, 366)
    rank = np.array([names.index(check.choice("a rating", each, names)) for each in _texts("ratings", ratings)])
    column = partial(_column, size=rank.size)
    terms, paid = column("maturities", maturities, check.positive), column("coupons", coupons, coupon_rate)
    weights = column("market_values", np.ones(rank.size) if market_values is None else market_values, check.positive)
    rates = _yields(column, prices, yields, terms, paid, frequency)
    edges = np.append((times[1:] + times[:-1]) / 2, times[-1] + np.diff(times, prepend=0.0)[-1] / 2)
    bucket = np.searchsorted(edges, terms)
    counts, zeros = np.zeros((times.size + 1, len(names)), np.int64), []
    np.add.at(counts, (bucket, rank), 1)
    for j, name in enumerate(names):
        members = {time: (bucket == i) & (rank == j) for i, time in enumerate(times.tolist()) if counts[i, j]}
        means = {
            t: [np.average(of[among], weights=weights[among]) for of in (paid, rates)] for t, among in members.items()
        }
        curve = _stripped(name, means, frequency)
        zeros.append([curve.discount(time) for time in times])
    found = Zeros(tuple(times.tolist()), tuple(names), np.array(zeros).T, counts[:-1], ())
    notes = [f"{counts[-1].sum()} bonds that end after {edges[-1]:g} years are left out"] * bool(counts[-1].any())
    for note in (notes := [*notes, *_oddities(found)]):
        check.warn(note, ModelWarning)
    return found._replace(notes=tuple(notes))


def _buckets(given: ArrayLike) -> Array:
    times = np.array(check.times("buckets", given))
    if np.any(np.diff(times, prepend=0.0) <= 0):
        raise InputError(f"buckets is {check.show(given)}: pass rising maturities above 0")
    return times


def _texts(name: str, given: Any) -> list[str]:
    if not check.is_sequence(given) or not len(given):
        raise InputError(f"{name} is {check.show(given)}: pass a list of ratings")
    return [str(each) for each in given]


def _labels(given: Any) -> list[str]:
    names = _texts("labels", given)
    if len(set(names)) < len(names):
        raise InputError(f"labels is {check.show(names)}: pass each rating once")
    return names


def _column(name: str, given: Any, cleaner: Check, size: int) -> Array:
    values = [cleaner(f"{name}[{k}]", value) for k, value in enumerate(check.sequence(name, given))]
    if len(values) != size:
        raise InputError(f"there are {size} ratings and {len(values)} {name}: pass one for each bond")
    return np.array(values)


def _yields(column: Callable[..., Array], prices: Any, yields: Any, terms: Array, paid: Array, frequency: int) -> Array:
    if (prices is None) == (yields is None):
        raise InputError("pass either prices or yields")
    if prices is None:
        return column("yields", yields, partial(check.between, lowest=-0.5, highest=1))
    rates = []
    for k, price in enumerate(column("prices", prices, partial(check.between, lowest=0, highest=5))):
        dates, amounts = _payments(terms[k], paid[k], frequency)
        rate = _rate_for(price, amounts, dates)
        if rate is None:
            raise InputError(f"prices[{k}] is {price:g}, which no yield gives: pass dirty prices for a unit face")
        rates.append(frequency * math.expm1(rate / frequency))
    return np.array(rates)


def _payments(maturity: float, coupon: float, frequency: int) -> tuple[Array, Array]:
    dates = np.array(payment_dates(maturity, frequency))
    return dates, coupon / frequency + (dates == dates[-1])


def _rate_for(price: float, amounts: Array, waits: Array) -> float | None:
    from scipy.optimize import brentq

    def excess(rate: float) -> float:
        return float(amounts @ np.exp(-rate * waits)) - price

    return brentq(excess, _LOWEST, _HIGHEST, xtol=1e-15) if excess(_LOWEST) > 0 > excess(_HIGHEST) else None


def _stripped(name: str, bonds: Mapping[float, Sequence[float]], frequency: int) -> Curve:
    """Forward rates are flat from each bucket's bond to the next. `bonds` gives a maturity's coupon and yield."""
    if not bonds:
        raise InputError(f"no bond in the buckets is rated {name}: add one, or leave that rating out of labels")
    curve, ends, forwards = Curve([1.0], [0.0]), [0.0], []
    for maturity, (coupon, rate) in bonds.items():
        dates, amounts = _payments(maturity, coupon, frequency)
        known = np.array([curve.discount(date) for date in np.minimum(dates, ends[-1])])
        price = float(amounts @ (1 + rate / frequency) ** (-frequency * dates))
        forward = _rate_for(price, amounts * known, np.maximum(dates - ends[-1], 0.0))
        if forward is None:
            raise InputError(
                f"the {maturity:g}-year bonds rated {name} cost less than their earlier coupons are worth, so no zero "
                "price fits: check their quotes, or use wider buckets"
            )
        ends.append(maturity)
        forwards.append(forward)
        curve = Curve.from_forwards(ends[1:], forwards)
    return curve


def _oddities(zeros: Zeros) -> Iterator[str]:
    def places(where: Any) -> str:
        return ", ".join(f"{zeros.labels[j]} at {zeros.maturities[i]:g}" for i, j in np.argwhere(where))

    if not zeros.counts.all():
        yield f"empty buckets take a flat forward rate from their neighbours: {places(zeros.counts == 0)}"
    if (rising := np.diff(zeros.prices, axis=0, prepend=math.inf) > 0).any():
        yield f"some zeros are worth more than earlier ones: {places(rising)}"
    if (dearer := np.diff(zeros.prices, prepend=math.inf) > 1e-12).any():
        yield f"some zeros are worth more than those of the next better rating: {places(dearer)}"
