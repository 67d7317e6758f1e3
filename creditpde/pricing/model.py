"""What every model offers, built on the one thing that each must state: its `Setting`."""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._parameters import clean_fields
from creditpde._types import EPSILON, Array
from creditpde.claims.contracts import (
    CDS,
    BondOption,
    Claim,
    Convertible,
    CouponBond,
    DefaultSecurity,
    FloatingRateNote,
    Option,
    RatedBond,
    SurvivalSecurity,
    ZeroBond,
)
from creditpde.claims.flows import DEFAULT, SURVIVAL, ZERO, Flows
from creditpde.claims.recovery import Recovery
from creditpde.errors import InputError
from creditpde.market.curves import TermRate
from creditpde.pricing import forward_spreads, swaps
from creditpde.pricing.composite import (
    Interval,
    Statement,
    assembled,
    evaluate,
    quotient,
    relative,
    share,
    stacked,
    total,
)
from creditpde.pricing.dynamics import Setting
from creditpde.pricing.exercise import boundaries
from creditpde.pricing.redeemable import redeemable
from creditpde.problems.coefficients import NOTHING
from creditpde.solvers.control.backward import Kind
from creditpde.solvers.method import AUTOMATIC, Method
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal

_MONEY = (
    *("debt", "equity", "senior_debt", "junior_debt", "firm_value", "tax_shield", "bankruptcy_loss"),
    *("default_boundary", "stopping_boundary", "par_coupon"),
)


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """Every quantity takes `tol` (1e-6 unless `rtol` is given) and `method`, and returns a `Result`."""

    # The methods that the command and the studies may call by name.
    QUANTITIES: ClassVar[tuple[str, ...]] = (
        "survival",
        "default_probability",
        "spread",
        "default_density",
        "forward_spread",
        "par_spread",
    )

    def __post_init__(self) -> None:
        clean_fields(self)

    def survival(
        self, maturity: ArrayLike, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """The risk-neutral probability of no default up to and at `maturity`."""
        return self._probability(SURVIVAL, maturity, Goal.of(tol, rtol, method).within(0.0, 1.0))

    def default_probability(
        self, maturity: ArrayLike, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """Solved for itself, not as 1 − survival, so that `rtol` can keep the digits of a small one."""
        return self._probability(DEFAULT, maturity, Goal.of(tol, rtol, method).within(0.0, 1.0))

    def default_density(self, maturity: ArrayLike, *, tol: float | None = None, method: Method | None = None) -> Result:
        """The density per year of a default at `maturity`, from the forward equation."""
        return self._probability(DEFAULT, maturity, Goal.of(tol, None, method).within(0.0, math.inf), "payments")

    def spread(
        self,
        maturity: ArrayLike,
        *,
        recovery: Recovery | None = None,
        tol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The continuously compounded yield over the risk-free one.

        It is that of a zero bond with `recovery`. With none given, it is that of the firm's own debt if
        the model has a face, and of a bond that recovers nothing otherwise. A worthless bond's is inf.
        """
        return self._spread(maturity, recovery, Goal.of(tol, None, method))

    def forward_spread(
        self,
        maturity: ArrayLike,
        *,
        period: float = 0.0,
        recovery: Recovery | None = None,
        tol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The forward rate of the bond that `spread` quotes, over the risk-free one; for a `period`, if given."""
        times, period = np.array(check.times("maturity", maturity)), check.non_negative("period", period)

        def compute(goal: Goal) -> Result:
            def spreads(dates: Array, wanted: float) -> Result:
                return self._spread(dates, recovery, dataclasses.replace(goal, tol=wanted))

            if period:
                found = forward_spreads.over_period(spreads, times, period, goal.tol)
            else:
                dates = self._dates(float(times.max()))
                found = np.array([forward_spreads.instantaneous(spreads, t, dates, goal.tol) for t in times.tolist()]).T
            return Result(*(found if check.is_sequence(maturity) else found[:, 0].tolist()))

        return assembled(compute, Goal.of(tol, None, method), "forward spread")

    def par_spread(
        self,
        maturity: ArrayLike,
        *,
        recovery: float = 0.4,
        frequency: int | str = 4,
        accrued: bool = True,
        tol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The spread at which a CDS of each tenor is worth nothing."""
        tenors: Any = maturity
        swap = CDS(tenors, 0.0, recovery, frequency=frequency, accrued=accrued)
        return self._swap(swaps.par_spread, swap, Goal.of(tol, None, method))

    def legs(self, swap: CDS, *, tol: float | None = None, method: Method | None = None) -> swaps.Legs:
        """The protection leg, and the premium leg at a spread of 1."""
        check.instance("swap", swap, CDS, "CDS(maturity, spread)")
        goal = Goal.of(tol, None, method)
        return swaps.Legs(*(self._swap(partial(swaps.leg, name), swap, goal) for name in swaps.Legs._fields))

    def state_derivative(
        self, claim: Claim, *, state: int = 0, order: int = 1, tol: float | None = None, method: Method | None = None
    ) -> Result:
        """The price's first or second derivative in one of the model's states, read from the grid.

        For a state in money, `tol` is that of the price divided by the state to that power.
        """
        check.instance("claim", claim, Claim, "a claim, such as ZeroBond(5)")
        count = len(self._in_money(1.0).states(0.0, ()))
        if count == 0:
            raise InputError(f"this {type(self).__name__} has no random state: use sensitivity() for a parameter")
        state, order = check.count("state", state, 0, count - 1), check.count("order", order, 1, 2)
        orders = tuple(order * (k == state) for k in range(count))
        goal = Goal.of(tol, None, method, 1.0 if state else self._level() ** -order)
        return self._solved(lambda model, part: model._price(claim, part, orders), goal, getattr(claim, "maturity", 0))

    def _spread(self, maturity: ArrayLike, recovery: Recovery | None, whole: Goal) -> Result:
        times = check.times("maturity", maturity)
        self._check_recovery(recovery)

        def compute(goal: Goal) -> Result:
            wanted = relative(goal, lambda time: -0.98 * math.expm1(-min(goal.tol * time, 0.5)) if time else 1.0)
            ratio = self._solved(lambda model, part: model._bond_ratio(times, recovery, part), wanted, times)
            pairs = [
                _yield_gap(value, error, time) if time else (self._short_spread(value, recovery), 0.0)
                for value, error, time in zip(ratio.value.tolist(), ratio.error.tolist(), times, strict=True)
            ]
            return ratio.derived(*(np.array(pairs).T if check.is_sequence(maturity) else pairs[0]))

        return assembled(compute, whole, "spread")

    def price(
        self, claim: Claim, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """Today's value of `claim`. `tol` is absolute for a unit face, and relative to the firm's value for options."""
        check.instance("claim", claim, Claim, "a claim, such as ZeroBond(5)")
        return self._solved(
            lambda model, goal: model._price(claim, goal), Goal.of(tol, rtol, method), getattr(claim, "maturity", 0)
        )

    def exercise_boundary(
        self,
        claim: Claim,
        times: ArrayLike,
        *,
        right: str = "put",
        tol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The level of the first state at which a right that holds over a period starts to be used.

        `right` is "put", "call" or "conversion" for a bond, and is ignored for an option. Where the right is
        not used within reach, the level is 0 or inf. `tol` is the price's; the error is the boundary's own.
        """
        solution = self.price(claim, tol=tol, method=method).solution
        return boundaries(claim, solution, times, check.choice("right", right, ("put", "call", "conversion")))

    @abstractmethod
    def _setting(self, maturity: float, discounted: bool) -> Setting:
        """The model's dynamics, for a claim with this maturity or for a probability."""

    def _in_money(self, maturity: float) -> Setting:
        """The setting for a claim, with money as numeraire."""
        return self._setting(maturity, True)

    def _solved(self, compute: Callable[["Model", Goal], Result], goal: Goal, times: Any) -> Result:
        """Every quantity passes through here, for a model that must first solve for part of itself."""
        return compute(self, goal)

    def _riskless_setting(self) -> tuple[Setting, list[int]]:
        """The same with no default; and which of the model's states it keeps."""
        return Setting(lambda value, kinks: (), self._setting(1.0, True).rate, NOTHING), []

    def _one_problem(self) -> bool:
        """Whether the setting is the same for every maturity."""
        return True

    def _maturity_free(self) -> bool:
        """Whether the default time is the same whatever the claim's maturity, so that a bond is a sum of zeros."""
        return True

    def _level(self) -> float:
        """The first state today, if it is in money."""
        return 1.0

    def _unit(self, quantity: str | Claim) -> float:
        """What the tolerance of a quantity or a claim's price is relative to."""
        return self._level() if isinstance(quantity, Option | Convertible) or quantity in _MONEY else 1.0

    def _dates(self, maturity: float) -> list[float]:
        """The times at which a coefficient jumps."""
        return list(self._setting(maturity, True).problem(0.0, (), 0.0, 0.0).dates)

    def _check_recovery(self, recovery: Recovery | None) -> None:  # noqa: B027
        """For a model with a recovery of its own."""

    def _with_one_default_time(self, maturity: float) -> "Model":
        """For a model whose default depends on the claim's maturity: one that agrees with it for this maturity."""
        raise InputError(
            f"a CDS needs one default time for all its payments, but this {type(self).__name__} tests for default at "
            "each claim's own maturity: use a model with a barrier and no face"
        )

    def _swap(
        self,
        compute: Callable[[CDS, swaps.Curves, Goal], Interval],
        swap: CDS,
        goal: Goal,
        orders: tuple[int, ...] = (),
    ) -> Result:
        def on(model: Model, each: CDS, part: Goal) -> Result:
            if model._maturity_free():
                return compute(
                    each, lambda f, times, g, kind: evaluate(model._stating(f), times, g, kind, None, orders), part
                ).result()
            found = [
                on(model._with_one_default_time(tenor), dataclasses.replace(each, maturity=tenor), part)
                for tenor in check.times("maturity", each.maturity)
            ]
            return stacked(found) if check.is_sequence(each.maturity) else found[0]

        return self._solved(
            lambda model, whole: assembled(lambda part: on(model, swap, part), whole, "CDS", swap.maturity),
            goal,
            swap.maturity,
        )

    def _security(self, flows: Flows, maturity: Any, goal: Goal, orders: tuple[int, ...] = ()) -> Result:
        return self._bond(flows, maturity, goal, orders)

    def _headline(self) -> tuple[str, ...]:
        """What the command shows unless it is asked for something else."""
        return "survival", "default_probability", "spread"

    def _probability(self, flows: Flows, maturity: ArrayLike, goal: Goal, kind: Kind = "value") -> Result:
        return self._solved(lambda model, part: evaluate(model._stating(flows), maturity, part, kind), goal, maturity)

    def _stating(self, flows: Flows) -> Statement:
        return Statement(lambda end: self._setting(end, flows.discounted).stating(flows), self._one_problem())

    def _price(self, claim: Claim, goal: Goal, orders: tuple[int, ...] = ()) -> Result:
        if isinstance(claim, SurvivalSecurity | DefaultSecurity):
            return self._security(claim._flows(), claim.maturity, goal, orders)
        if isinstance(claim, CDS):
            return self._swap(swaps.worth, claim, goal, orders)
        if isinstance(claim, BondOption):
            raise InputError(
                "claim is BondOption, which only DefaultableHJM prices; for its sensitivities use sensitivity()"
            )
        self._check_recovery(getattr(claim, "recovery", None))
        if isinstance(claim, RatedBond):
            raise InputError(f"claim is RatedBond, but {type(self).__name__} has no ratings: use JarrowLandoTurnbull")
        if isinstance(claim, CouponBond) and (claim.calls or claim.puts) and not isinstance(claim, Convertible):
            return evaluate(
                Statement(lambda end: redeemable(claim, self._in_money(end))), claim.maturity, goal, orders=orders
            )
        if isinstance(claim, ZeroBond | CouponBond | FloatingRateNote) and not isinstance(claim, Convertible):
            return self._bond(claim._flows(), claim.maturity, goal, orders)
        raise InputError(
            f"claim is {type(claim).__name__}, which {type(self).__name__} cannot price: it does not say what "
            "the underlying is worth after default; use a firm-value model"
        )

    def _bond(self, flows: Flows, maturity: Any, goal: Goal, orders: tuple[int, ...] = ()) -> Result:
        """`orders` asks for a derivative in the states."""
        copies = flows.treasury
        if not copies or self._setting(1.0, True).defers_discounting(flows):
            return self._sum_of_zeros(self._stating, flows, maturity, goal, orders, self._maturity_free())
        bare = flows._replace(treasury=0.0)
        setting, kept = self._riskless_setting()
        own = tuple(orders[k] for k in kept) if orders else ()

        def compute(part: Goal) -> Result:
            risky = self._bond(bare, maturity, share(part, 0.9 / max(1 - copies, 0.1), 0.9), orders)
            if sum(own) < sum(orders):
                return total((1 - copies, risky))
            safe = self._sum_of_zeros(
                lambda f: Statement(lambda _: setting.stating(f)), bare, maturity, _small(part), own, True
            )
            whole = total((1 - copies, risky), (copies, safe))
            return Result(
                whole.value, whole.error, lambda: risky.solution._plus(1 - copies, [(copies, safe.solution, kept)])
            )

        return assembled(compute, goal, "price", maturity)

    @staticmethod
    def _sum_of_zeros(
        stating: Any, flows: Flows, maturity: Any, goal: Goal, orders: tuple[int, ...], additive: bool
    ) -> Result:
        """Coupons as one term structure where that is right, as it is far quicker than an event for each."""
        if not (flows.coupons and additive):
            return evaluate(stating(flows), maturity, goal, orders=orders)
        dates, amounts = zip(*flows.coupons, (maturity, flows.final), strict=True)

        def compute(part: Goal) -> Result:
            half = 0.49 if flows.at_default else 0.99
            zeros = evaluate(
                stating(Flows(final=1.0, kept=flows.kept)), dates, share(part, half / sum(amounts), 0.99), orders=orders
            )
            terms = [(np.array(amounts), zeros)]
            if flows.at_default:
                recovered = stating(Flows(at_default=flows.at_default))
                terms.append((np.array(1.0), evaluate(recovered, maturity, share(part, half, 0.99), orders=orders)))
            whole = total(*terms)
            return Result(whole.value, whole.error, lambda: evaluate(stating(flows), maturity, part).solution)

        return assembled(compute, goal, "price", maturity)

    def _riskless(self, times: list[float], goal: Goal) -> Result:
        """Risk-free zero bonds."""
        setting, _ = self._riskless_setting()
        if isinstance(setting.rate, TermRate):
            return Result(np.array([setting.rate.discount(0.0, time) for time in times]), np.zeros(len(times)))
        plain = dataclasses.replace(setting, premium=NOTHING)
        return evaluate(Statement(lambda _: plain.stating(ZERO)), times, _small(goal))

    def _bond_ratio(self, times: list[float], recovery: Recovery | None, goal: Goal) -> Result:
        """The bond whose spread is quoted, over the risk-free bond."""
        riskless = self._riskless(times, goal)
        bond = self._bond(ZeroBond(times, recovery)._flows(), times, share(goal, 0.9) if riskless.error.any() else goal)
        return quotient(bond, riskless)

    def _short_spread(self, ratio: float, recovery: Recovery | None) -> float:
        """The limit of the spread at maturity 0."""
        if abs(ratio - 1) > 64 * EPSILON:
            return math.copysign(math.inf, 1 - ratio)
        setting = self._setting(0.0, True)
        start = [np.array([state.start]) for state in setting.states(0.0, ())]
        with np.errstate(divide="ignore"):
            hazard, premium = (
                float(np.max(f.unchecked(start, 0.0))) for f in (setting.hazard or NOTHING, setting.premium)
            )
        loss = 1.0 if recovery is None else 1 - recovery.fraction
        return premium + (hazard * loss if loss else 0.0)


def _small(goal: Goal) -> Goal:
    """For the risk-free part of a value. It has fewer states, so it is cheap, and a fixed grid would not fit it."""
    return dataclasses.replace(share(goal, 0.05), method=AUTOMATIC)


def _yield_gap(ratio: float, error: float, time: float) -> tuple[float, float]:
    if ratio <= 0:
        return math.inf, 0.0 if error == 0 else math.inf
    return -math.log(ratio) / time + 0.0, -math.log1p(-error / ratio) / time if error < ratio else math.inf
