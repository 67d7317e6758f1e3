"""What to solve: u_t + drift·u_x + diffusion·u_xx − discount·u + source = 0, with u = payoff at maturity."""

from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from creditpde import _checks as check
from creditpde.errors import InputError
from creditpde.solvers.boundaries import Boundary, Dirichlet, Natural, Robin
from creditpde.solvers.fields import Coefficient, Field
from creditpde.solvers.frame import IDENTITY, Frame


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
    """At `time`, going backward, u becomes update(x, u), point by point: a payment or a right to exercise."""

    time: float
    update: Callable[..., Any]

    def __post_init__(self) -> None:
        check.store(self, "time", check.positive("time", self.time))
        if not callable(self.update):
            raise InputError(f"update is {check.show(self.update)}: pass a function of (x, u)")


class Dynamics:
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

    __slots__ = ("autonomous", "axes", "discount", "payoff", "source", "varying")

    def __init__(self, problem: "Problem", states: Sequence[State]) -> None:
        dimension = len(states)
        self.axes = [Dynamics(state, dimension) for state in states]
        self.discount = Field("discount", problem.discount, dimension)
        self.source = Field("source", problem.source, dimension)
        self.payoff = Field("payoff", problem.payoff, dimension)
        fields = [self.discount, self.source]
        for axis in self.axes:
            fields += (axis.drift, axis.diffusion, *axis.data)
        self.varying = [item for item in fields if item.constant is None]
        self.autonomous = not (problem.events or self.payoff.timed or any(f.timed for f in self.varying))


@dataclass(frozen=True)
class Problem:
    """A linear parabolic problem in calendar time t, or a steady one. It is immutable.

    A coefficient is a number, f(x) or f(x, t); a function whose one argument is named `t` is f(t).
    `dates` are times at which coefficients jump, and `stepwise` says that they are constant in between.
    The solver searches functions for further kinks and dates, unless `declared` says there are none.
    """

    state: State
    _: KW_ONLY
    payoff: Coefficient = 0.0
    discount: Coefficient = 0.0
    source: Coefficient = 0.0
    events: Sequence[Event] = ()
    dates: Sequence[float] = ()
    stepwise: bool = False
    declared: bool = False
    frame: Frame = IDENTITY
    terms: Terms = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        check.instance("state", self.state, State, "a State")
        check.instance("frame", self.frame, Frame, "a Frame")
        check.flag("stepwise", self.stepwise)
        check.flag("declared", self.declared)
        if type(self.dates) is not tuple or self.dates:
            check.store(self, "dates", tuple(sorted(set(check.sequence("dates", self.dates, empty=True)))))
        if type(self.events) is not tuple or self.events:
            if not check.is_sequence(self.events):
                raise InputError(f"events is {check.show(self.events)}: pass a list of Event")
            check.store(self, "events", tuple(check.instance("an event", e, Event, "an Event") for e in self.events))
        check.store(self, "terms", Terms(self, (self.state,)))


_NO_DATA = Field("value", 0.0, 0)


def _data(name: str, end: Boundary | None, dimension: int) -> Field:
    if end is None or isinstance(end, Natural):
        return _NO_DATA
    return Field(f"the {name} boundary's value", end.value, dimension - 1)


def _focus(pairs: Any) -> tuple[tuple[float, float], ...]:
    if not check.is_sequence(pairs) or not all(check.is_sequence(p) and len(p) == 2 for p in pairs):
        raise InputError(f"focus is {check.show(pairs)}: pass a list of (centre, width) pairs")
    return tuple((check.number("a focus centre", c), check.positive("a focus width", w)) for c, w in pairs)
