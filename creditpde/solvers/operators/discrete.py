"""An equation on a mesh: one grid for each of its problems, and the order of all their unknowns."""

import math
from collections.abc import Sequence
from typing import Any, cast

import numpy as np

from creditpde._types import AnyArray, Array
from creditpde.grids.axis import Axis
from creditpde.grids.interpolation import CUBIC
from creditpde.problems.coefficients import Values
from creditpde.problems.equation import Equation
from creditpde.problems.frame import Derivative
from creditpde.problems.problem import SAME_TIME, Event, Problem
from creditpde.problems.reaction import each_of
from creditpde.solvers.operators.confined_grid import grid_of
from creditpde.solvers.operators.control_basis import basis_for, unit_diffusion
from creditpde.solvers.operators.far_field import FarField
from creditpde.solvers.operators.forward_events import past_event
from creditpde.solvers.operators.grid import Grid, finite_after_event
from creditpde.solvers.operators.matrices.coupled import coupled
from creditpde.solvers.operators.nodes.mesh import Mesh
from creditpde.solvers.operators.operator import Operator
from creditpde.solvers.operators.start_law import StartLaw


class DiscreteEquation:
    """The unknowns are [node, component], flattened. A system's values are [component, node], and others [node].

    `grids` is [control][component]. The grids of a component differ only in their operators, so `components` has those
    of the first control. An interval of controls is replaced by the members of a `basis` that holds at the `dates`.
    """

    def __init__(self, equation: Equation, mesh: Mesh, dates: Sequence[float] = (0.0,)) -> None:
        self.basis = None if equation.family is None else basis_for(equation.family, mesh.unknowns, dates)
        # Whether a row can be a mixture of several controls' rows.
        self.mixes_controls = self.basis is not None and not self.basis.is_convex
        if equation.family and self.basis:
            controls = list(map(equation.family, self.basis.members))
            if self.mixes_controls and mesh.options.monotone:
                # It is the mixture that must be monotone, so the diffusion that it lacks has rows of its own.
                controls += [unit_diffusion(controls[0], k) for k in range(equation.dimension)]
                mesh = Mesh(mesh.directions, mesh.options._replace(adds_diffusion=False))
            equation = equation.with_controls(controls, equation.family)
        self.equation, self.mesh = equation, mesh
        self.far_fields: Sequence[FarField | None] = mesh.options.far_fields or [None] * len(equation.components)
        self._built: dict[tuple[int, FarField | None], Grid] = {}
        self.grids = [list(map(self._grid, rows.problems, self.far_fields)) for rows in equation.controls]
        self.components, self.lead = self.grids[0], self.grids[0][equation.first]
        self.order, self.axes, self.unknowns = mesh.order, mesh.axes, mesh.unknowns
        # If there are barriers: whether each [node, component] is within its own.
        self.going: Array | None = None
        if mesh.options.barriers:
            self.going = np.column_stack(
                [grid.all_unknowns(np.ones(math.prod(grid.own.mesh.shape))) for grid in self.components]
            )

    def _grid(self, problem: Problem, far: FarField | None) -> Grid:
        if (key := (id(problem), far)) not in self._built:
            self._built[key] = grid_of(problem, self.mesh, far)
        return self._built[key]

    @property
    def envelope(self) -> Array:
        """At the unknowns: 1, plus the modes as which a steady solution grows."""
        zeros = np.zeros(self.mesh.shape)
        return self.joined(
            [((far or FarField()).envelope(self.mesh.states) + zeros).ravel() for far in self.far_fields]
        )

    @property
    def size(self) -> int:
        return len(self.components) * math.prod(self.mesh.shape)

    def operator(self, t: float, control: int = 0) -> Operator:
        """The linear terms of that control's rows."""
        if not self.equation.coupled:
            return self.grids[control][0].operator(t)
        coupling, sources = self._coupling(t, control), cast(Values, 0.0)
        if (going := self.going) is not None:
            coupling = np.where(going[:, :, None], coupling, 0.0)
            sources = np.einsum("nij,nj->ni", coupling, self.lifted(np.zeros(going.size), t).reshape(going.shape))
            coupling *= going[:, None]
        return coupled([grid.operator(t) for grid in self.grids[control]], coupling, sources)

    def lifted(self, u: Array, t: float) -> Array:
        """With the values that are paid beyond the barriers."""
        if self.going is None:
            return u
        return self.joined([grid.lifted(part, t) for grid, part in zip(self.components, self.apart(u), strict=True)])

    def _coupling(self, t: float, control: int) -> Array:
        """As [node, row, column]. Across a discontinuity each row is averaged as its own equation is."""
        grids, coupling, states = (
            self.grids[control],
            self.equation.controls[control].coupling,
            self.mesh.sample_points(),
        )
        assert coupling is not None
        matrix = coupling.values.unchecked(states, t) + np.zeros((*np.broadcast(0, *states).shape, 1, 1))
        if self.mesh.averagings:
            rows = [[grid.averaged(matrix[..., i, j], t) for j in range(len(grids))] for i, grid in enumerate(grids)]
            matrix = np.moveaxis(np.array(rows), (0, 1), (-2, -1))
        return matrix.reshape(-1, len(grids), len(grids))  # type: ignore[no-any-return]

    def expect(self, dates: Array) -> None:
        """Operators are about to be asked for at these dates."""
        for grid in self.components:
            grid.differences.expect(dates)

    def obstacles(self, t: float) -> tuple[Array, Array]:
        """The floor and the cap at the unknowns."""
        floors, caps = zip(*(grid.obstacles(t) for grid in self.components), strict=True)
        return self.joined(floors), self.joined(caps)

    def payoff(self, maturity: float) -> Array:
        return self.joined([grid.payoff(maturity) for grid in self.components])

    def at_maturity(self, maturity: float) -> Array:
        """The payoff, once any event on that date has acted on it."""
        u, event = self.payoff(maturity), self.equation.event_on(maturity)
        return u if event is None else self.after_event(event, u, maturity, True)

    def past_event(self, event: Event, unknowns: Array, t: float) -> Array:
        """The transpose of `after_event`, for the masses and then all that has been paid."""
        found = [
            past_event(grid.own, own, grid.own_unknowns(part), t)
            for grid, own, part in zip(
                self.components, self.equation.own_events(event), self.apart(unknowns[:-1]), strict=True
            )
        ]
        masses = [grid.all_unknowns(each) for grid, (each, _) in zip(self.components, found, strict=True)]
        return np.append(self.joined(masses), unknowns[-1] + sum(paid for _, paid in found))

    def after_event(self, event: Event, u: Array, t: float, at_maturity: bool) -> Array:
        """`event` is the lead's, and stands for all those on its date."""
        if not self.equation.coupled:
            return self.lead.after_event(event, u, t, at_maturity)
        dated = self.equation.lead.events
        parts = list(zip(self.components, self.equation.own_events(event), self.apart(u), strict=True))
        joint = [e for e in self.equation.joint_events if abs(e.time - event.time) <= SAME_TIME * dated[-1].time]
        if not joint or not np.isfinite(u).all():
            return self.joined([grid.after_event(own, part, t, at_maturity) for grid, own, part in parts])
        before = [grid.moved(own, part, t, at_maturity) for grid, own, part in parts]

        def updated(states: Sequence[Array]) -> Array:
            values: Any = [function(states) for function in before]
            for each in joint:
                values = each_of("an event's update", each.update, len(parts), [*states, *values])
            return finite_after_event(values, t)

        if (projection := self.mesh.projection) is None:
            return self.joined(list(updated(self.mesh.states).reshape(len(parts), -1)))
        return self.joined([self.mesh.unknowns_of(each) for each in projection.of_each(updated, len(parts))])

    def values(self, u: Array, t: float) -> Array:
        """On all the nodes, with the ends that were eliminated."""
        if not self.equation.coupled:
            return self.lead.values(u, t)
        return np.array([grid.values(part, t) for grid, part in zip(self.components, self.apart(u), strict=True)])

    def unknowns_of(self, values: Array) -> Array:
        return self.joined([self.mesh.unknowns_of(each) for each in (values if self.equation.coupled else [values])])

    def interpolated(self, other: "DiscreteEquation", values: Array) -> Array:
        """The unknowns, from another level's values. Beyond its cuts they follow the envelope."""
        nodes = other.mesh.node_states
        own = zip(values if self.equation.coupled else [values], self.far_fields, strict=True)
        values = np.array([each / (far or FarField()).envelope(nodes) for each, far in own])
        for k, (axis, x) in enumerate(zip(other.axes, self.unknowns, strict=True), 1):
            columns, weights = cast(Axis, axis).weights(x.clip(*axis.nodes[[0, -1]]), CUBIC)
            values = (values.swapaxes(k, -1)[..., columns] * weights[0]).sum(axis=-1).swapaxes(k, -1)
        return (
            self.envelope
            * self.joined([each.ravel() for each in values])
            * (1.0 if self.going is None else self.going.ravel())
        )

    def nearest(self, other: "DiscreteEquation", labels: AnyArray) -> AnyArray:
        """At the unknowns, from those at another level's."""
        shear = other.mesh.options.shear
        places = zip(shear.to_nodes(self.mesh.states) if shear else self.mesh.states, other.unknowns, strict=True)
        indices = [np.interp(x, theirs, np.arange(theirs.size)).round().astype(int) for x, theirs in places]
        return labels.reshape(*other.mesh.shape, -1)[tuple(indices)].ravel()  # type: ignore[no-any-return]

    def component(self, values: Array, k: int | None) -> tuple[Grid, Array]:
        """The grid and the values of one component; with None, of the lead."""
        k = self.equation.index(k)
        return self.components[k], values[k] if self.equation.coupled else values

    def read(self, values: Array, at: Array, orders: Sequence[int] = (), component: int | None = None) -> Array:
        grid, own = self.component(values, component)
        return grid.read(own, at, orders)

    def weights(self, start: Sequence[float] | StartLaw, component: int | None, derivative: Derivative = ()) -> Array:
        """On one component's nodes. They read its values at a point; or their mean over a law, or a derivative's."""
        grid, weights = self.components[self.equation.index(component)], np.zeros([x.size for x in self.axes] or 1)
        if not isinstance(start, StartLaw):
            weights[grid.own_nodes] = grid.own.mesh.weights_at(start)
        elif any(any(axis.landings) for axis in grid.problem.terms.axes) and grid is not self.lead:
            # The law may reach beyond this component's barrier, where its values are not flat.
            weights[:] = start.weights(self.mesh, derivative)
        else:
            weights[grid.own_nodes] = start.weights(grid.own.mesh, derivative)
        return weights

    def masses(self, weights: Array, component: int | None) -> Array:
        """At the unknowns, which have the effect of those weights if the boundary values are 0."""
        masses, k = np.zeros((self.size // len(self.components), len(self.components))), self.equation.index(component)
        grid = self.components[k]
        masses[:, k] = grid.all_unknowns(grid.own.faces.folded(weights[grid.own_nodes]))
        return masses.ravel()

    def apart(self, u: Array) -> Array:
        """Each component's unknowns."""
        return np.ascontiguousarray(u.reshape(-1, len(self.components)).T)

    def joined(self, parts: Sequence[Array]) -> Array:
        return parts[0] if len(parts) == 1 else np.array(parts).T.ravel()

    def stable_step(self, t: float) -> float:
        """The longest explicit Euler step that is sure not to amplify any mode."""
        rates = [1e-300]
        for control, grids in enumerate(self.grids):
            rates.append(abs(self.operator(t, control).sparse()).sum(axis=1).max())
            for grid in grids:
                convection = (
                    np.where(np.greater(diffusion, 0), drift**2 / np.maximum(diffusion, 1e-300), 0.0)
                    for diffusion, drift, _ in grid.transport(t)
                )
                rates.append(np.max(sum(convection)))
        return 2 / float(max(rates))

    def peclet(self, t: float) -> float:
        """The largest cell Péclet number |drift|·Δx/diffusion, where there is any diffusion."""
        numbers = (
            np.abs(drift) * cells / np.where(np.greater(diffusion, 0), diffusion, math.inf)
            for grid in self.components
            for diffusion, drift, cells in grid.transport(t)
        )
        return max((float(number.max()) for number in numbers), default=0.0)
