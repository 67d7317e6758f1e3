"""What to solve: u_t + drift·u_x + diffusion·u_xx − discount·u + source = 0, with u = payoff at maturity."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.problems.boundaries import Boundary, Dirichlet, Natural, Robin
from creditpde.problems.coefficients import Coefficient, Field
from creditpde.problems.frame import IDENTITY, Frame
from creditpde.problems.jumps import Jumps


@dataclass(frozen=True, kw_only=True)
class State:
    """One state variable. `diffusion` multiplies u_xx: it is half the variance per year.

    An end left as None is unbounded, and is cut off where that no longer matters. `kinks` lists the
    payoff's kinks and jumps. `focus` lists (centre, width) pairs at which to cluster the nodes, in
    place of the solver's own choice.
    """

    start: float
    drift: Coefficient = 0.0
    diffusion: Coefficient
    lower: Boundary | None = None
    upper: Boundary | None = None
    kinks: Sequence[float] = ()
    focus: Sequence[tuple[float, float]] = ()

    def __post_init__(self) -> None:
        check.store(self, "start", check.number("start", self.start))
        if not callable(self.diffusion):
            check.non_negative("diffusion", self.diffusion)
        if type(self.kinks) is not tuple or self.kinks:
            check.store(self, "kinks", tuple(sorted(set(check.sequence("kinks", self.kinks, empty=True)))))
        if type(self.focus) is not tuple or self.focus:
            check.store(self, "focus", _focus(self.focus))
        self._check_end("lower", self.lower, -1.0)
        self._check_end("upper", self.upper, 1.0)
        if self.lower is not None and self.upper is not None and self.lower.at >= self.upper.at:
            raise InputError(f"upper is at {self.upper.at:g}: put it above lower, at {self.lower.at:g}")

    def _check_end(self, name: str, end: Boundary | None, outward: float) -> None:
        if end is None:
            return
        if not isinstance(end, Boundary):
            raise InputError(f"{name} is {check.show(end)}: pass Dirichlet, Neumann, Robin, Natural or None")
        if not isinstance(end, Dirichlet) and (self.start - end.at) * outward > 0:
            raise InputError(f"start is {self.start:g}, beyond the {name} end at {end.at:g}: start inside")
        if isinstance(end, Robin) and end.alpha * end.beta * outward < 0:
            raise InputError(
                f"{name} has alpha {end.alpha:g} and beta {end.beta:g}, which feed the solution without bound: "
                f"pass {'equal' if outward > 0 else 'opposite'} signs at this end"
            )


@dataclass(frozen=True)
class Event:
    """At `time`, going backward, u becomes update(x, u), point by point: a payment or a right to exercise.

    `smooth` says that it leaves no kink, which saves the search for one.
    """

    time: float
    update: Callable[..., Any]
    _: KW_ONLY
    smooth: bool = False

    def __post_init__(self) -> None:
        check.store(self, "time", check.positive("time", self.time))
        if not callable(self.update):
            raise InputError(f"update is {check.show(self.update)}: pass a function of (x, u)")


@dataclass(frozen=True)
class Regimes:
    """A Markov chain beside at most one state: `problems[k]` holds in regime k, and all share their ends and dates.

    `generator(states, t)` gives the chain's rates [node, from, to], or [from, to] if they ignore the state.
    """

    problems: Sequence["Problem"]
    start: int
    generator: Callable[[Sequence[Array], float], Array]
    timed: bool = False

    def joined(self) -> "Problem":
        return replace(self.problems[self.start], regimes=self)


class StateTerms:
    """A state's coefficients and boundary values as fields."""

    __slots__ = ("data", "diffusion", "drift", "ends", "state")

    def __init__(self, state: State, dimension: int) -> None:
        self.state = state
        self.drift = Field("drift", state.drift, dimension)
        self.diffusion = Field("diffusion", state.diffusion, dimension)
        self.ends = (state.lower, state.upper)
        self.data = (_data("lower", state.lower, dimension), _data("upper", state.upper, dimension))


class Terms:
    """Everything in a problem that is evaluated, as fields."""

    __slots__ = (
        "autonomous",
        "axes",
        "cap",
        "constrained",
        "correlation",
        "discount",
        "floor",
        "inner",
        "intensity",
        "moving",
        "pairs",
        "payoff",
        "source",
        "varying",
    )

    def __init__(self, problem: "Problem", states: Sequence[State]) -> None:
        dimension = len(states)
        self.axes = [StateTerms(state, dimension) for state in states]
        self.correlation = correlation_matrix(problem.correlation, dimension)
        self.pairs = [(k, j) for j in range(1, dimension) for k in range(j) if self.correlation[k, j]]
        self.discount = Field("discount", problem.discount, dimension)
        self.source = Field("source", problem.source, dimension)
        self.payoff = Field("payoff", problem.payoff, dimension)
        inner = [self.discount, self.source]
        self.intensity = _NO_DATA if problem.jumps is None else Field("intensity", problem.jumps.intensity, dimension)
        edge = [self.intensity]
        for axis in self.axes:
            inner += (axis.drift, axis.diffusion)
            edge += axis.data
        # The fields that are not constant: those of the equation, and those with the boundaries' too.
        self.inner = [item for item in inner if item.constant is None]
        self.varying = self.inner + [item for item in edge if item.constant is None]
        self.floor = None if problem.floor is None else Field("floor", problem.floor, dimension)
        self.cap = None if problem.cap is None else Field("cap", problem.cap, dimension)
        self.constrained = self.floor is not None or self.cap is not None
        # Whether the operator depends on time, and whether nothing at all does.
        self.moving = any(f.timed for f in self.varying)
        obstacle_moves = any(f is not None and f.timed for f in (self.floor, self.cap)) if self.constrained else False
        self.autonomous = not (problem.events or self.payoff.timed or self.moving or obstacle_moves)
        if problem.regimes is not None:
            parts = [part.terms for part in problem.regimes.problems]
            self.moving = problem.regimes.timed or any(part.moving for part in parts)
            self.autonomous = not self.moving and all(part.autonomous for part in parts)
            self.constrained = any(part.constrained for part in parts)


@dataclass(frozen=True)
class Problem:
    """A linear parabolic problem in calendar time t, or a steady one. It is immutable.

    With several states, each has its own terms, and `correlation` adds the mixed ones. Functions then
    take every state: f(x, y) or f(x, y, t). With none, the problem is an ODE.

    A coefficient is a number, f(x) or f(x, t); a function whose one argument is named `t` is f(t).
    `floor` and `cap` are obstacles that u must stay between; they may be infinite where there is none.
    `dates` are times at which coefficients jump, and `stepwise` says that they are constant in between.
    The solver searches functions for further kinks and dates, unless `declared` says there are none.
    With `countdown`, every time in the problem is a time to maturity, so one solve serves all maturities.
    """

    state: State | Sequence[State]
    _: KW_ONLY
    correlation: Any = None
    payoff: Coefficient = 0.0
    discount: Coefficient = 0.0
    source: Coefficient = 0.0
    jumps: Jumps | None = None
    floor: Coefficient | None = None
    cap: Coefficient | None = None
    events: Sequence[Event] = ()
    dates: Sequence[float] = ()
    stepwise: bool = False
    declared: bool = False
    countdown: bool = False
    frame: Frame = IDENTITY
    regimes: Regimes | None = field(default=None, repr=False)
    terms: Terms = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        states = (self.state,) if isinstance(self.state, State) else _states(self.state)
        check.store(self, "state", states[0] if len(states) == 1 else states)
        check.instance("frame", self.frame, Frame, "a Frame")
        if self.jumps is not None:
            check.instance("jumps", self.jumps, Jumps, "Jumps(...)")
            if len(states) != 1:
                raise InputError(f"jumps are given for {len(states)} states: they need a problem with exactly one")
        check.flag("stepwise", self.stepwise)
        check.flag("declared", self.declared)
        check.flag("countdown", self.countdown)
        if type(self.dates) is not tuple or self.dates:
            check.store(self, "dates", tuple(sorted(set(check.sequence("dates", self.dates, empty=True)))))
        if type(self.events) is not tuple or self.events:
            if not check.is_sequence(self.events):
                raise InputError(f"events is {check.show(self.events)}: pass a list of Event")
            check.store(self, "events", tuple(check.instance("an event", e, Event, "an Event") for e in self.events))
        check.store(self, "terms", Terms(self, states))

    @property
    def states(self) -> tuple[State, ...]:
        return (self.state,) if isinstance(self.state, State) else tuple(self.state)


MAX_STATES = 3
_INDEPENDENT = [np.eye(size) for size in range(MAX_STATES + 1)]


def correlation_matrix(given: Any, size: int) -> Array:
    """From None, a matrix, or one number for two states."""
    if given is None:
        return _INDEPENDENT[size]
    if not check.is_sequence(given):
        if size != 2:
            raise InputError(f"correlation is {check.show(given)}: pass a {size} × {size} matrix for {size} factors")
        rho = check.between("correlation", given, -1, 1)
        return np.array([[1.0, rho], [rho, 1.0]])
    rows = [check.sequence("a row of correlation", row) for row in check.rows(given)]
    if len(rows) != size or any(len(row) != size for row in rows):
        raise InputError(f"correlation is {check.show(given)}: pass a {size} × {size} matrix")
    matrix = np.array(rows).reshape(size, size)
    if np.abs(matrix - matrix.T).max(initial=0) > 1e-12 or np.abs(np.diag(matrix) - 1).max(initial=0) > 1e-12:
        raise InputError(f"correlation is {check.show(rows)}: pass a symmetric matrix with 1 on its diagonal")
    smallest = np.linalg.eigvalsh(matrix).min(initial=1)
    if smallest < -1e-12:
        raise InputError(
            f"correlation is {check.show(rows)}, which no factors can have, as it has the negative "
            f"eigenvalue {smallest:.3g}: pass a positive semi-definite matrix"
        )
    return matrix


def _states(given: Any) -> tuple[State, ...]:
    if not check.is_sequence(given) or len(given) > MAX_STATES:
        raise InputError(f"state is {check.show(given)}: pass a State, or a list of up to {MAX_STATES}")
    return tuple(check.instance("a state", state, State, "a State") for state in given)


_NO_DATA = Field("value", 0.0, 0)


def _data(name: str, end: Boundary | None, dimension: int) -> Field:
    if end is None or isinstance(end, Natural):
        return _NO_DATA
    return Field(f"the {name} boundary's value", end.value, dimension - 1)


def _focus(pairs: Any) -> tuple[tuple[float, float], ...]:
    if not check.is_sequence(pairs) or not all(check.is_sequence(p) and len(p) == 2 for p in pairs):
        raise InputError(f"focus is {check.show(pairs)}: pass a list of (centre, width) pairs")
    return tuple((check.number("a focus centre", c), check.positive("a focus width", w)) for c, w in pairs)
