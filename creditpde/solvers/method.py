"""The choice of discretisation."""

from dataclasses import dataclass

from creditpde import _checks as check
from creditpde.errors import InputError
from creditpde.grids.axis import MAX_NODES
from creditpde.grids.weights import ORDERS, closure_width
from creditpde.solvers.schemes import SCHEMES
from creditpde.solvers.schemes.base import Scheme
from creditpde.solvers.schemes.pade import PADE

MAX_STEPS = 10_000_000
MAX_NODE_STEPS = 10_000_000_000
SPACINGS = ("sinh", "uniform", "log", "graded")

_HIGH_ORDER = 8


@dataclass(frozen=True, kw_only=True)
class Method:
    """A discretisation. What is given is used exactly; `nodes` or `steps` left out are refined to `tol`.

    `order` is that of the stencils: 8 for the "pade" scheme and 2 for the others, unless given.
    `steps` counts the steps to the longest maturity. `rannacher=False` turns off the damped start.
    `smoothing=False` puts nodes on the payoff's kinks and samples it there as it is.
    """

    order: int | None = None
    scheme: str | None = None
    nodes: int | None = None
    steps: int | None = None
    spacing: str = "sinh"
    rannacher: bool = True
    smoothing: bool = True

    def __post_init__(self) -> None:
        if self.scheme is not None:
            check.choice("scheme", self.scheme, SCHEMES)
        if self.order is not None:
            if check.number("order", self.order) not in ORDERS:
                raise InputError(f"order is {check.show(self.order)}: pass one of {ORDERS}")
            check.store(self, "order", int(self.order))
        if self.nodes is not None:
            check.store(self, "nodes", check.count("nodes", self.nodes, fewest_nodes(self.stencil_order), MAX_NODES))
        if self.steps is not None:
            check.store(self, "steps", check.count("steps", self.steps, 1, MAX_STEPS))
        if (self.nodes or 1) * (self.steps or 1) > MAX_NODE_STEPS:
            raise InputError(
                f"nodes × steps is {self.nodes:,} × {self.steps:,}: keep the product within {MAX_NODE_STEPS:,}"
            )
        check.choice("spacing", self.spacing, SPACINGS)
        check.flag("rannacher", self.rannacher)
        check.flag("smoothing", self.smoothing)

    @property
    def stepper(self) -> Scheme:
        return SCHEMES[self.scheme] if self.scheme else PADE

    @property
    def stencil_order(self) -> int:
        return self.order or (_HIGH_ORDER if self.stepper is PADE else 2)


def fewest_nodes(order: int) -> int:
    return closure_width(order) + 1


AUTOMATIC = Method()
