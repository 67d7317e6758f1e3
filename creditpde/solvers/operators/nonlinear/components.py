"""Obstacles in a system, one component at a time: a sweep of Gauss and Seidel's iteration.

Each component is then a plain complementarity problem, which can follow a floor that meets a cap between nodes. And
where one rests on an obstacle, those that follow it get their values.
"""

import math
from typing import cast

import numpy as np

from creditpde._types import AnyArray, Array
from creditpde.problems.equation import Equation
from creditpde.solvers.kernels.blocks import separated
from creditpde.solvers.kernels.complementarity import CAP, FLOOR
from creditpde.solvers.kernels.linked import follow_links, sweep_components
from creditpde.solvers.operators.discrete import DiscreteEquation
from creditpde.solvers.operators.iteration import Iteration
from creditpde.solvers.operators.matrices.wide import WideOperator
from creditpde.solvers.operators.nonlinear.contact import (
    POLICY,
    Bounds,
    Contact,
    Iterate,
    ObstacleSolver,
    Watch,
    unsolved,
)
from creditpde.solvers.operators.operator import Operator


def goes_by_component(equation: Equation) -> bool:
    if not equation.coupled:
        return False
    may_meet = any(
        p.terms.floor and p.terms.cap and (p.terms.floor.spatial or p.terms.cap.spatial) for p in equation.components
    )
    return bool(equation.links) or (may_meet and equation.dimension == 1)


class ContactByComponent:
    """Arrays are [component, node], with the nodes in the band's order."""

    is_exact = False
    watch: Watch | None = None

    def __init__(self, discrete: DiscreteEquation, solver: ObstacleSolver, iteration: Iteration) -> None:
        self.iteration = iteration
        links, self.count = discrete.equation.links, len(discrete.components)
        self.solver, self.states, self.fields = solver, discrete.mesh.states, [link.value for link in links]
        self.links = np.array(
            [(link.leader, link.follower, CAP if link.on_cap else FLOOR) for link in links], np.int64
        ).reshape(-1, 3)
        self.turns = np.array(sorted(range(self.count), key=lambda k: k in self.links[:, 1]))
        self.zeros = np.zeros([x.size for x in discrete.unknowns] or 1)
        self.policies = np.zeros((self.count, self.zeros.size), np.int8)
        self.reach, self._matrix = discrete.order // 2, cast(Operator | None, None)
        self._given: Bounds | None = None
        self._start: AnyArray | None = None
        self.contacts = [Contact(self.zeros.size, solver, iteration) for _ in range(self.count)]
        for contact, policy in zip(self.contacts, self.policies, strict=True):
            contact.policy = policy

    def start_from(self, labels: AnyArray) -> None:
        self._start = labels

    def labels(self) -> AnyArray:
        return self._together(self.policies)

    def solve(self, matrix: Operator, rhs: Array, step: float, shift: float, bounds: Bounds, last: Iterate) -> Array:
        """One sweep from the last iterate, toward what `Contact.solve` gives."""
        self._take(matrix)
        if self._start is not None:
            self.policies[:], self._start = self._apart(self._start), None
        if bounds is not self._given:
            self._given, self.own = bounds, np.array([self._apart(bounds.floor), self._apart(bounds.cap)])
            self.slopes = [bounds.slopes and bounds.slopes.taken(own) for own in self._apart(np.arange(rhs.size))]
            self.bounds, self.values = self.own.copy(), np.empty((len(self.fields), self.zeros.size))
            for row, field in zip(self.values, self.fields, strict=True):
                row[:] = (field(self.states, bounds.t) + self.zeros).ravel()[self.nodes]
        parts = self._apart(last.u)
        self._sweep(parts, self._apart(rhs), step, shift, last.late)
        return self._together(parts)

    def _sweep(self, parts: Array, given: Array, step: float, shift: float, late: bool) -> None:
        # The followers' bounds may flicker, so in a time step they come to stay as they are.
        frozen = late and bool(shift)
        if self.diagonals is not None and shift == 1 and self.slopes[0] is None:
            matrix = self.diagonals, self.blocks, step, self.factors, self.made_for
            rights = self.turns, self.links, self.values, self.own, self.bounds, self.policies, self.states[0], frozen
            arguments = *matrix, *rights, given, parts
            if not (solves := sweep_components(*arguments)) and np.isfinite(parts).all():
                raise unsolved(self.solver.name, self.zeros.size)
            self.iteration.count += solves
            return
        for k in self.turns.tolist():
            if not frozen:
                self._follow(k, parts)
            rhs, bounds = (
                given[k] + step * np.einsum("jn,jn->n", self.blocks[k], parts),
                Bounds(self.bounds[0, k], self.bounds[1, k], math.nan, self.slopes[k]),
            )
            parts[k] = self.contacts[k].solve(self.bands[k], rhs, step, shift, bounds, Iterate(parts[k]))

    def _follow(self, k: int, parts: Array) -> None:
        if len(self.states) == 1:
            follow_links(
                k, self.links, self.values, self.own, self.bounds, self.policies, self.states[0], self.reach, parts
            )
            return
        self.bounds[:, k] = self.own[:, k]
        for (leader, follower, side), value in zip(self.links, self.values, strict=True):
            if follower == k:
                np.copyto(self.bounds[:, k], value, where=self.policies[leader] == side)

    def _take(self, matrix: Operator) -> None:
        if matrix is self._matrix:
            return
        band, self.order, self.inverse = matrix.banded()
        entries, profile, self.blocks = separated(band.data, band.profile, self.count)
        scales = np.ascontiguousarray(getattr(band, "scales", np.ones(band.forcing.size))[:: self.count])
        self.bands = [WideOperator(data, profile, self.zeros.ravel(), scales) for data in entries]
        forms = list(map(Contact.banded, self.contacts, self.bands))
        self.nodes: slice | AnyArray = (
            self.order if isinstance(self.order, slice) else self.order[:: self.count] // self.count
        )
        diagonals = [each.tridiagonal for each in forms if each.tridiagonal is not None]
        compiled = self.solver == POLICY and len(self.states) == 1 and len(diagonals) == self.count
        self.diagonals = np.array(diagonals) if compiled else None
        self.factors, self.made_for = np.empty((self.count, 3, self.zeros.size)), np.zeros((self.count, 3))
        for contact, own in zip(self.contacts, self._apart(np.arange(band.forcing.size)), strict=True):
            contact.watch = self.watch and self.watch.taken(own)
        self._matrix = matrix

    def _apart(self, u: AnyArray) -> AnyArray:
        return u[self.order].reshape(-1, self.count).T.copy()  # type: ignore[no-any-return]

    def _together(self, parts: AnyArray) -> AnyArray:
        # By columns, which is faster than a transpose with so few of them.
        return np.stack(list(parts), axis=1).ravel()[self.inverse]  # type: ignore[no-any-return]
