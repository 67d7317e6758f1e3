"""Jarrow, Lando and Turnbull (1997): a price for each rating, coupled by the generator Q(t) = diag(π(t))·Q.

u_τ[i] = L·u[i] − r·u[i] + Σ Q[i, j]·u[j]

L is the generator of a factor that the rate, the intensities (Lando, 1998) or the recovery (Das and Tufano,
1996) may depend on.
"""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._parameters import about, one_of, optional
from creditpde._types import Array
from creditpde.claims.contracts import Claim, CouponBond, RatedBond
from creditpde.claims.flows import Flows
from creditpde.errors import InputError
from creditpde.market.curves import Rate, TermRate, deterministic
from creditpde.market.factors import CIR, Factor, Vasicek, factor_of
from creditpde.market.processes import process
from creditpde.models.jarrow_turnbull import short_rate
from creditpde.models.ratings import premia as risk
from creditpde.models.ratings.chain import RatingChain
from creditpde.pricing.composite import Statement, evaluate, stacked, total
from creditpde.pricing.dynamics import Setting, riskless_world
from creditpde.pricing.model import Model
from creditpde.pricing.redeemable import redeemable
from creditpde.problems.coefficients import NOTHING, Field, Values
from creditpde.problems.problem import Problem, Regimes
from creditpde.solvers.control.backward import Kind
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal


def _chain(name: str, value: Any) -> RatingChain:
    if isinstance(value, RatingChain):
        return value
    return RatingChain.example() if isinstance(value, str) and value == "example" else RatingChain.from_matrix(value)


def _label(name: str, value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _table(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    rows = check.rows(value)
    nested = check.is_sequence(rows) and len(rows) and check.is_sequence(rows[0])
    return tuple(tuple(check.sequence(name, row)) for row in (rows if nested else [rows]))


def _of_factor(name: str, value: Any) -> Any:
    constant = Field(name, value, 1).constant
    return value if constant is None else constant


@dataclass(frozen=True, kw_only=True)
class JarrowLandoTurnbull(Model):
    """A firm that migrates between ratings, with risk premia on its moves."""

    chain: RatingChain = field(metadata=about(_chain, "The real-world chain: a matrix's file, or 'example'."))
    rating: str | None = field(default=None, metadata=about(optional(_label), "The firm's rating today."))
    rate: Rate | Factor = field(
        default=0.0, metadata=about(short_rate, "A number, a Curve, or a factor such as Vasicek(...).")
    )
    premia: Any = field(
        default=None, metadata=about(optional(_table), "A row for each period, with one for each rating.")
    )
    times: Sequence[float] = field(
        default=(), metadata=about(lambda n, v: tuple(check.sequence(n, v, empty=True)), "When those periods end.")
    )
    variant: str = field(default="jlt", metadata=about(one_of(*risk.VARIANTS), "jlt or kijima-komoribayashi."))
    factor: Vasicek | CIR | None = field(
        default=None, metadata=about(optional(factor_of(Vasicek, CIR)), "A factor other than the rate.")
    )
    intensity: Any = field(
        default=1.0, metadata=about(_of_factor, "Multiplies every move; may be a function of the factor.")
    )
    default_intensity: Any = field(default=1.0, metadata=about(_of_factor, "Multiplies moves to default again."))
    recovery_factor: Any = field(default=1.0, metadata=about(_of_factor, "Multiplies a claim's recovery."))
    # After `bootstrap`: the model's prices less the quotes, as [maturity, rating].
    pricing_errors: Any = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rating is not None:
            check.choice("rating", self.rating, self.chain.labels[:-1])
        if self.factor is not None and isinstance(self.rate, Factor):
            raise InputError(
                "factor and a stochastic rate are both given, but a chain is coupled to one diffusion: drop one"
            )
        scales = [Field("", scale, 1) for scale in (self.intensity, self.default_intensity, self.recovery_factor)]
        if self._driver is None and any(scale.spatial for scale in scales):
            raise InputError(
                "an intensity or the recovery depends on a factor, but there is none: pass factor= or a stochastic rate"
            )
        if self.chain.generator is None and (self._driver or any(scale.constant != 1 for scale in scales)):
            raise InputError(
                "chain runs in discrete time, so it cannot be coupled or scaled: pass one with a generator"
            )
        self.risk_neutral  # noqa: B018

    @staticmethod
    def bootstrap(
        chain: Any,
        maturities: ArrayLike,
        *,
        recovery: float,
        prices: ArrayLike | None = None,
        spreads: ArrayLike | None = None,
        rate: Rate = 0.0,
        rating: str | None = None,
        variant: str = "jlt",
        bounds: tuple[float, float] | None = None,
    ) -> "JarrowLandoTurnbull":
        """Premia from zero `prices` or `spreads`, as [maturity, rating], with `recovery` of treasury.

        Premia that go negative or explode raise InputError, unless `bounds` asks for a least-squares fit within them.
        """
        real, times, curve = (
            _chain("chain", chain),
            check.times("maturities", maturities),
            TermRate(deterministic("rate", rate)),
        )
        if (prices is None) == (spreads is None):
            raise InputError("pass either prices or spreads")
        name = "spreads" if prices is None else "prices"
        rows = _table(name, spreads if prices is None else prices)
        if len(rows) != len(times) or any(len(row) != len(real.labels) - 1 for row in rows):
            raise InputError(
                f"{name} must have a row for each of {len(times)} maturities and a column for each of "
                f"{', '.join(real.labels[:-1])}"
            )
        if np.any(np.diff(times, prepend=0) <= 0) or (
            real.generator is None and not np.allclose(times, real.period * np.arange(1, len(times) + 1))
        ):
            raise InputError(
                f"maturities is {check.show(times)}: pass rising times, which for a discrete chain are its periods"
            )
        riskless = np.array([curve.discount(0.0, time) for time in times])[:, None]
        ratios = np.exp(-np.array(rows) * np.array(times)[:, None]) if prices is None else np.array(rows) / riskless
        loss = 1 - check.between("recovery", recovery, 0, 0.999)
        limits = None if bounds is None else check.sequence("bounds", bounds, infinite=True)
        if limits is not None and len(limits) != 2:
            raise InputError(f"bounds is {check.show(bounds)}: pass (low, high)")
        rule = risk.adjustment(real, check.choice("variant", variant, risk.VARIANTS))
        premia, defaults = risk.bootstrap(
            rule, real.labels, times, (1 - ratios) / loss, (limits and (limits[0], limits[1])) or None
        )
        errors = riskless * (1 - loss * defaults - ratios)
        return JarrowLandoTurnbull(
            chain=real, rating=rating, rate=rate, premia=premia, times=times, variant=variant, pricing_errors=errors
        )

    def rated(self, rating: str) -> "JarrowLandoTurnbull":
        """The same model for a firm with this rating."""
        return dataclasses.replace(self, rating=rating)

    @functools.cached_property
    def risk_neutral(self) -> RatingChain:
        """The chain with its premia, before any factor scales it."""
        chain = self.chain
        if self.premia is None:
            return chain
        rule = risk.adjustment(chain, self.variant)
        lowest, highest = rule.limits()
        if any(len(row) != lowest.size for row in self.premia) or (
            not rule.discrete and len(self.times) not in (len(self.premia), len(self.premia) - 1)
        ):
            raise InputError(f"premia needs {lowest.size} entries in each row, and times the end of each row's period")
        if np.any(np.array(self.premia) < lowest - 1e-9) or np.any(np.array(self.premia) > highest * (1 + 1e-9)):
            raise InputError(
                f"premia is {check.show(self.premia)}: "
                f"pass values from 0 to at most {check.show(highest.round(4).tolist())}"
            )
        adjusted = [rule.apply(np.clip(row, lowest, highest)) for row in self.premia]
        if rule.discrete:
            return RatingChain(matrices=adjusted, period=chain.period, labels=chain.labels)
        return RatingChain(generator=adjusted, dates=self.times[: len(adjusted) - 1], labels=chain.labels)

    @property
    def _driver(self) -> Factor | None:
        return self.rate if isinstance(self.rate, Factor) else self.factor

    def _start(self) -> int:
        if self.rating is None:
            raise InputError(
                f"rating is {self.rating!r}: pass one of {', '.join(self.chain.labels[:-1])}, or call .rated(...)"
            )
        return list(self.chain.labels).index(self.rating)

    def _scale(self, name: str, states: Sequence[Values], t: Values) -> Values:
        scale = Field(name, getattr(self, name), 1)(states, t)
        if np.min(scale) < 0:
            raise InputError(f"{name} is {np.min(scale):.3g} where the factor can go: return 0 or more")
        return scale

    def _setting(self, maturity: float, discounted: bool) -> Setting:
        return self._rated_setting(self._start())

    def _rated_setting(self, index: int | None) -> Setting:
        """For one rating, or with None for a claim that can no longer default."""
        chain, driver = self.risk_neutral, self._driver
        scales = [Field("", scale, 1) for scale in (self.intensity, self.default_intensity, self.recovery_factor)]
        smooth = callable(chain.generator) or any(scale.timed for scale in scales)
        to_default = np.vectorize(lambda t: chain.rates(t)[index, -1])

        def hazard(states: Sequence[Values], t: Values) -> Values:
            base = chain.rates(t)[index, -1] if isinstance(t, float) else to_default(t)
            return base * self._scale("intensity", states, t) * self._scale("default_intensity", states, t)

        return Setting(
            lambda value, kinks: () if driver is None else (process(driver, 0).state(),),
            process(self.rate, 0).level() if isinstance(self.rate, Factor) else TermRate(self.rate),
            NOTHING if index is None else Field.of(hazard, driver is not None, smooth or bool(chain.dates)),
            recovery=Field("recovery_factor", self.recovery_factor, 1),
            dates=(*chain.dates, *(process(driver).dates if driver else ())),
            stepwise=not smooth and (driver is None or process(driver).steady),
            declared=not smooth,
        )

    def _riskless_setting(self) -> tuple[Setting, list[int]]:
        return (
            (riskless_world(self.rate), [0])
            if isinstance(self.rate, Factor)
            else (Setting(lambda value, kinks: (), TermRate(self.rate), NOTHING), [])
        )

    def _coupled(self, build: Callable[[Setting, int], Problem], treasury: float = 0.0) -> Problem:
        """With recovery of treasury, default is one more regime, which holds the risk-free claim."""
        chain, alive = self.risk_neutral, len(self.chain.labels) - 1
        problems = [
            build(self._rated_setting(k if k < alive else None), min(k, alive - 1))
            for k in range(alive + bool(treasury))
        ]

        def generator(states: Sequence[Array], t: float) -> Array:
            rates = chain.rates(t) * np.reshape(self._scale("intensity", states, t), (-1, 1, 1))
            recovered = (
                treasury * self._scale("default_intensity", states, t) * self._scale("recovery_factor", states, t)
            )
            rates = rates + np.zeros((np.size(recovered), 1, 1))
            # The hazard is already in each rating's own discount.
            rates[:, range(alive), range(alive)] += rates[:, :alive, -1]
            rates[:, :, -1] *= np.reshape(recovered, (-1, 1))
            return rates[:, : len(problems), : len(problems)]  # type: ignore[no-any-return]

        return Regimes(problems, self._start(), generator, problems[0].terms.moving).joined()

    def _stating(self, flows: Flows) -> Statement:
        if self.chain.generator is None:
            raise InputError(
                "chain runs in discrete time, so default has no exact time for this: pass one with a generator"
            )
        bare = flows._replace(treasury=0.0)
        return Statement(lambda _: self._coupled(lambda setting, k: setting.stating(bare), flows.treasury))

    def _price(self, claim: Claim, goal: Goal, orders: tuple[int, ...] = ()) -> Result:
        if not isinstance(claim, RatedBond) and (type(claim) is not CouponBond or not (claim.calls or claim.puts)):
            return super()._price(claim, goal, orders)
        bonds = (
            claim._by_rating(self.chain.labels[:-1])
            if isinstance(claim, RatedBond)
            else [claim] * (len(self.chain.labels) - 1)
        )
        statement = Statement(lambda _: self._coupled(lambda setting, k: redeemable(bonds[k], setting)))
        return evaluate(statement, claim.maturity, goal, orders=orders)

    def _probability(self, flows: Flows, maturity: ArrayLike, goal: Goal, kind: Kind = "value") -> Result:
        if self.chain.generator is not None or kind != "value":
            return super()._probability(flows, maturity, goal, kind)
        found = self.risk_neutral.transition(maturity)
        lost, error = found.value[..., self._start(), -1], found.error[..., self._start(), -1]
        return total((1.0, Result(flows.final * (1 - lost) + flows.at_default * lost, error)))

    def _bond(self, flows: Flows, maturity: Any, goal: Goal, orders: tuple[int, ...] = ()) -> Result:
        if self.chain.generator is not None:
            return (
                self._sum_of_zeros(self._stating, flows, maturity, goal, orders, True)
                if not flows.treasury
                else evaluate(self._stating(flows), maturity, goal, orders=orders)
            )
        if flows.running or flows.floating or flows.kept is not None:
            raise InputError(
                "chain runs in discrete time, so it prices only fixed payments, with Treasury or Face recovery"
            )
        prices = [self._in_discrete_time(flows, time) for time in check.times("maturity", maturity)]
        return stacked(prices) if check.is_sequence(maturity) else prices[0]

    def _in_discrete_time(self, flows: Flows, maturity: float) -> Result:
        """Recovery of face is paid at the end of the period of default."""
        chain, curve = self.risk_neutral, self._riskless_setting()[0].rate
        assert isinstance(curve, TermRate)
        times = chain.period * np.arange(chain._periods(maturity) + 1)
        discounts, promised = np.array([curve.discount(0.0, time) for time in times]), np.zeros(times.size)
        for date, amount in (*flows.coupons, (maturity, flows.final)):
            promised[chain._periods(date)] += amount
        recovered = flows.at_default * (np.append(discounts[:-1] - discounts[1:], discounts[-1]))
        lost = self._probability(Flows(at_default=1.0), times, Goal.of(None, None, None))
        return total(
            (1.0, Result(float(promised @ discounts), 0.0)),
            (recovered - (1 - flows.treasury) * promised * discounts, lost),
        )
