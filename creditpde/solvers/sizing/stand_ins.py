"""Plain problems that stand for a group while its domain is guessed and checked.

Each moves as one of its members does, with data as large and a discount as low as any can have. Where the members
move differently, two more take the highest and the lowest drift at each point, since switching can go further than
any one member.
"""

import functools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.problems.coefficients import Field, Values, composed
from creditpde.problems.matching import rebuilt
from creditpde.problems.problem import Problem, members
from creditpde.problems.system import system_of

# Up to this many components, a system's growth comes from eigenvalues where its row sums would allow some.
_MOST_FOR_EIGENVALUES = 12
# It is taken at no more than about this many of the times that are asked for together.
_TIMES = 8


class StandIns(NamedTuple):
    """The nodes must resolve each of the `own`. The range must also cover the `extreme` ones."""

    own: Sequence[Problem]
    extreme: Sequence[Problem] = ()


def stand_ins(problem: Problem) -> StandIns:
    if problem.regimes is None:
        return StandIns([problem])
    parts = members(problem)
    distinct = list({_motion_of(part): part for part in parts}.values())
    if problem.vouched:
        return StandIns([problem] if len(distinct) == 1 else distinct)
    terms = [part.terms for part in parts]
    sizes = [Field("", abs(data.constant or 0.0), 0) for each in terms for axis in each.axes for data in axis.data]
    shared = {
        "payoff": _extreme(np.maximum, [_size(each.payoff) for each in terms] + sizes),
        "source": _extreme(np.maximum, [_size(each.source) for each in terms]),
        "discount": _least_discount(problem),
        "floor": _extreme(np.maximum, [each.floor for each in terms if each.floor]),
        "cap": _extreme(np.minimum, [each.cap for each in terms if each.cap]),
    }
    own = [rebuilt(part, False, **shared) for part in distinct]
    if len({_motion_of(part)[0] for part in own}) == 1:
        return StandIns(own)
    carriers = {(id(part.jumps), _motion_of(part)[-1]): part for part in own}.values()
    return StandIns(own, [_driven(part, own, pick) for part in carriers for pick in (np.minimum, np.maximum)])


def moves_alike(problems: Sequence[Problem], k: int) -> bool:
    """Whether state k has one law in them all."""
    return len({(_motion_of(part)[0][k], part.terms.correlation[k].tobytes()) for part in problems}) == 1


def _motion_of(problem: Problem) -> tuple[Any, ...]:
    def key(field: Field) -> Any:
        return id(field.native or field.function) if field.constant is None else (field.constant,)

    terms, moves = problem.terms, tuple((e.time, id(e.move)) for e in problem.events if e.move)
    axes = tuple((key(axis.drift), key(axis.diffusion)) for axis in terms.axes)
    return axes, terms.correlation.tobytes(), problem.jumps and (id(problem.jumps.table), key(terms.intensity)), moves


def _size(field: Field) -> Field:
    return composed(np.abs, field) if field.constant is None else Field("", abs(field.constant), 0)


def _extreme(pick: Callable[..., Any], fields: Sequence[Field]) -> Any:
    """None if there are no fields."""
    fixed = [field.constant for field in fields if field.constant is not None]
    fields = [field for field in fields if field.constant is None]
    fields += [Field("", float(functools.reduce(pick, fixed)), 0)] if fixed else []
    if len(fields) < 2:
        return fields[0] if fields else None
    return composed(lambda *values: functools.reduce(pick, values), *fields)


def _driven(problem: Problem, parts: Sequence[Problem], pick: Callable[..., Any]) -> Problem:
    states = [
        check.altered(
            state,
            drift=_extreme(pick, [axis.drift for axis in axes]),
            diffusion=_extreme(np.maximum, [axis.diffusion for axis in axes]),
        )
        for state, *axes in zip(problem.states, *(part.terms.axes for part in parts), strict=True)
    ]
    return rebuilt(problem, False, state=states)


def _least_discount(problem: Problem) -> Field:
    """The rate at which the slowest mode fades, if the states stand still."""
    discounts, system = [part.terms.discount for part in members(problem)], system_of(problem)
    if system is None:
        return _extreme(np.minimum, discounts)  # type: ignore[no-any-return]
    coupling: Field = system.coupling.values

    def least(states: Sequence[Values], t: Values) -> Values:
        if np.ndim(t) and (coupling.timed or any(field.timed for field in discounts)):
            times = np.unique(t)[:: 1 + np.size(t) // _TIMES].tolist()
            return functools.reduce(np.minimum, (least(states, time) for time in times))
        rates = np.stack(np.broadcast_arrays(*(field.unchecked(states, t) for field in discounts)), axis=-1)
        return -_growth(coupling.unchecked(states, t) - rates[..., None] * np.eye(len(discounts)))

    spatial, timed = (any(getattr(f, trait) for f in (coupling, *discounts)) for trait in ("spatial", "timed"))
    return Field.of(least, spatial, timed) if spatial or timed else Field("", float(least((), 0.0)), 0)


def _growth(matrix: Array) -> Array:
    """A bound on the growth under du/dτ = matrix @ u, which is also one for any signs off the diagonal."""
    count = matrix.shape[-1]
    matrix = np.nan_to_num(np.where(np.eye(count, dtype=bool), matrix, np.abs(matrix)))
    sums = matrix.sum(axis=-1).max(axis=-1)
    if count > _MOST_FOR_EIGENVALUES or np.max(sums) < 0:
        return sums  # type: ignore[no-any-return]
    return np.linalg.eigvals(matrix).real.max(axis=-1)  # type: ignore[no-any-return]
