"""What a time scheme is given, and what it declares."""

from collections.abc import Callable
from dataclasses import dataclass

from creditpde._types import Array
from creditpde.solvers.operators.operator import Operator
from creditpde.solvers.operators.splitting import Splitting


@dataclass(slots=True)
class Leg:
    """Equal steps between two dates. `at(s)` is the operator a time s into the leg."""

    at: Callable[[float], Operator]
    step: float
    steps: int
    constant: bool
    # How many of the first steps follow a payoff or an event closely enough to need damping.
    damped: int
    # Relative accuracy for any iteration inside a step.
    accuracy: float
    dimension: int
    # If boundary values move on a tensor grid: `faces(s)` has them, among zeros.
    faces: Callable[[float], Array] | None = None
    # What holds a split scheme's steps between the obstacles, if there are any.
    splitting: Splitting | None = None


@dataclass(frozen=True)
class Scheme:
    name: str
    order: int
    advance: Callable[[Leg, Array], Array]
    explicit: bool = False
    # Whether it solves along one axis at a time.
    split: bool = False
    # Whether its own steps damp the stiffest modes, so that graded ones need no implicit start.
    damps: bool = False
    # The parts of a step at which it takes operators. It may take others too, at a higher cost.
    stages: tuple[float, ...] = (0.0,)
