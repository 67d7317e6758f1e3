"""The choice of discretisation."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from creditpde import _checks as check
from creditpde.errors import InputError
from creditpde.grids.axis import MAX_NODES
from creditpde.grids.weights import ORDERS, closure_width
from creditpde.solvers.operators.obstacle import SOLVERS
from creditpde.solvers.stepping.schemes import SCHEMES
from creditpde.solvers.stepping.schemes.base import Scheme
from creditpde.solvers.stepping.schemes.pade import PADE

MAX_STEPS = 10_000_000
MAX_NODE_STEPS = 10_000_000_000
SPACINGS = ("sinh", "uniform", "log", "graded", "gauss")
MAX_TOTAL_NODES = 8_000_000

_HIGH_ORDER = 8


@dataclass(frozen=True, kw_only=True)
class Method:
    """A discretisation. What is given is used exactly; `nodes` or `steps` left out are refined to `tol`.

    `order` is that of the stencils: 8 for schemes above second order and 2 for the others, unless given.
    `nodes` is one count for every axis, or one for each.
    `steps` counts the steps to the longest maturity. `rannacher=False` turns off the damped start.
    `smoothing=False` puts nodes on the payoff's kinks and samples it there as it is.
    `obstacle` is how a floor or a cap is enforced at each step; under ADI it must be "policy".
    `work_limit` is the processor time, in seconds, that refinement may take in one call: 30 unless given.
    """

    order: int | None = None
    scheme: str | Scheme | None = None
    nodes: int | Sequence[int] | None = None
    steps: int | None = None
    spacing: str | None = None
    rannacher: bool = True
    smoothing: bool = True
    obstacle: str = "policy"
    work_limit: float | None = None

    def __post_init__(self) -> None:
        if isinstance(self.scheme, Scheme):
            check.store(self, "scheme", self.scheme.name if self.scheme.built_in else self.scheme)
        elif self.scheme is not None and not (isinstance(self.scheme, str) and self.scheme in SCHEMES):
            raise InputError(
                f"scheme is {check.show(self.scheme)}: pass one of {', '.join(map(repr, SCHEMES))}, or an object from "
                "creditpde.schemes"
            )
        if self.order is not None:
            if check.number("order", self.order) not in ORDERS:
                raise InputError(f"order is {check.show(self.order)}: pass one of {ORDERS}")
            check.store(self, "order", int(self.order))
        if self.steps is not None:
            check.store(self, "steps", check.count("steps", self.steps, 1, MAX_STEPS))
        if self.nodes is not None:
            fewest = 2 if self.spacing == "gauss" else fewest_nodes(self.stencil_order)
            given: Any = self.nodes if check.is_sequence(self.nodes) else [self.nodes]
            counts = tuple(check.count("nodes", count, fewest, MAX_NODES) for count in given)
            check.store(self, "nodes", counts[0] if len(counts) == 1 else counts)
            self._check_size(counts)
        if self.spacing is not None:
            check.choice("spacing", self.spacing, SPACINGS)
        check.choice("obstacle", self.obstacle, SOLVERS)
        if self.work_limit is not None:
            check.store(self, "work_limit", check.positive("work_limit", self.work_limit, infinite=True))
        check.flag("rannacher", self.rannacher)
        check.flag("smoothing", self.smoothing)

    def counts(self, dimension: int) -> tuple[int, ...]:
        """The nodes on each axis, or () if they are left to refinement."""
        if self.nodes is None:
            return ()
        counts = (self.nodes,) * dimension if isinstance(self.nodes, int) else tuple(self.nodes)
        if len(counts) != dimension:
            raise InputError(f"nodes is {self.nodes}: pass one count, or one for each of the {dimension} axes here")
        self._check_size(counts)
        return counts

    def _check_size(self, counts: Sequence[int]) -> None:
        total = math.prod(counts)
        if total > MAX_TOTAL_NODES:
            raise InputError(f"nodes is {' × '.join(map(str, counts))}: keep the grid within {MAX_TOTAL_NODES:,} nodes")
        if total * (self.steps or 1) > MAX_NODE_STEPS:
            raise InputError(f"nodes × steps is {total:,} × {self.steps:,}: keep the product within {MAX_NODE_STEPS:,}")

    def for_obstacles(self) -> "Method":
        """With the scheme that enforces an obstacle in one state."""
        return under_obstacles(self, [True])

    @property
    def stepper(self) -> Scheme:
        return SCHEMES[self.scheme] if isinstance(self.scheme, str) else self.scheme or PADE

    @property
    def conditional(self) -> bool:
        """Whether stability limits the steps. A user's own function is run with the steps that they give."""
        return self.scheme is not None and not (self.steps and self.stepper.written) and self.stepper.radius < math.inf

    @property
    def unproven(self) -> bool:
        """Whether a part of it is a user's own, so that refinement alone does not show what it tends to."""
        return isinstance(self.scheme, Scheme)

    @property
    def stencil_order(self) -> int:
        return self.order or (_HIGH_ORDER if self.stepper.order > 2 else 2)


def under_obstacles(method: Method, states: Sequence[bool]) -> Method:
    """A free boundary limits the order to 2. `states` says of each whether it has a diffusion."""
    may_split = len(states) > 1 and method.obstacle == "policy" and method.order in (None, 2)
    if method.scheme is None:
        if not may_split:
            return replace(method, scheme="tr-bdf2")
        return replace(
            method, scheme="modified-craig-sneyd" if sum(states) == len(states) == 2 else "hundsdorfer-verwer"
        )
    if not method.stepper.holds:
        raise InputError(
            f"scheme is {method.scheme!r}, whose steps cannot enforce an obstacle: pass 'bdf2', 'tr-bdf2', "
            "'crank-nicolson', 'implicit-euler', an ADI scheme of order 2 or less, or a scheme of your own whose last "
            "stage is one implicit solve"
        )
    if method.stepper.split and not may_split:
        raise InputError(
            f"scheme is {method.scheme!r}, which enforces an obstacle only on two or three states, with order 2 and "
            "obstacle='policy': pass 'tr-bdf2' otherwise"
        )
    return replace(method, order=2) if method.order is None and method.stepper.order > 2 else method


def fewest_nodes(order: int) -> int:
    return closure_width(order) + 1


def is_fixed(method: Method) -> bool:
    """Whether it sets a size itself, so that it cannot simply be refined to a tolerance."""
    return bool(method.nodes or method.steps)


AUTOMATIC = Method()
