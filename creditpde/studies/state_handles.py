"""The parameters through which a formula, which takes a model, can be evaluated at other states."""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from creditpde._types import EPSILON, Array
from creditpde.errors import InputError
from creditpde.pricing.model import Model
from creditpde.pricing.names import changed, numbers
from creditpde.problems.problem import Problem

# A parameter is moved by this part of itself, and by this much, to see what it does.
_NUDGE = 0.01, 1e-3
# Numbers that should be equal may differ by this part, as round-off.
_SAME = 1e-10


class Handle(NamedTuple):
    """`parameter(state)` is the value at `path` that starts the model from that state. If `direct`, they are equal."""

    path: str
    direct: bool
    parameter: Callable[[float], float]


def state_handles(model: Model, problem_of: Callable[[Model], Problem], end: float) -> list[Handle]:
    """For each state, a parameter that moves its start and nothing else."""
    problem = problem_of(model)
    starts, found = _starts(problem), dict[int, Handle]()

    def start_at(path: str, k: int, value: float) -> float:
        return float(_starts(problem_of(changed(model, {path: value})))[k])

    for path, value in numbers(model).items():
        nudged = value * (1 + _NUDGE[0]) + _NUDGE[1]
        try:
            moved = problem_of(changed(model, {path: nudged}))
        except InputError:
            continue
        if len(moved.states) != starts.size:
            continue
        shifted = np.flatnonzero(~np.isclose(_starts(moved), starts, rtol=_SAME, atol=0))
        if shifted.size != 1 or not _same_equation(problem, moved, starts, end):
            continue
        k = int(shifted[0])
        if np.allclose([starts[k], _starts(moved)[k]], [value, nudged], rtol=_SAME, atol=0):
            found[k] = Handle(path, True, float)
        else:
            found.setdefault(k, Handle(path, False, _inverse(partial(start_at, path, k), value, nudged)))
    if len(found) < starts.size:
        raise InputError(
            f"a state of this {type(model).__name__} is none of its parameters, so a formula cannot depend on it: "
            "use validate"
        )
    return [found[k] for k in range(starts.size)]


def _starts(problem: Problem) -> Array:
    """In the user's units."""
    starts = np.array([state.start for state in problem.states])
    if problem.frame.origin is not None:
        starts[0] = problem.frame.origin * math.exp(starts[0])
    return starts


def _same_equation(first: Problem, second: Problem, point: Array, end: float) -> bool:
    def sampled(problem: Problem) -> list[float]:
        terms, frame = problem.terms, problem.frame
        states = [np.array([x]) for x in point]
        states[0] = frame.from_state(states[0], 0.0, end)
        functions = [terms.discount, terms.source, *(f for axis in terms.axes for f in (axis.drift, axis.diffusion))]
        edges = [np.array(edge.at) for edge in terms.axes[0].ends if edge is not None]
        return [
            *(float(np.max(function.unchecked(states, 0.0))) for function in functions),
            *(float(frame.to_state(edge, 0.0, end)) for edge in edges),
        ]

    before, after = sampled(first), sampled(second)
    return len(before) == len(after) and np.allclose(before, after, rtol=_SAME, atol=_SAME, equal_nan=True)


def _inverse(start: Callable[[float], float], value: float, nudged: float) -> Callable[[float], float]:
    from scipy.optimize import root_scalar

    known = {start(value): value}

    def parameter(state: float) -> float:
        if state not in known:
            # From the nearest state so far, as a far one could send the secant out of the parameter's range.
            near = known[min(known, key=lambda other: abs(other - state))]
            second = near + 1e-3 * (nudged - value)
            known[state] = root_scalar(
                lambda p: start(p) - state, x0=near, x1=second, xtol=1e-300, rtol=4 * EPSILON
            ).root
        return known[state]

    return parameter
