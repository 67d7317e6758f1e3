"""What every model offers, built on the one thing that each must state: the problem for given flows."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._types import EPSILON
from creditpde.errors import InputError, ToleranceError
from creditpde.models.claims import DEFAULT, SURVIVAL, Claim, Flows, ZeroBond
from creditpde.models.parameters import clean_fields
from creditpde.models.recovery import Recovery
from creditpde.solvers.method import Method
from creditpde.solvers.plan import Reading
from creditpde.solvers.problem import Problem
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal, answer


class Statement(NamedTuple):
    """`problem(maturity)`. If `shared`, the problem is the same for every maturity, and one solve can serve."""

    problem: Callable[[float], Problem]
    shared: bool = True


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """Every quantity takes `tol` (1e-6 unless `rtol` is given) and `method`, and returns a `Result`."""

    # The methods that the command and the studies may call by name.
    QUANTITIES: ClassVar[tuple[str, ...]] = ("survival", "default_probability", "spread", "default_density")

    def __post_init__(self) -> None:
        clean_fields(self)

    def survival(
        self, maturity: ArrayLike, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """The risk-neutral probability of no default up to and at `maturity`."""
        return evaluate(self._flows(SURVIVAL), maturity, Goal.of(tol, rtol, method).within(0.0, 1.0))

    def default_probability(
        self, maturity: ArrayLike, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """Solved for itself, not as 1 − survival, so that `rtol` can keep the digits of a small one."""
        return evaluate(self._flows(DEFAULT), maturity, Goal.of(tol, rtol, method).within(0.0, 1.0))

    def default_density(self, maturity: ArrayLike, *, tol: float | None = None, method: Method | None = None) -> Result:
        """The density per year of a default at `maturity`, from the forward equation."""
        statement = self._default_timing()
        return evaluate(statement, maturity, Goal.of(tol, None, method).within(0.0, math.inf), "payments")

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
        times = check.times("maturity", maturity)
        goal = Goal.of(tol, None, method)
        wanted = goal.tol
        goal.tol = math.inf
        goal.rtol = lambda time: -math.expm1(-min(wanted * time, 0.5)) * 0.98 if time else 1.0
        failure = None
        try:
            ratio = self._bond_ratio(times, recovery, goal)
        except ToleranceError as error:
            failure, ratio = error, error.best
        pairs = [
            _yield_gap(value, error, time) if time else (self._short_spread(value, recovery), 0.0)
            for value, error, time in zip(ratio.value.tolist(), ratio.error.tolist(), times, strict=True)
        ]
        result = ratio.derived(*(np.array(pairs).T if check.is_sequence(maturity) else pairs[0]))
        if failure is not None:
            worst = max(range(len(times)), key=lambda i: pairs[i][1])
            cause = str(failure).partition(": ")[2]
            raise ToleranceError(
                f"the tolerance was not reached for maturity {times[worst]:g}, where the spread's error is "
                f"{pairs[worst][1]:.1e}: {cause}",
                result,
            ) from None
        return result

    def price(
        self, claim: Claim, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """Today's value of `claim`. `tol` is absolute for a unit face, and relative to the firm's value for options."""
        check.instance("claim", claim, Claim, "a claim, such as ZeroBond(5)")
        return self._price(claim, Goal.of(tol, rtol, method))

    def _headline(self) -> tuple[str, ...]:
        """What the command shows unless it is asked for something else."""
        return "survival", "default_probability", "spread"

    def _price(self, claim: Claim, goal: Goal) -> Result:
        if isinstance(claim, ZeroBond):
            return evaluate(self._flows(claim.flows()), claim.maturity, goal.within(0.0, math.inf))
        raise InputError(
            f"claim is {type(claim).__name__}, which {type(self).__name__} cannot price: it does not say what "
            "the underlying is worth after default; use a firm-value model"
        )

    @abstractmethod
    def _flows(self, flows: Flows) -> Statement:
        """The model's PDE for fixed amounts."""

    @abstractmethod
    def _riskless(self, maturity: float) -> float:
        """The risk-free zero bond."""

    def _default_timing(self) -> Statement:
        return self._flows(DEFAULT)

    def _hazard_now(self) -> float:
        return 0.0

    def _bond_ratio(self, times: list[float], recovery: Recovery | None, goal: Goal) -> Result:
        """The bond whose spread is quoted, over the risk-free bond."""
        flows = ZeroBond(times, recovery).flows()
        if flows.paid == "at maturity":
            return evaluate(self._flows(flows._replace(paid="never")), times, goal)
        return scaled(lambda: evaluate(self._flows(flows), times, goal), [1 / self._riskless(t) for t in times])

    def _short_spread(self, ratio: float, recovery: Recovery | None) -> float:
        """The limit of the spread at maturity 0."""
        if abs(ratio - 1) > 16 * EPSILON:
            return math.copysign(math.inf, 1 - ratio)
        loss = 1.0 if recovery is None else 1 - recovery.fraction
        return self._hazard_now() * loss if loss else 0.0


def evaluate(
    statement: Statement, maturity: Any, goal: Goal, reading: Reading = "value", at: ArrayLike | None = None
) -> Result:
    times = check.times("maturity", maturity)
    if statement.shared or not check.is_sequence(maturity):
        return answer(statement.problem(max(times)), maturity, goal, reading, at)
    results, failure = [], None
    for time in times:
        try:
            results.append(answer(statement.problem(time), time, goal, reading, at))
        except ToleranceError as error:
            failure = error
            results.append(error.best)
    longest = results[times.index(max(times))]
    result = longest.derived(np.array([r.value for r in results]), np.array([r.error for r in results]))
    if failure is not None:
        raise ToleranceError(str(failure), result)
    return result


def scaled(compute: Callable[[], Result], factors: ArrayLike) -> Result:
    """A result times positive factors; so too the best result of a failure."""
    try:
        result = compute()
    except ToleranceError as error:
        error.best = scaled(lambda: error.best, factors)  # noqa: F821
        raise
    return result.derived(result.value * np.asarray(factors), result.error * np.asarray(factors))


def _yield_gap(ratio: float, error: float, time: float) -> tuple[float, float]:
    if ratio <= 0:
        return math.inf, 0.0 if error == 0 else math.inf
    return -math.log(ratio) / time + 0.0, -math.log1p(-error / ratio) / time if error < ratio else math.inf
