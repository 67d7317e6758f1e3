"""The steady solution: the limit of long maturities, from the payoff."""

import contextlib
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from creditpde._types import EPSILON, AnyArray, Array
from creditpde.errors import InputError, ToleranceError
from creditpde.problems.boundaries import Robin, stops
from creditpde.solvers.operators.discrete import DiscreteEquation
from creditpde.solvers.operators.far_field import FAINT
from creditpde.solvers.operators.iteration import Iteration, NotConverged, size_of
from creditpde.solvers.operators.nonlinear.contact import Watch
from creditpde.solvers.operators.nonlinear.memory import Memory
from creditpde.solvers.operators.nonlinear.newton import BestRows, rows_at
from creditpde.solvers.operators.operator import Operator
from creditpde.solvers.stepping.propagator import Propagator, StepReport
from creditpde.solvers.stepping.pseudo_time import approached
from creditpde.solvers.stepping.spectrum import instability_rate

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# A matrix is singular if rounding its entries could change the solution by this part.
_SINGULAR = 1e-3
# Its limit is then found by so many implicit steps, which are so long that rounding moves u by the second part.
_LONG_STEPS, _ROUNDED = 12, 1e-8
# A source may have no mean if the grid gives it one below this part of its size.
_NO_MEAN = 1e-4
_LEAKED = 1e10 * FAINT


class SteadySolve(Propagator):
    """The same rows with no derivative in time. Where they have several solutions, the payoff selects one."""

    _report = StepReport()

    def advance(self, u: Array) -> Iterable[Array]:
        equation = self.discrete.equation
        limit = self._iterated(u) if equation.nonlinear or equation.constrained else self._linear(u)
        if self.discrete.far_fields[0] and (np.abs(limit) / self.discrete.envelope).max() > FAINT**-0.5:
            raise _paid_for_ever()
        # What the faint pull leaves of the payoff is no part of the limit.
        return [np.where(np.abs(limit) < _LEAKED * np.abs(u), 0.0, limit)]

    def report(self) -> StepReport:
        return self._report

    @property
    def _in_doubt(self) -> bool:
        """A level that starts from another's solution takes its stability too, unless a control can undo that."""
        least = self.options.least_discount
        return not least > 0 and (self.options.start is None or (bool(self.discrete.equation.choices) and least != 0))

    def _linear(self, payoff: Array) -> Array:
        operator = self.discrete.operator(0.0)
        if self.options.least_discount > 0:
            return operator.solve(operator.forcing, 1.0, 0.0)
        matrix, envelope = operator.sparse(), self.discrete.envelope
        if self._in_doubt and _instability(self.discrete, matrix):
            raise _unstable()
        # Uneven weights keep it from being orthogonal to a null vector.
        rounding = EPSILON * (abs(matrix) @ envelope) * (1 + np.cos(np.arange(payoff.size)) / 2)
        if not (np.abs(operator.solve(rounding, 1.0, 0.0)) <= _SINGULAR * envelope).all():
            return self._conserved(operator, payoff, float(np.abs(matrix.diagonal()).max()))
        return operator.solve(operator.forcing, 1.0, 0.0)

    def _conserved(self, operator: Operator, u: Array, fastest: float) -> Array:
        """Where paths neither stop nor are discounted, they keep the payoff's mean under their long-run law.

        The source's mean adds a constant rate. It must be 0 but for the grid's own error, and is taken out.
        """
        ends = [
            end for grid in self.discrete.components for direction in grid.own.mesh.directions for end in direction.ends
        ]
        if any(stops(end) or (isinstance(end, Robin) and end.alpha) for end in ends):
            raise NotConverged("paths come to a boundary so seldom that round-off hides the limit")
        elapsed, limit, before = 0.0, u, u
        for _ in range(_LONG_STEPS):
            step = _ROUNDED / (_LONG_STEPS * EPSILON * fastest)
            rate = ((following := operator.implicit(u, step)) - u) / step
            u, elapsed = following, elapsed + step
            limit, before = u - elapsed * rate, limit
        paid, size = float(np.abs(operator.forcing).max()), float(np.abs(limit).max())
        share = float(np.abs(rate).max()) / paid if paid > FAINT**0.5 else 0.0
        if share > _NO_MEAN:
            raise _paid_for_ever()
        self._report = StepReport(size_of(limit - before, limit) + _ROUNDED * size, 0, [np.full(u.size, share * size)])
        return limit

    def _iterated(self, payoff: Array) -> Array:
        discrete, options = self.discrete, self.options
        memory = Memory(discrete, options.method.obstacle_solver, Iteration(options.accuracy), options.kinks)
        rows, memory.guess = rows_at(memory, 0.0), payoff
        memory.contact.watch = Watch(*options.watched, memory.iteration) if options.watched else None
        if options.start is not None:
            other, values, policy = options.start
            memory.guess = discrete.interpolated(other, values)
            memory.contact.start_from(discrete.nearest(other, policy))
        elif discrete.equation.reacting:
            if not rows.apply(payoff).any() and np.array_equal(rows.projected(payoff), payoff):
                return payoff
            memory.guess = approached(rows, payoff, _instability_at)
        u = self._root(rows, payoff)
        if u is None and discrete.equation.choices:
            # Policy iteration can settle among controls whose own values are infinite. Time leads past those.
            with contextlib.suppress(InputError, NotConverged):
                memory.guess = approached(rows, payoff, _instability_at)
                u = self._root(rows, payoff)
        if u is None:
            raise _unstable()
        memory.bound_kinks(math.inf)
        self._report = StepReport(
            memory.iteration.error,
            0,
            memory.kink_errors,
            memory.switching,
            memory.contact.labels(),
            iterations=memory.iteration.count,
        )
        return u

    def _root(self, rows: BestRows, payoff: Array) -> Array | None:
        """None if it is unstable. With a reaction that has been ruled out already."""
        in_doubt = self._in_doubt and not self.discrete.equation.reacting
        try:
            u = rows.solve(rows.forcing, 1.0, 0.0)
        except (NotConverged, ToleranceError):
            if in_doubt and _instability(self.discrete, rows.whole_jacobian(payoff)):
                return None
            raise
        return None if in_doubt and _instability_at(rows, u) else u


def _instability_at(rows: BestRows, u: Array) -> float:
    return _instability(rows.memory.discrete, rows.whole_jacobian(u), rows.memory.contact.labels() == 0)


def _instability(discrete: DiscreteEquation, jacobian: "csr_array", free: AnyArray | None = None) -> float:
    free = np.ones(discrete.size, bool) if free is None else free
    return instability_rate(jacobian, free, len(discrete.components), discrete.envelope)


def _unstable() -> InputError:
    return InputError(
        "maturity is inf, but the steady solution is unstable: the claim outgrows its discount without bound or "
        "keeps oscillating, so long maturities have no limit; pass a maturity or a higher discount"
    )


def _paid_for_ever() -> InputError:
    return InputError(
        "maturity is inf, but the source is paid for ever with no discount, so the value has no limit: pass a "
        "maturity, a positive discount or a Dirichlet boundary"
    )
