"""The problem for a bond with calls, puts or a right to convert. Its unknown is per unit of face."""

import dataclasses
import math
from collections.abc import Callable, Sequence

import numpy as np

from creditpde.claims.contracts import CouponBond
from creditpde.claims.rights import Right
from creditpde.errors import InputError
from creditpde.market.curves import TermRate
from creditpde.pricing.dynamics import Setting
from creditpde.problems.boundaries import Dirichlet
from creditpde.problems.coefficients import Field, Values, combination
from creditpde.problems.problem import Event, Problem, State


def redeemable(bond: CouponBond, setting: Setting, face: float = 1.0, shares: Field | None = None) -> Problem:
    """`shares` is what conversion gives, and the rights' prices are in units in which the face is `face`."""
    flows, maturity = bond._flows(), bond.maturity
    dates = np.array([date for date, _ in flows.coupons] + [maturity])
    period = 1 / bond.frequency if isinstance(bond.frequency, int) else 1.0
    coupon = flows.final - 1

    def accrued(t: Values) -> Values:
        following = dates[np.minimum(np.searchsorted(dates, t, "right"), dates.size - 1)]
        return coupon * (1 - (following - t) / period)  # type: ignore[no-any-return]

    def limits(calls: Sequence[Right], puts: Sequence[Right]) -> tuple[Field | None, Field | None]:
        put, call = _best(puts, face, 1.0, accrued), _best(calls, face, -1.0, accrued)
        return _larger(put, shares), call and _larger(call, shares)

    floor, cap = limits([call for call in bond.calls if call.at is None], [put for put in bond.puts if put.at is None])
    straight = setting.stating(flows._replace(treasury=0.0), in_money=True)
    events, kinks = [], straight.states[0].kinks if straight.states else ()
    # Going backward, a right on a coupon date is exercised first: the holder gets that coupon either way.
    for date in sorted({date for right in (*bond.calls, *bond.puts) for date in right.dates() if date < maturity}):
        calls, puts = (
            [dataclasses.replace(r, at=None, start=0.0, end=None) for r in rights if r.holds(date)]
            for rights in (bond.calls, bond.puts)
        )
        # A date that differs from a coupon's only by round-off is that coupon's.
        date = next((float(paid) for paid in dates if abs(paid - date) < 1e-9), date)
        events.append(Event(date, _exercise(*limits(calls, puts), date)))

    payoff, source = straight.terms.payoff, straight.terms.source
    states = list(straight.states)
    recovered = Field("", flows.at_default, 0) if not flows.treasury else _riskless_copies(bond, setting)
    if shares is not None:
        payoff = _larger(payoff, shares) or payoff
        kinks = (*kinks, math.log(flows.final / float(np.max(shares([0.0] * len(states), maturity)))))
        states[0] = dataclasses.replace(states[0], kinks=kinks)
    if setting.hazard is not None and flows.kept is None:
        left = shares and combination((1 - setting.drop, shares))
        hazard, taken = setting.hazard, _larger(recovered, left) or recovered
        gain = Field.of(
            lambda x, t: hazard(x, t) * (taken.unchecked(x, t) - flows.at_default),
            hazard.spatial or taken.spatial,
            hazard.timed or taken.timed,
        )
        source = combination((1.0, source), (taken is not recovered or bool(flows.treasury), gain))
    if flows.treasury or floor is not None:
        # A holder who sees the barrier coming uses any right that is worth more than the recovery.
        given = setting.states(_at_barrier(recovered, floor), ())
        states = [dataclasses.replace(new, kinks=state.kinks) for new, state in zip(given, states, strict=True)]
    periods = [t for right in (*bond.calls, *bond.puts) if right.at is None for t in (right.start, right.end or 0.0)]
    return dataclasses.replace(
        straight,
        state=states,
        payoff=payoff,
        source=source,
        floor=floor,
        cap=cap,
        events=[*events, *straight.events],
        dates=[*straight.dates, *periods],
        stepwise=straight.stepwise
        and not (flows.treasury or (floor and floor.timed and _has_barrier(states)) or (shares and shares.timed)),
    )


def _best(rights: Sequence[Right], face: float, sign: float, accrued: Callable[[Values], Values]) -> Field | None:
    """The highest put (sign 1) or the lowest call (sign −1) that is in force, with accrued interest."""
    if not rights:
        return None

    def price(states: Sequence[Values], t: Values) -> Values:
        best: Values = -math.inf
        for right in rights:
            best = np.maximum(
                best,
                np.where((right.start <= t) & (t <= (right.end or math.inf)), sign * right.price / face, -math.inf),
            )
        return sign * best + accrued(t)

    return Field.of(price, False, True)


def _larger(first: Field | None, second: Field | None) -> Field | None:
    if first is None or second is None or second.constant == 0:
        return first or second
    return Field.of(
        lambda x, t: np.maximum(first.unchecked(x, t), second.unchecked(x, t)),
        first.spatial or second.spatial,
        first.timed or second.timed,
    )


def _has_barrier(states: Sequence[State]) -> bool:
    return bool(states) and any(isinstance(end, Dirichlet) for end in (states[0].lower, states[0].upper))


def _at_barrier(recovered: Field, floor: Field | None) -> Field:
    if floor is None:
        return recovered
    return Field.of(
        lambda _, t: np.maximum(recovered((), t), floor.unchecked([0.0], t)), False, recovered.timed or floor.timed
    )


def _exercise(floor: Field | None, cap: Field | None, date: float) -> Callable[..., Values]:
    def update(*arguments: Values) -> Values:
        *states, u = arguments
        u = u if cap is None else np.minimum(u, cap.unchecked(states, date))
        return u if floor is None else np.maximum(u, floor.unchecked(states, date))

    return update


def _riskless_copies(bond: CouponBond, setting: Setting) -> Field:
    flows, curve = bond._flows(), setting.rate
    if not isinstance(curve, TermRate) or flows.running or setting.solvent is not None:
        raise InputError(
            "recovery is Treasury, which a bond with rights can have only with a deterministic rate, discrete "
            "coupons and no default at maturity: use Face"
        )
    payments = (*flows.coupons, (bond.maturity, flows.final))
    return Field.of(
        lambda _, t: flows.treasury * sum(amount * (t < date) * curve.discounts(t, date) for date, amount in payments),
        False,
        True,
    )
