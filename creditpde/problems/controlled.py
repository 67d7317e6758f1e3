"""Hamilton-Jacobi-Bellman equations, with a finite set of controls or an interval of them."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, ClassVar

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.problems.boundaries import Natural
from creditpde.problems.coefficients import Field, evaluate
from creditpde.problems.matching import ends_text, matched, problems_of, require_equal
from creditpde.problems.moves import destination, within_ends
from creditpde.problems.problem import Group, Problem
from creditpde.problems.reaction import each_of
from creditpde.problems.system import System, links_of

# Functions are compared at these distances from the start, as parts of its size, and at these times.
_OFFSETS, _TIMES = np.geomspace(1e-3, 30, 41), np.array([[0.0], [0.137], [0.71], [2.3], [9.1]])
# Values that should be equal may differ by this part.
_SAME = 1e-12
# A family is checked and analysed at these places in its interval: Chebyshev's, which include the ends.
_SAMPLED = (0.0, (2 - 2**0.5) / 4, 0.5, (2 + 2**0.5) / 4, 1.0)


class _Samples(tuple[Any, ...]):
    """A few members of the `family`, which stand for it wherever its problems are listed."""

    family: Callable[[float], Any]


@dataclass(frozen=True)
class Controlled(Group):
    """A Hamilton-Jacobi-Bellman equation, in which the best of several operators acts at each point and time.

    With L_a·u for all the terms of the problem under control a, it is::

        u_t + min over a of L_a·u = 0

    The solution's `control` has the index of the problem that is chosen, or with `over` the best number a.

    Parameters
    ----------
    problems
        A list with one for each control, or a function from a number a to its problem. Each has its own drift,
        diffusion, correlation, discount, source, jumps and reaction. They must share all else. They may be Systems,
        each with its own coupling too. The first component then chooses, and the others follow its choice.
    sense
        Either "min" or "max".
    over
        With a function, the lowest and the highest a. It may change the intensity of jumps, but not their law.

    Examples
    --------
    >>> import creditpde as cp
    >>> effort = cp.Controlled(lambda a: cp.Problem([], source=a - a**2, discount=0.5), "max", over=(0, 2))
    >>> round(cp.solve(effort), 6)
    0.5
    """

    noun: ClassVar[str] = "control"
    problems: Any
    sense: str = "min"
    _: KW_ONLY
    over: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        check.choice("sense", self.sense, ("min", "max"))
        if self.over is not None or callable(self.problems):
            self._sample(getattr(self.problems, "family", self.problems))
        else:
            check.store(self, "problems", matched(self.problems, self.noun))
            _check_members(self.problems)

    def _sample(self, family: Any) -> None:
        if not callable(family):
            raise InputError("over is given, but problems is not a function: pass one from the control to its problem")
        check.store(self, "over", _interval(self.over))
        controls = [control_at(self, place) for place in _SAMPLED]
        members = [_member_for(family, control) for control in controls]
        try:
            _check_members(samples := _Samples(matched(members, self.noun)))
        except InputError as error:
            listed = ", ".join(f"{control:.4g}" for control in controls)
            raise InputError(f"{error}. The controls from 0 on are those for {listed}") from None
        samples.family = family
        check.store(self, "problems", samples)


def control_at(given: Controlled, place: Any) -> Any:
    """At a place from 0 to 1 among the controls. Those of a list each take an equal part of that."""
    if given.over is None:
        return np.minimum(np.multiply(place, len(given.problems)).astype(int), len(given.problems) - 1)
    return given.over[0] * (1 - place) + given.over[1] * place


def member_at(given: Controlled, place: float) -> Problem | System:
    """That control's."""
    if given.over is None:
        return given.problems[control_at(given, place)]  # type: ignore[no-any-return]
    if place in _SAMPLED:
        return given.problems[_SAMPLED.index(place)]  # type: ignore[no-any-return]
    members = matched([given.problems[0], _member_for(given.problems.family, control_at(given, place))], given.noun)
    _check_forms(members)
    return members[1]  # type: ignore[no-any-return]


def _interval(over: Any) -> tuple[float, float]:
    if not (check.is_sequence(over) and len(over) == 2):
        raise InputError(f"over is {check.show(over)}: pass the lowest and the highest control, as over=(low, high)")
    low, high = (
        check.number(f"the {name} end of over", end) for name, end in zip(("lower", "upper"), over, strict=True)
    )
    if low >= high:
        raise InputError(
            f"over is ({low:g}, {high:g}), which leaves nothing to choose: pass a lower end below the upper"
        )
    return low, high


def _member_for(family: Callable[[float], Any], control: float) -> Any:
    try:
        member = family(control)
    except (ValueError, ArithmeticError) as error:
        raise InputError(f"the family fails at the control {control:g}, which is in over: {error}") from error
    if not isinstance(member, Problem | Group):
        raise InputError(f"the family returned {check.show(member)} for {control:g}: return a Problem or a System")
    return member


def _check_members(members: Sequence[Problem | System]) -> None:
    _check_forms(members)
    _require_same(map(_shared_data, members))


def _check_forms(members: Sequence[Problem | System]) -> None:
    require_equal("the form", list(map(_form, members)), Controlled.noun)
    require_equal("the ends", ["; ".join(map(ends_text, problems_of(each))) for each in members], Controlled.noun)


def check_shared_data(problems: Sequence[Problem], states: Sequence[Array], times: Array) -> None:
    """Those of one component under each control, at the states that a solve will use."""
    _require_same(_data(problem, within_ends(problem, states), times) for problem in problems)


def _require_same(samples: Iterable[Iterator[tuple[str, Any]]]) -> None:
    first: dict[str, Any] = {}
    for k, own in enumerate(samples):
        for name, values in own:
            if not _same(values, first.setdefault(name, values)):
                raise InputError(
                    f"control {k} differs from control 0 in its {name}: a control changes only the equation, so give "
                    "them all the same"
                )


def share_a_diffusion(problems: Sequence[Problem]) -> bool:
    """Whether they have the same second-order terms, and those vanish nowhere."""
    first, points = problems[0], _points(problems[0])
    for k, axis in enumerate(first.terms.axes):
        diffusions = [part.terms.axes[k].diffusion.table(points, _TIMES) for part in problems]
        degenerate = np.min(diffusions[0]) <= 0 or any(isinstance(end, Natural) for end in axis.ends)
        if degenerate or not all(_same(each, diffusions[0]) for each in diffusions):
            return False
    return all(np.array_equal(part.terms.correlation, first.terms.correlation) for part in problems)


def _points(problem: Problem) -> list[Array]:
    """Rows, each in an order of its own, that stay between the ends. A positive state stays positive."""
    rows = []
    for k, state in enumerate(problem.states):
        size = abs(state.start) or 1.0
        below = state.start / (1 + _OFFSETS) if state.start > 0 else state.start - size * _OFFSETS
        x = np.append(below, state.start + size * _OFFSETS)
        outside = (x <= (state.lower.at if state.lower else -np.inf)) | (
            x >= (state.upper.at if state.upper else np.inf)
        )
        rows.append(np.roll(np.where(outside, state.start, x), 7 * k)[None])
    return rows


def _form(member: Problem | System) -> str:
    return "Problem" if isinstance(member, Problem) else f"System of {len(member.problems)}"


def _shared_data(member: Problem | System) -> Iterator[tuple[str, Any]]:
    """Samples of all that a control may not change, each with its name."""
    if isinstance(member, Problem):
        yield from _data(member, _points(member))
        return
    problems = problems_of(member)
    for k, problem in enumerate(problems):
        yield from ((f"{name} of component {k}", values) for name, values in _data(problem, _points(problem)))
    points, links = _points(problems[0]), sorted(links_of(member), key=lambda link: link[:3])
    yield "at_floor or at_cap", np.array([len(links), *(index for link in links for index in link[:3])])
    yield from ((link.value.name, link.value.table(points, _TIMES)) for link in links)
    yield "events' times", np.array([len(member.events), *(event.time for event in member.events)])
    values = [_TIMES * (1 + k) - 1 + sum(points) for k in range(len(problems))]
    for k, event in enumerate(member.events):
        yield f"event {k}", each_of("an event's update", event.update, len(problems), [*points, *values])


def _data(problem: Problem, points: list[Array], times: Array = _TIMES) -> Iterator[tuple[str, Any]]:
    def sampled(field: Field | None, states: Sequence[Array]) -> Any:
        return np.nan if field is None else field.table(states, times)

    terms = problem.terms
    for name in ("payoff", "floor", "cap"):
        yield name, sampled(getattr(terms, name), points)
    for name, slope in zip(("min_slope", "max_slope"), terms.slopes, strict=True):
        yield name, sampled(slope, points)
    for k, axis in enumerate(terms.axes):
        for side, data in zip(("lower", "upper"), axis.data, strict=True):
            yield f"{side} boundary's value in state {k + 1}", sampled(data, [*points[:k], *points[k + 1 :]])
    yield "events' times", np.array([len(problem.events), *(event.time for event in problem.events)])
    for k, event in enumerate(problem.events):
        moved = destination(event.move, points) if event.move else points
        yield f"event {k}", evaluate("an event's update", event.update, [*points, times - 1 + sum(moved)])


def _same(first: Any, second: Any) -> bool:
    try:
        return np.array_equal(first, second) or bool(np.allclose(first, second, rtol=_SAME, atol=0, equal_nan=True))
    except ValueError:
        return False
