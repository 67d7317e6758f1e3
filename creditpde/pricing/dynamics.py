"""A model's dynamics, discounting and default mechanism. With a claim's flows, they make a Problem."""

import dataclasses
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from creditpde.claims.flows import Flows
from creditpde.errors import InputError
from creditpde.market.curves import TermRate
from creditpde.market.factors import Factor
from creditpde.market.processes import process
from creditpde.problems.boundaries import Boundary, Dirichlet
from creditpde.problems.coefficients import NOTHING, ONE, Coefficient, Field, Values, combination
from creditpde.problems.frame import IDENTITY, Frame
from creditpde.problems.jumps import Jumps
from creditpde.problems.problem import Event, Problem, State

_PREDICTABLE = (
    "recovery is Market, which means nothing where default can be seen coming: just before default the "
    "claim is already worth its recovery (Schönbucher, 1997); use Treasury or Face"
)


@dataclass(slots=True)
class Setting:
    """`states(value, kinks)` gives the states, with that value on the default barrier and those kinks in the first."""

    states: Callable[[Coefficient, tuple[float, ...]], Sequence[State]]
    # Deterministic, or a function of the states.
    rate: TermRate | Field
    # None where default comes only at a barrier or at maturity.
    hazard: Field | None = None
    # Discounts every payment of a defaultable claim, over and above the rate.
    premium: Field = NOTHING
    # Multiplies what a claim recovers at a default by hazard.
    recovery: Field = ONE
    # A first state below this at maturity is default.
    solvent: float | None = None
    # The part of the first state that default takes.
    drop: float = 0.0
    jumps: Jumps | None = None
    correlation: Any = None
    origin: float | None = None
    shift: Callable[[float, float], float] | None = None
    # If set, the dynamics have the first state as numeraire, and this is its payout rate.
    payout: float | None = None
    dates: Sequence[float] = ()
    stepwise: bool = True
    declared: bool = True
    countdown: bool = False

    def short_rate(self) -> Field:
        return self.rate if isinstance(self.rate, Field) else self.rate.field()

    def problem(
        self,
        payoff: Coefficient,
        kinks: tuple[float, ...],
        at_barrier: Coefficient,
        discount: Coefficient,
        source: Coefficient = 0.0,
        scale: Callable[[float, float], float] | None = None,
        events: Sequence[Event] = (),
    ) -> Problem:
        curve = self.rate if isinstance(self.rate, TermRate) else None
        plain = (curve is None or curve.stepwise) and not callable(at_barrier)
        frame = IDENTITY
        if self.origin is not None or scale is not None:
            frame = Frame(origin=self.origin, shift=self.shift, scale=scale, per_unit=self.payout is not None)
        return Problem(
            self.states(at_barrier, kinks),
            correlation=self.correlation,
            payoff=payoff,
            discount=discount,
            source=source,
            jumps=self.jumps,
            events=events,
            dates=(*self.dates, *curve.dates) if curve else self.dates,
            stepwise=self.stepwise and plain,
            declared=self.declared and plain,
            countdown=self.countdown,
            frame=frame,
        )

    def defers_discounting(self, flows: Flows) -> bool:
        """What is paid only at maturity can be discounted outside the equation, if the rate is deterministic."""
        return (
            isinstance(self.rate, TermRate) and flows.only_at_maturity and not flows.at_default and self.payout is None
        )

    def stating(self, flows: Flows, in_money: bool = False) -> Problem:
        """With `in_money`, the unknown is the claim's value at every time, as rights to exercise need."""
        if flows.kept is not None and self.hazard is None:
            raise InputError(_PREDICTABLE)
        if flows.kept == 1 and self.recovery.constant == 1:
            # A claim that loses nothing at default does not notice a barrier either.
            free = dataclasses.replace(
                self, hazard=NOTHING, states=lambda value, kinks: _unbounded(self.states(value, kinks))
            )
            return free.stating(flows._replace(kept=None), in_money)
        lost = flows.at_default + flows.treasury * flows.final
        payoff: Coefficient = flows.final
        kinks: tuple[float, ...] = ()
        if self.solvent is not None:
            kinks = (self.solvent,)
            payoff = Field.of(lambda states, _: np.where(states[0] < kinks[0], lost, flows.final), True, False)
        deferred = flows.discounted and not in_money and self.defers_discounting(flows)
        scale = self.rate.discount if deferred and isinstance(self.rate, TermRate) else None
        if self.hazard is None and (deferred or not flows.discounted) and flows.only_at_maturity:
            return self.problem(payoff, kinks, lost, 0.0, scale=scale)

        hazard, rate = self.hazard or NOTHING, self.short_rate()
        loss = 1 - (flows.kept or 0.0)
        discount = combination(
            (loss, hazard), (flows.discounted and not deferred, rate), (flows.discounted, self.premium)
        )
        source = combination((loss * lost, hazard), (flows.running, ONE), (flows.floating, rate))
        if self.recovery.constant != 1 and flows.discounted:
            scale_by = self.recovery
            extra = Field.of(
                lambda x, t: hazard.unchecked(x, t) * (scale_by(x, t) - 1),
                hazard.spatial or scale_by.spatial,
                hazard.timed or scale_by.timed,
            )
            discount, source = (
                combination((1.0, discount), (loss - 1, extra)),
                combination((1.0, source), (lost, extra)),
            )
        if self.payout is None:
            events = [Event(time, _adding(amount), smooth=True) for time, amount in flows.coupons]
            return self.problem(payoff, kinks, lost, discount, source, scale, events)

        assert self.origin is not None
        events = [Event(time, _adding(amount, per_unit=True), smooth=True) for time, amount in flows.coupons]
        unit = 1 / self.origin
        discount = combination((self.payout, ONE), (loss, hazard))
        return self.problem(
            _per_unit(Field("", payoff, 0)), kinks, lost, discount, _per_unit(source), lambda t, end: unit, events
        )


def _unbounded(states: Sequence[State]) -> list[State]:
    def end(given: Boundary | None) -> Boundary | None:
        return None if isinstance(given, Dirichlet) else given

    return [dataclasses.replace(state, lower=end(state.lower), upper=end(state.upper)) for state in states]


def _adding(amount: float, per_unit: bool = False) -> Callable[..., Values]:
    return lambda *arguments: arguments[-1] + amount * (np.exp(-arguments[0]) if per_unit else 1.0)


def _per_unit(field: Field) -> Field:
    if field.constant == 0:
        return field
    return Field.of(lambda states, t: field.unchecked(states, t) * np.exp(-states[0]), True, field.timed)


def riskless_world(rate: Factor) -> Setting:
    short = process(rate)
    return Setting(
        lambda value, kinks: (short.state(),), short.level(), NOTHING, dates=short.dates, stepwise=short.steady
    )
