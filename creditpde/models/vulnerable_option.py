"""Hull and White (1995): an option whose writer may default, on the states (ln S, ln V).

At the writer's default the holder gets `recovery` times what the option would be worth without that risk.
"""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde._parameters import about, clean_fields, correlation, fraction
from creditpde.claims.contracts import Option
from creditpde.errors import InputError
from creditpde.market.volatility import constant_volatility
from creditpde.models.black_cox import BlackCox
from creditpde.models.families.firm_value import FirmValueModel
from creditpde.models.jump_to_default import JumpToDefault
from creditpde.models.merton import Merton
from creditpde.pricing.composite import Interval, assembled, share, total
from creditpde.pricing.equation import Equation
from creditpde.problems.boundaries import Dirichlet
from creditpde.problems.coefficients import Field, Values
from creditpde.problems.problem import Problem, VouchedProblem
from creditpde.problems.state import State
from creditpde.solvers.control.goal import Goal
from creditpde.solvers.method import Method
from creditpde.solvers.result import Result, accounted
from creditpde.solvers.solve import answer

_AMERICAN_TOL = 1e-3


def _option(name: str, value: Any) -> Option:
    option = check.instance(name, value, Option, "Option(kind, strike, maturity)")
    if option.rebate or check.is_sequence(option.maturity) or option.maturity == 0:
        raise InputError(f"{name} is {option}: pass one maturity above 0, and no rebate")
    return option


def _writer(name: str, value: Any) -> FirmValueModel:
    plain = isinstance(value, BlackCox | Merton) and isinstance(value.sigma, float) and isinstance(value.rate, float)
    if not plain or (isinstance(value, BlackCox) and value.barrier_growth):
        raise InputError(
            f"{name} is {check.show(value)}: pass BlackCox or Merton, with a constant sigma, rate and barrier"
        )
    return value  # type: ignore[no-any-return]


@dataclass(frozen=True, kw_only=True)
class VulnerableOption:
    """The rate is the writer's, and `tol` is relative to `stock`."""

    option: Option = field(metadata=about(_option, "The contract."))
    stock: float = field(metadata=about(check.positive, "The underlying's price today."))
    sigma: float = field(metadata=about(constant_volatility, "Its volatility."))
    writer: Any = field(metadata=about(_writer, "The firm that wrote the option."))
    rho: float = field(metadata=about(correlation, "The correlation of the underlying with that firm."))
    recovery: float = field(default=0.0, metadata=about(fraction, "The part of the option that survives a default."))
    payout: float = field(default=0.0, metadata=about(check.number, "The underlying's dividend yield."))

    def __post_init__(self) -> None:
        clean_fields(self)

    @accounted
    def price(self, *, tol: float | None = None, method: Method | None = None) -> Result:
        """For an American option `tol` is 1e-3 unless given; two states allow little better."""
        goal = Goal.of(tol, None, method, self.stock)
        if self.option.exercise == "american":
            return assembled(self._american, dataclasses.replace(goal, tol=goal.tol if tol else _AMERICAN_TOL), "price")

        def compute(part: Goal) -> Result:
            alive = answer(self._problem(0.0), self._maturity, share(part, 0.85).within(0.0, math.inf))
            whole = total((1 - self.recovery, alive), (self.recovery, self.default_free(tol=0.1 * part.tol)))
            return alive.derived(whole.value, whole.error, solution_of="the option with no recovery")

        return assembled(compute, goal, "price")

    @accounted
    def default_free(self, *, tol: float | None = None) -> Result:
        share_alone = JumpToDefault(
            stock=self.stock, sigma=self.sigma, rate=self.writer.rate, hazard=0.0, payout=self.payout
        )
        return share_alone.price(self.option, tol=tol)

    @accounted
    def independent(self, *, tol: float | None = None) -> Result:
        """The shortcut that is right for a European option at rho = 0: scaled as the writer's own bond is."""

        def compute(goal: Goal) -> Result:
            kept = (
                Interval.of(self.writer.survival(self._maturity, tol=0.3 * goal.tol)) * (1 - self.recovery)
                + self.recovery
            )
            return (kept * self.default_free(tol=0.3 * goal.tol)).result()

        return assembled(compute, Goal.of(tol, None, None, self.stock), "price")

    @accounted
    def bounds(self, *, tol: float | None = None) -> tuple[Result, Result]:
        """For a European option under any dependence: the writer defaults just when it pays most, or least."""
        if self.option.exercise != "european":
            raise InputError("option is American, and the bounds hold only for a European one")
        goal = Goal.of(tol, None, None, self.stock)
        low, high = (assembled(lambda part, way=way: self._bound(way, part), goal, "bound") for way in (-1.0, 1.0))  # type: ignore[misc]
        return low, high

    @property
    def _maturity(self) -> float:
        return check.number("maturity", self.option.maturity)

    @property
    def _sign(self) -> float:
        return 1.0 if self.option.kind == "call" else -1.0

    def _underlying(self, *kinks: float) -> State:
        drift = self.writer.rate - self.payout - self.sigma**2 / 2
        return State(
            start=math.log(self.stock / self.option.strike),
            drift=drift,
            diffusion=self.sigma**2 / 2,
            kinks=(0.0, *kinks),
        )

    def _payoff(self, x: Values) -> Any:
        return self.option.strike * np.maximum(self._sign * np.expm1(x), 0.0)

    def _problem(self, at_barrier: Any) -> Problem:
        dynamics = self.writer.dynamics()
        solvent = -math.inf if dynamics.solvent is None else dynamics.solvent
        (firm,) = Equation(dynamics).states(0.0, () if dynamics.solvent is None else (solvent,))
        return VouchedProblem(
            [self._underlying(), dataclasses.replace(firm, lower=firm.lower and Dirichlet(0.0, at_barrier))],
            correlation=self.rho,
            payoff=Field.of(lambda states, _: self._payoff(states[0]) * (states[1] >= solvent), True, False),
            discount=self.writer.rate,
        )

    def _american(self, goal: Goal) -> Result:
        """A holder who sees the barrier coming exercises first, unless the recovery is worth more."""
        if self.writer.dynamics().solvent is not None:
            raise InputError(
                "writer has a face, but an American option is exercised before that test: pass a barrier alone"
            )
        if self.writer.value <= self.writer.barrier:
            return total((self.recovery, self.default_free(tol=goal.tol)))
        free, doubt = self._default_free_surface(goal.tol) if self.recovery else (None, 0.0)

        def at_barrier(states: Any, t: Values) -> Values:
            exercised = self._payoff(states[0])
            return exercised if free is None else np.maximum(exercised, self.recovery * free(states[0], t))  # type: ignore[no-any-return]

        problem = self._problem(Field.of(at_barrier, True, free is not None))
        floor = Field.of(lambda states, _: self._payoff(states[0]), True, False)
        found = answer(dataclasses.replace(problem, floor=floor), self._maturity, share(goal, 0.85))
        return found.derived(found.value, found.error + self.recovery * doubt)

    def _default_free_surface(self, tol: float) -> tuple[Any, float]:
        """The value in (ln(S/strike), t), from time slices that are even in the root of the time left; and its
        error.
        """
        from scipy.interpolate import RectBivariateSpline

        end, state = self._maturity, self._underlying()
        x = state.start + (7 * self.sigma * math.sqrt(end) + abs(state.drift) * end) * np.linspace(-1, 1, 401)  # type: ignore[arg-type]
        alone = VouchedProblem(state, payoff=self._payoff, floor=self._payoff, discount=self.writer.rate)
        roots = np.linspace(0, 1, 25)
        found = answer(alone, end * roots**2, Goal.of(0.05 * tol, None, None, self.stock).leniently(), at=x)
        # What is left above the payoff stays small in the tails, so it can be held constant beyond them.
        premium = found.value - self._payoff(x)
        fine, coarse = (RectBivariateSpline(roots[::k], x[::k], premium[::k, ::k], kx=2, ky=1) for k in (1, 2))
        # It counts only for the paths that meet the barrier, at a time taken to be uniform.
        misses = np.abs(coarse(roots, x) - premium).max(axis=1) + found.error[:, 100:-100].max(axis=1)
        doubt = float(np.average(misses, weights=roots)) * self.writer.default_probability(end).value

        def surface(at: Values, t: Values) -> Values:
            return self._payoff(at) + fine.ev(np.sqrt(np.maximum(1 - t / end, 0.0)), np.clip(at, x[0], x[-1]))  # type: ignore[no-any-return]

        return surface, doubt

    def _bound(self, way: float, goal: Goal) -> Result:
        from scipy.special import ndtri

        end, side, state = self._maturity, way * self._sign, self._underlying()
        lost = self.writer.default_probability(end, tol=max(1e-3 * goal.tol, 1e-12))
        quantile = float(np.clip(ndtri(lost.value), -12, 12))
        edge = state.start + state.drift * end + side * quantile * self.sigma * math.sqrt(end)  # type: ignore[operator]
        alive = VouchedProblem(
            self._underlying(edge),
            payoff=lambda x: self._payoff(x) * (side * (x - edge) > 0),
            discount=self.writer.rate,
        )
        found = Interval.of(answer(alive, end, share(goal, 0.5))) + Interval(0.0, 2 * lost.error * self._payoff(edge))
        return (
            found * (1 - self.recovery) + Interval.of(self.default_free(tol=0.3 * goal.tol)) * self.recovery
        ).result()
