"""Giesecke and Goldberg's I²: first passage to a barrier that investors cannot see.

With G the barrier's law, survival is E[(G(min V)/G(low))^(1 + β)]. That is a mixture of Black-Cox firms over the
barrier's depth z = ln(low/barrier), and one grid solution gives them all, as only the distance to it matters.
"""

import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._parameters import about, optional
from creditpde._types import EPSILON, Array
from creditpde.claims.contracts import Claim, CouponBond, Option
from creditpde.claims.flows import DEFAULT, SURVIVAL, Flows
from creditpde.claims.recovery import Recovery
from creditpde.errors import InputError
from creditpde.grids.piecewise import Piecewise, fit
from creditpde.market.curves import Rate, TermRate, deterministic
from creditpde.market.laws import distribution, resolving_rule
from creditpde.market.volatility import constant_volatility
from creditpde.models.black_cox import BlackCox
from creditpde.pricing.composite import Interval, Statement, assembled, evaluate, share, stacked
from creditpde.pricing.dynamics import Dynamics
from creditpde.pricing.model import Model
from creditpde.pricing.pricer import Pricer
from creditpde.pricing.prices import claim_price
from creditpde.solvers.control.goal import Goal
from creditpde.solvers.control.task import Kind
from creditpde.solvers.method import Method, is_fixed
from creditpde.solvers.result import Result, accounted

MEASURES = ("risk-neutral", "real-world")
# Bounds the Lebesgue constant of interpolation at 17 Chebyshev points.
_LEBESGUE = 2.8
# A step narrower than the first part of the range gets a panel, whose deviation is at least the second part of tol.
_CALM, _SHARPEST = 0.01, 1e-3

# Such a panel is lopsided, so that no sample falls on the step itself.
_OFF_CENTRE = math.sqrt(2)

# A panel narrower than this part of tol may hold a whole step.
_NARROW = 0.03

# A front is sharp once it has travelled this many of its own deviations.
_SHARP_FRONT = 30.0


class Premium(NamedTuple):
    """A zero bond's spread, as the sum of what the expected loss and the two risk premia add."""

    expected_loss: Result
    diffusive: Result
    event: Result


def _law(name: str, value: Any) -> Any:
    if not (isinstance(value, str) and value == "uniform"):
        distribution(name, value)
    return value


def _event_premium(name: str, value: Any) -> float:
    if check.number(name, value) <= -1:
        raise InputError(f"{name} is {value}: the event premium must be above -1, or default would have no price")
    return float(value)


def _cdf(barrier: Any) -> Callable[[Array], Array]:
    return (lambda x: x) if isinstance(barrier, str) else distribution("barrier", barrier)


def _fitted(sample: Callable[[Array], Array], marks: Array, allowed: float, rounds: int, narrow: float) -> Piecewise:
    """Narrow panels are level, as the slope of a step would magnify the round-off in the depths."""
    found = fit(sample, marks, lambda widths: np.where(widths < narrow, math.inf, allowed), 16, rounds)
    level = np.diff(found.marks) < narrow
    found.misfit[level] += np.abs(found.series[level, 1:]).sum(axis=1)
    found.series[level, 1:] = 0.0
    return found


class _Mixture(Pricer["IncompleteInformation"]):
    def __init__(self, model: "IncompleteInformation") -> None:
        super().__init__(model)
        self.cdf = _cdf(model.barrier)

    def statement(self, flows: Flows) -> Statement:
        """Keeping a part of its value at default makes a claim feel only the rest of the default trend."""
        if flows.varying is not None:
            raise InputError(
                "recovery is a function, which IncompleteInformation cannot mix over barriers: pass a number or a law"
            )
        bare = flows._replace(kept=None)
        plain = Pricer(_firm(self.model)).statement(bare)

        def mixed(maturity: Any, goal: Goal, kind: Kind, orders: tuple[int, ...]) -> Result:
            def at_depths(depths: Array, part: Goal) -> Result:
                one_solve = plain.problem(1.0).terms.autonomous or (kind == "value" and np.size(maturity) < 9)
                if kind == "payments" or not one_solve or self._is_carried(float(np.max(maturity))):
                    return stacked(
                        [
                            evaluate(Pricer(_firm(self.model, z)).statement(bare), maturity, part, kind, None, orders)
                            for z in depths
                        ]
                    )
                found = evaluate(plain, maturity, part, kind, self.model.value * np.exp(depths), orders)
                stretch = np.exp(sum(orders) * depths)
                return found.derived((found.value * stretch).T, (found.error * stretch).T)

            return self._mixture(at_depths, maturity, goal, 1 - (flows.kept or 0.0))

        return plain._replace(mixed=mixed)

    def _is_carried(self, maturity: float) -> bool:
        """Whether the drift takes the firm down as a front so sharp that each depth needs a grid that moves with it."""
        fall = self.model.payout * maturity - TermRate(self.model.rate).integral(0.0, maturity)
        return fall > _SHARP_FRONT * self.model.sigma * math.sqrt(maturity)

    def own_price(self, claim: Claim, goal: Goal, orders: tuple[int, ...]) -> Result | None:
        if getattr(claim, "exercise", "") == "american" or (
            isinstance(claim, CouponBond) and (claim.calls or claim.puts or type(claim) is not CouponBond)
        ):
            raise InputError(
                f"claim is {type(claim).__name__} with a right or a rating, which IncompleteInformation cannot price: "
                "a holder's choice would depend on what each new low reveals about the barrier"
            )
        if not isinstance(claim, Option):
            return None

        def at_depths(depths: Array, part: Goal) -> Result:
            inner = dataclasses.replace(part, unit=goal.unit)
            return stacked([claim_price(Pricer(_firm(self.model, z)), claim, inner, orders) for z in depths])

        money = dataclasses.replace(goal, unit=goal.unit * self.model.value, lowest=-math.inf if orders else 0.0)
        return self._mixture(at_depths, claim.maturity, money, 1.0, math.log(self.model.low / claim.strike))

    def _mixture(
        self, at_depths: Callable[[Array, Goal], Result], maturity: Any, goal: Goal, loss: float, seam: float = 0.0
    ) -> Result:
        """E f(z) = f(0) + ∫ P(depth > z)·f′(z) dz, with f as Chebyshev series. `at_depths` gives [depth, maturity]."""
        times, top = check.times("maturity", maturity), float(self.cdf(np.ones(1))[0])

        if max(times) == 0:
            now = at_depths(np.full(1, 4 * EPSILON), goal)
            value, error = (each[0] if each.ndim > 1 else float(each[0]) for each in (now.value, now.error))
            return Result(value, error)

        def deeper(z: Array) -> Array:
            return (self.cdf(np.exp(-z)) / top) ** ((1 + self.model.beta) * loss)

        def compute(wanted: Goal) -> Result:
            tol = max(min(wanted.tol, wanted.rtol(max(times)) if wanted.rtol else math.inf), 1e-13)
            part, allowed = dataclasses.replace(share(wanted, 1.0), tol=0.1 * tol, rtol=None), tol * wanted.unit
            found: list[Result] = []
            depths: list[Array] = []

            def sample(z: Array) -> Array:
                # A barrier exactly at today's value would be met even at maturity 0.
                found.append(at_depths(np.maximum(z, 4 * EPSILON), part))
                depths.append(z)
                return found[-1].value  # type: ignore[no-any-return]

            fixed = is_fixed(goal.method)
            marks = self._marks(times, 1e-12 if fixed else tol, seam)
            series = _fitted(sample, marks, 0.3 * allowed, 1 if fixed else 10, 0.0 if fixed else _NARROW * tol)
            slopes = np.abs(series(np.append(series.marks[1:], 0.0), 1)).max() + wanted.unit
            z, weights, missed = resolving_rule(deeper, series.marks, 1e-4 * allowed / slopes)
            # Summed from the deep end, panel by panel, so that no gap between two series is lost.
            ends = (
                series.series.sum(axis=1)[:-1] - np.einsum("k,pk...->p...", (-1.0) ** np.arange(17), series.series)[1:]
            )
            value = series(np.zeros(1))[0] + (weights * deeper(z)) @ series(z, 1) - deeper(series.marks[1:-1]) @ ends
            masses = -np.diff(np.append(1.0, np.append(deeper(series.marks[1:-1]), 0.0)))
            z, errors = np.concatenate(depths), np.concatenate([result.error for result in found])
            solved = masses @ [errors[(a <= z) & (z <= b)].max(axis=0) for a, b in itertools.pairwise(series.marks)]
            error = (
                masses @ series.misfit
                + _LEBESGUE * solved
                + 2 * missed * slopes
                + 0.01 * allowed
                + 64 * EPSILON * abs(value)
            )
            value = (
                value
                if fixed
                else np.clip(value, np.minimum(goal.lowest, value + error), np.maximum(goal.highest, value - error))
            )
            return found[0].derived(
                *((value, error) if np.ndim(value) else (float(value), float(error))),
                solution_of="the value at one of the known barriers that are mixed",
            )

        return assembled(compute, goal, "mixture over the barrier", maturity)

    def _marks(self, times: list[float], tol: float, seam: float) -> Array:
        """Panels down to the depth that the firm reaches with probability tol/1000 or less."""
        model, rate = self.model, TermRate(self.model.rate)
        positive, gap = [time for time in times if time > 0] or [1.0], math.log(model.value / model.low)
        deviations = math.sqrt(2 * math.log(1e3 / min(tol, 1e-3)))
        spreads = [max(model.sigma * math.sqrt(time), _SHARPEST * tol) for time in positive]

        def fall(end: float) -> float:
            dates = [*np.linspace(0, end, 9).tolist(), *(date for date in rate.dates if date < end)]
            return max(-rate.integral(0.0, t) + (model.payout + model.sigma**2 / 2) * t for t in dates) - gap

        deepest = min(max(fall(max(positive)) + max(spreads) * deviations, max(spreads)), 250.0)
        # The last panel stands for all greater depths, so it must lie beyond any step.
        deepest += 2 * _NARROW * min(tol, 1e-3)
        first = min(2.5 * min(spreads), deepest / 2)
        marks = [0.0, seam, *np.geomspace(first, deepest, math.ceil(math.log(deepest / first, 2.5)) + 1)]
        for time, spread in zip(positive, spreads, strict=True):
            # A calm firm falls by a nearly certain amount, so its value is nearly a step in the barrier's depth.
            if spread * deviations < _CALM * deepest:
                marks += [fall(time) - spread * deviations, fall(time) + _OFF_CENTRE * spread * deviations]
        return np.unique(np.clip(marks, 0.0, deepest))

    def own_short_spread(self, recovery: Recovery | None) -> float:
        """A firm at its low makes new lows at once, and each may be the barrier."""
        near, top = self.cdf(np.array([1 - 1e-9, 1.0]))
        exposed = (
            self.model.value == self.model.low and top - near > 1e-14 and not (recovery and recovery.fraction == 1)
        )
        return math.inf if exposed else 0.0


@dataclass(frozen=True, kw_only=True)
class IncompleteInformation(Model):
    """A firm whose default barrier is known only to lie below the lowest value seen so far."""

    QUANTITIES: ClassVar[tuple[str, ...]] = (*Model.QUANTITIES, "equity")
    PRICER: ClassVar[type[Pricer[Any]]] = _Mixture

    value: float = field(metadata=about(check.positive, "The firm's value today."))
    low: float = field(metadata=about(check.positive, "The lowest value seen so far."))
    sigma: float = field(metadata=about(constant_volatility, "The firm's volatility."))
    rate: Rate = field(metadata=about(deterministic, "The risk-free rate, or a Curve."))
    payout: float = field(default=0.0, metadata=about(check.number, "The rate at which the firm pays out."))
    face: float | None = field(default=None, metadata=about(optional(check.positive), "The equity's strike."))
    barrier: Any = field(default="uniform", metadata=about(_law, "The law of barrier/low: uniform, or Beta(a, b)."))
    alpha: float = field(default=0.0, metadata=about(check.number, "The real-world drift is higher by alpha·sigma."))
    beta: float = field(default=0.0, metadata=about(_event_premium, "Prices see 1 + beta times the default trend."))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.low > self.value:
            raise InputError(
                f"low is {self.low:g}, above value, {self.value:g}: the lowest value so far must be at most today's"
            )
        if _cdf(self.barrier)(np.ones(1))[0] == 0:
            raise InputError("barrier has no mass below 1: pass the law of the barrier as a part of low")

    @accounted
    def survival(
        self,
        maturity: ArrayLike,
        *,
        measure: str = "risk-neutral",
        tol: float | None = None,
        rtol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """`measure` may also be "real-world"."""
        return _Mixture(self._under(measure)).probability(
            SURVIVAL, maturity, Goal.of(tol, rtol, method).within(0.0, 1.0)
        )

    @accounted
    def default_probability(
        self,
        maturity: ArrayLike,
        *,
        measure: str = "risk-neutral",
        tol: float | None = None,
        rtol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        return _Mixture(self._under(measure)).probability(
            DEFAULT, maturity, Goal.of(tol, rtol, method).within(0.0, 1.0)
        )

    @accounted
    def default_density(self, maturity: ArrayLike, *, tol: float | None = None, method: Method | None = None) -> Result:
        found = super().default_density(maturity, tol=tol, method=method)
        value = np.where(np.equal(maturity, 0), _Mixture(self).own_short_spread(None), found.value)
        return Result(value if value.ndim else float(value), found.error)

    @accounted
    def delta(self, claim: Claim, *, tol: float | None = None, method: Method | None = None) -> Result:
        """The derivative of the price in the firm's value, with the low held still."""
        return self.state_derivative(claim, tol=tol, method=method)

    @accounted
    def equity(
        self, maturity: ArrayLike, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """A call struck at `face` that dies at the unseen barrier. `tol` is relative to `value`."""
        if self.face is None:
            raise InputError("face is None, and equity needs the amount that is owed: build the model with face=")
        times: Any = maturity
        return self.price(Option("call", self.face, times), tol=tol, rtol=rtol, method=method)

    @accounted
    def credit_premium(
        self,
        maturity: ArrayLike,
        *,
        recovery: Recovery | None = None,
        tol: float | None = None,
        method: Method | None = None,
    ) -> Premium:
        """The spread under the real-world measure, then what α adds to it, then what β adds."""
        half = Goal.of(tol, None, method).tol / 2.01
        check.positive("the shortest maturity", min(check.times("maturity", maturity)))
        real, diffusive, whole = (
            Interval.of(model.spread(maturity, recovery=recovery, tol=tol and half if method else half, method=method))
            for model in (self._under("real-world"), dataclasses.replace(self, beta=0.0), self)
        )
        return Premium(real.result(), (diffusive - real).result(), (whole - diffusive).result())

    def _under(self, measure: str) -> "IncompleteInformation":
        if check.choice("measure", measure, MEASURES) == "risk-neutral":
            return self
        return dataclasses.replace(self, payout=self.payout - self.alpha * self.sigma, alpha=0.0, beta=0.0)

    def dynamics(self) -> Dynamics:
        """Those of the firm whose barrier is at the low. Prices are a mixture of its prices over deeper barriers."""
        firm = _firm(self).dynamics()
        return dataclasses.replace(firm, traits=firm.traits and firm.traits._replace(traded=False))


def _firm(model: IncompleteInformation, depth: float = 0.0) -> BlackCox:
    level = model.low * math.exp(-depth)
    return BlackCox(value=model.value, barrier=level, sigma=model.sigma, rate=model.rate, payout=model.payout)
