"""What the shareholders choose, and what the firm's claims are then worth.

The edge of the equity's floor is the boundary. The debt moves with it at first order, so it is found more closely by
trial barriers where the floor cannot give that: at a tight tolerance, if the debt rolls over, and in two states,
where it is a curve.
"""

import functools
import math
from dataclasses import replace
from operator import attrgetter
from typing import cast

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.models.levered.boundary import boundaries, start_of, way_of, with_barriers
from creditpde.models.levered.claims import FirmClaims, Sheet, finite
from creditpde.models.levered.pasting import pasted
from creditpde.pricing.composite import stacked
from creditpde.pricing.endogenous.curved_barrier import CurvedEquation
from creditpde.pricing.endogenous.found_boundary import BOUNDARY_SHARE, at_boundary
from creditpde.pricing.equation import PricingEquation
from creditpde.pricing.spreads import today
from creditpde.problems.equation import normalise
from creditpde.problems.problem import Problem
from creditpde.problems.system import System
from creditpde.solvers import CurvedEnd, Goal, Method, Result, Solution, Traced, TrialBoundary, unresolved

# The solve from which a boundary is first read.
_PILOT = Goal.of(3e-3, None, Method(order=2))
# A boundary's relative error, as a part of the tolerance.
_OF_TOLERANCE = 1.4
# The least that the edge of a floor can give.
_BEYOND_A_FLOOR = 5e-9


class DefaultChoice:
    """At one goal, which is relative to the unlevered value. Nothing is solved until it is asked for."""

    def __init__(self, claims: FirmClaims, goal: Goal) -> None:
        self.claims, self.goal = claims, replace(goal, misses=[])
        self._wanted = _OF_TOLERANCE * goal.tol

    @functools.cached_property
    def sheet(self) -> Sheet:
        averaged = self.claims.equation.dynamics.start_density is not None
        if not (averaged or self._is_pasted or self._is_traced):
            return self._with_floor
        if averaged and self.claims.states > 1 and not self._is_straight:
            raise InputError(
                "start_density is given, but the equity and the debt of a firm whose boundary is a curve cannot be "
                "averaged over it: leave it out, or price a bond"
            )

        def both(levels: Array, goal: Goal) -> Result:
            fixed = FirmClaims(with_barriers(self.claims, levels), self.claims.terms, choose=False)
            if averaged:
                return fixed.means(goal)
            return stacked(fixed.solve(goal, self._curve_through(levels) if self._is_traced else None)[:2])

        goal = replace(self.goal, unit=self.claims.unlevered().value)
        found = at_boundary(self._boundaries_for, both, start_of(self.claims), goal, 0.0)
        equity = Result(found.value[0], found.error[0], lambda: self._with_floor.equity.solution)
        debt = Result(found.value[1], found.error[1], lambda: self._with_floor.debt.solution)
        return Sheet(equity, debt, lambda: self._with_floor.solution())

    @functools.cached_property
    def boundaries(self) -> Result:
        """One for each regime, at the start of any second state."""
        return self.boundaries_at(None)

    def boundaries_at(self, second: float | None) -> Result:
        if self._is_pasted:
            rough = self.claims.solve(_PILOT.leniently())
            return pasted(self.claims, boundaries(self.claims, rough, None, math.inf), self._wanted, self.goal)
        if self._is_traced:
            return self._on_curve(second)
        found = boundaries(self.claims, self._with_floor, second, self._wanted)
        if self._first_curve is None or (found.error <= self._wanted * np.abs(found.value)).all():
            return found
        return min(found, self._on_curve(second), key=lambda each: float(np.max(each.error)))

    def _boundaries_for(self, goal: Goal) -> Result:
        """As `at_boundary` asks. It asks for more where the claims move steeply with them, as short debt does."""
        if not self._is_pasted or goal.tol >= BOUNDARY_SHARE * self.goal.tol:
            return self.boundaries
        return pasted(self.claims, self.boundaries, _OF_TOLERANCE * goal.tol / BOUNDARY_SHARE, goal)

    @property
    def barriers(self) -> Result:
        """The levels for `equation`. Their errors cover the whole of a curve."""
        return self.boundaries if self.claims.states == 1 or self._is_straight else self._on_curve(None)

    def equation(self, levels: Array) -> PricingEquation:
        """The firm's dynamics with default at these levels, or at the curve through that level."""
        straight = with_barriers(self.claims, levels)
        if self.claims.states == 1 or self._is_straight:
            return straight
        return CurvedEquation(straight.dynamics, self._curve_through(levels))

    @functools.cached_property
    def _with_floor(self) -> Sheet:
        return self.claims.solve(self.goal)

    @functools.cached_property
    def _trial(self) -> TrialBoundary:
        goal = replace(_PILOT, unit=self.claims.unlevered().value, misses=[])
        return self._trial_from(finite(self.claims.system, goal).solution)

    def _trial_from(self, pilot: Solution) -> TrialBoundary:
        claims = self.claims

        def stated(level: float) -> Problem | System:
            system = FirmClaims(with_barriers(claims, np.array([level])), claims.terms, choose=False).system
            return system if claims.maturing else cast(Problem, system.problems[0])

        return TrialBoundary(pilot.snapshot, stated, way_of(claims, claims.equation), claims.unlevered().value)

    @functools.cached_property
    def _first_curve(self) -> Traced | None:
        """No one change of variables straightens a curve for each regime, or keeps the jumps of a second state."""
        jumps = self.claims.equation.dynamics.jumps
        if self.claims.states == 1 or self.claims.count > 1 or (jumps and jumps.state):
            return None
        return self._trial.first_curve()

    @property
    def _is_pasted(self) -> bool:
        """With no diffusion the equity may leave its floor with a slope."""
        claims = self.claims
        if claims.states > 1 or not (claims.maturing or self._wanted < _BEYOND_A_FLOOR):
            return False
        diffusions = (part.terms.axes[0].diffusion for part in normalise(claims.system).components)
        return all(today(claims.equation, each) > 0 for each in diffusions)

    @property
    def _is_traced(self) -> bool:
        return self._first_curve is not None and self._trial.pastes

    @property
    def _is_straight(self) -> bool:
        """Whether in two states the shareholders never choose, as a covenant always comes first."""
        return self._first_curve is None and self.claims.count == 1 and not self._trial.has_edges

    @functools.cached_property
    def _traced(self) -> Traced:
        if self._first_curve is None:
            raise InputError(
                "this firm's boundary is no single curve across its second state, as with regimes, jumps in that state "
                "or levels of it at which the firm never defaults, so other claims cannot have it as a barrier: use "
                "its equity, debt, firm_value, leverage, default_boundary or optimal_structure"
            )
        curve, wanted = self._first_curve.curve, self._wanted
        wanted *= 1.0 if curve.frames[0].origin else self._trial.deviation
        if self._is_traced:
            found = self._trial.refined(self._first_curve, wanted)
        else:
            finer = self._trial_from(self._with_floor.solution()[0]).first_curve()
            found = min(self._first_curve, finer or self._first_curve, key=attrgetter("error"))
        if found.error > wanted and self.goal.misses is not None:
            self.goal.misses.append(unresolved("the default boundary is a curve that cannot be traced more closely"))
        return found

    def _curve_through(self, levels: Array) -> CurvedEnd:
        return self._traced.curve.through(levels.item())

    def _on_curve(self, second: float | None) -> Result:
        curve, error = self._traced
        (first, other), y = curve.frames, np.array([curve.shear.centre])
        if second is not None:
            low, high = other.to_state(np.array(curve.known), 0.0, 0.0)
            if not low <= second <= high:
                raise InputError(
                    f"at is {second:g}, where the second state hardly ever goes: pass {low:.4g} to {high:.4g}, or "
                    "start the firm near that value"
                )
            y = other.from_state(np.array([second]), 0.0, 0.0)
        level, further = (first.to_state(curve.at(y) + k * error * curve.envelope(y), 0.0, 0.0) for k in range(2))
        return Result(level, further - level)
