"""An interval of controls, as mixtures of a few of them.

An operator is linear in its coefficients. So if those under any control are Σ w_k·(those of member k) at every state
and time, then its rows are the same sum of the members' rows. The members are picked from samples by pivoted
Gram-Schmidt, which is an interpolative decomposition (Cheng and others, 2005, at second hand). Their weights are
Chebyshev series in the control, on panels that are halved until the series converge.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.polynomial import chebyshev

from creditpde import _checks as check
from creditpde import _costs as costs
from creditpde._types import EPSILON, Array
from creditpde._work import checkpoint
from creditpde.errors import InputError
from creditpde.problems.boundaries import Natural
from creditpde.problems.coefficients import Field
from creditpde.problems.coupling import coupling_matrix
from creditpde.problems.equation import Family, Rows
from creditpde.problems.matching import rebuilt
from creditpde.problems.problem import Problem

# The mixtures match each coefficient to this part of its usual size.
FIT_ERROR = 1e-12
_DEGREE, _MOST_PANELS, _MOST_MEMBERS = 16, 200, 24
_NODES = np.sin(np.pi / 2 * np.arange(_DEGREE + 1) / _DEGREE) ** 2
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(2 * _NODES - 1, _DEGREE))
# A panel this narrow holds a jump or a singularity. It is bridged by a line, which cannot overshoot.
_NARROWEST = 2.0**-40
# Rounding a control moves it by the first amount. At most the second part of a panel's range is put down to that.
_ROUNDED, _MOST_ROUNDING = 100 * EPSILON, 1e-4
# The points at which the coefficients are compared; and the values of u there, for a reaction.
_POINTS = 256
_TRIED = np.geomspace(1e-3, 1e3, _POINTS) * np.resize([1.0, 1.0, -1.0], _POINTS)
# Sizes within this factor of each other are not scaled apart.
_ALIKE = 1e3
# The search for the best control starts from about so many, and from the panels' edges.
_STARTS = 32
# An earlier basis is kept if it matches, to this many times its error, at these shares of its samples.
_WITNESSES, _STILL_MATCHES = np.array([0.07, 0.2, 0.41, 0.66, 0.9]), 100.0

Sampler: TypeAlias = Callable[[float], Array]


class Basis(NamedTuple):
    """Controls are given by their places, from 0 to 1. `series` [panel, degree, member] has the `members`' weights.

    A search starts from the places `starts`, whose `weights` are [start, member].
    """

    members: list[float]
    edges: Array
    series: Array
    starts: Array
    weights: Array

    @property
    def is_convex(self) -> bool:
        """Whether the weights are linear on each panel and never negative. One of the members is then always best."""
        return self.series.shape[1] <= 2 and bool(self.weights.min() > -_STILL_MATCHES * FIT_ERROR)


def basis_for(family: Family, unknowns: Sequence[Array], dates: Sequence[float]) -> Basis:
    """For the grid with these unknowns on each axis."""
    shares = (np.arange(_POINTS) * np.array([[1 / (_POINTS - 1)], [2**0.5], [3**0.5]])) % (1 + 1e-9)
    states = [x[(share * (x.size - 1)).round().astype(int)][None] for x, share in zip(unknowns, shares, strict=False)]

    @functools.cache
    def sampled(place: float) -> Array:
        checkpoint(costs.ITERATION)
        with np.errstate(all="ignore"):
            return _coefficients(family(place), states, np.array(dates)[:, None])

    if family.basis is None or not _still_matches(family.basis, sampled):
        family.basis = _fitted(_scaled(sampled, _NODES.tolist()))
        _check_jumps([family(place) for place in (*family.basis.members, *_NODES.tolist())])
    return family.basis  # type: ignore[no-any-return]


def unit_diffusion(rows: Rows, k: int) -> Rows:
    """With a diffusion of 1 in state k, but for 0 on a Natural end, and with no other term."""

    def bare(problem: Problem) -> Problem:
        natural = [end.at for end in problem.terms.axes[k].ends if isinstance(end, Natural)]
        unit = Field.of(lambda states, _: np.where(np.isin(states[k], natural), 0.0, 1.0), True, False)
        states = [
            check.altered(state, drift=0.0, diffusion=unit if j == k else 0.0) for j, state in enumerate(problem.states)
        ]
        return rebuilt(
            problem, True, state=states, discount=0.0, source=0.0, reaction=None, jumps=None, correlation=None
        )

    return Rows(
        tuple(map(bare, rows.problems)), rows.coupling and coupling_matrix(None, rows.problems[0], len(rows.problems))
    )


def _coefficients(rows: Rows, states: list[Array], dates: Array) -> Array:
    """All in which the rows are linear, as [coefficient, date and point]."""
    found, shape = [], (dates.size, _POINTS if states or rows.reacts else 1)
    for terms in (problem.terms for problem in rows.problems):
        diffusions = [axis.diffusion.table(states, dates) for axis in terms.axes]
        pairs = itertools.combinations(range(len(diffusions)), 2)
        found += [
            *diffusions,
            *(terms.correlation[k, j] * np.sqrt(np.abs(diffusions[k] * diffusions[j])) for k, j in pairs),
        ]
        fields = (*(axis.drift for axis in terms.axes), terms.discount, terms.source, terms.intensity)
        found += [field.table(states, dates) for field in fields]
    count = len(rows.problems)
    if rows.reacts:
        tried = np.array([np.roll(_TRIED, 37 * k)[: shape[1]] + np.zeros(shape) for k in range(count)])
        found += list(rows.reaction_at(states, dates, tried))
    if rows.coupling is not None:
        matrix = rows.coupling.values.unchecked(states, dates) + np.zeros((*shape, count, count))
        found += list(matrix.reshape(*shape, -1).transpose(2, 0, 1))
    table = np.empty((len(found), *shape))
    for row, values in zip(table, found, strict=True):
        row[:] = values
    return np.where(np.isfinite(table), table, 0.0).reshape(len(found), -1)


def _usual_sizes(samples: Array) -> Array:
    """Of each coefficient at each point, over the controls. One that nearly vanishes there is judged by its others."""
    ranked = np.sort(np.abs(samples), axis=0)
    sizes = np.where(ranked[-_DEGREE // 4] > 0, ranked[-_DEGREE // 4], ranked[-1])
    sizes = np.maximum(sizes, np.median(sizes, axis=1, keepdims=True) / _ALIKE)
    return np.where(sizes > 0, sizes, 1.0)


def _scaled(sampled: Sampler, places: list[float]) -> Sampler:
    """By the usual sizes at these places. A last entry of 1 makes the weights of a mixture sum to 1."""
    sizes = _usual_sizes(np.array(list(map(sampled, places))))
    return lambda place: np.append(sampled(place) / sizes, 1.0)


def _still_matches(basis: Basis, sampled: Sampler) -> bool:
    chosen = (_WITNESSES * basis.starts.size).astype(int)
    witnesses = basis.starts[chosen].tolist()
    scaled = _scaled(sampled, basis.members + witnesses)
    members, samples = (np.array(list(map(scaled, places))) for places in (basis.members, witnesses))
    allowed = _STILL_MATCHES * FIT_ERROR * np.maximum(np.abs(samples), 1.0)
    return bool((np.abs(basis.weights[chosen] @ members - samples) <= allowed).all())


def _fitted(scaled: Sampler) -> Basis:
    places, samples, degrees = (np.array(each) for each in zip(*_panels(scaled), strict=True))
    members, weights = _decomposed(samples.reshape(places.size, -1))
    series = (_TO_SERIES @ weights.reshape(*places.shape, -1))[:, : max(degrees) + 1]
    # Starts are spread evenly along the path of the weights, so that they are closer where the family changes quickly.
    travelled = np.cumsum(np.abs(np.diff(weights, axis=0, prepend=0)).sum(axis=1))
    chosen = np.diff((_STARTS * travelled / travelled[-1]).astype(int), prepend=-1) > 0
    chosen[:: _DEGREE + 1] = chosen[-1] = True
    starts, first = np.unique(places.ravel()[chosen], return_index=True)
    edges = np.append(places[:, 0], 1.0)
    return Basis(places.ravel()[members].tolist(), edges, np.ascontiguousarray(series), starts, weights[chosen][first])


def _panels(scaled: Sampler) -> Iterator[tuple[Array, Array, int]]:
    """In rising order: each one's nodes, the samples there, and the degree that they need."""
    pending = [(0.0, 1.0)]
    for _ in range(2 * _MOST_PANELS):
        low, high = pending.pop()
        places = low + (high - low) * _NODES
        if high - low <= _NARROWEST:
            yield places, np.outer(1 - _NODES, scaled(low)) + np.outer(_NODES, scaled(high)), 1
        else:
            samples = np.array(list(map(scaled, places.tolist())))
            allowed = FIT_ERROR * np.maximum(np.abs(samples).max(axis=0), 1.0)
            allowed += min(_ROUNDED / (high - low), _MOST_ROUNDING) * np.ptp(samples, axis=0)
            degree = int(np.flatnonzero((np.abs(_TO_SERIES @ samples) > allowed).any(axis=1)).max(initial=0))
            if degree < _DEGREE - 1:
                yield places, samples, degree
            else:
                pending += [((low + high) / 2, high), (low, (low + high) / 2)]
        if not pending:
            return
    raise _too_intricate()


def _decomposed(samples: Array) -> tuple[list[int], Array]:
    """Some of the rows, and the weights [row, member] that make every row from those."""
    sizes = np.maximum(np.abs(samples).max(axis=1) / _ALIKE, 1.0)
    left, members, parts = samples / sizes[:, None], list[int](), []
    allowed = FIT_ERROR * np.abs(left).max(axis=1, keepdims=True)
    while (np.abs(left) > allowed).any():
        if len(members) == _MOST_MEMBERS:
            raise _too_intricate()
        members.append(int(np.einsum("ij,ij->i", left, left).argmax()))
        direction = left[members[-1]] / np.linalg.norm(left[members[-1]])
        parts.append(left @ direction)
        left -= np.outer(parts[-1], direction)
    weights = np.linalg.solve(np.triu(np.array(parts)[:, members]), parts).T * sizes[:, None] / sizes[members]
    order = np.argsort(members)
    return sorted(members), np.ascontiguousarray(weights[:, order])


def _too_intricate() -> InputError:
    return InputError(
        "the family's coefficients are no short sum of products of a function of the control and one of the states, as "
        "when a kink moves with the control: pass a list of problems, or a narrower over"
    )


def _check_jumps(controls: Sequence[Rows]) -> None:
    for problems in zip(*(rows.problems for rows in controls), strict=True):
        laws = [np.hstack([*each.jumps.atoms, each.jumps.state]) for each in problems if each.jumps]
        if not all(law.shape == laws[0].shape and np.allclose(law, laws[0], FIT_ERROR, 0.0) for law in laws):
            raise InputError(
                "the law of the jumps depends on the control, which only their intensity may: pass a list of problems"
            )
