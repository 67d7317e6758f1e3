"""What every model offers, built on the one thing that each must state: its `Dynamics`."""

import inspect
import math
from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._parameters import clean_fields
from creditpde.claims.contracts import CDS, Claim
from creditpde.claims.flows import DEFAULT, SURVIVAL
from creditpde.claims.recovery import Recovery
from creditpde.errors import InputError
from creditpde.pricing import swaps
from creditpde.pricing.dynamics import Dynamics
from creditpde.pricing.exercise import RIGHTS, boundaries, regions
from creditpde.pricing.forward_spreads import forward_spread
from creditpde.pricing.negative_hazard import warn_if_outside
from creditpde.pricing.pricer import Pricer
from creditpde.pricing.prices import claim_price
from creditpde.pricing.spreads import spread
from creditpde.pricing.swaps import on_swap
from creditpde.solvers.control.goal import Goal
from creditpde.solvers.method import Method
from creditpde.solvers.result import Result, accounted


class Model:
    """The base of every model. A subclass is a frozen dataclass of its parameters, and defines `dynamics`.

    Every quantity takes `tol` (1e-6 unless `rtol` is given) and `method`, and returns a `Result`.
    """

    # The methods that the command and the studies may call by name.
    QUANTITIES: ClassVar[tuple[str, ...]] = (
        "survival",
        "default_probability",
        "spread",
        "default_density",
        "forward_spread",
        "par_spread",
    )

    # Those that the command shows unless it is asked for others.
    HEADLINE: ClassVar[tuple[str, ...]] = ("survival", "default_probability", "spread")
    PRICER: ClassVar[type[Pricer[Any]]] = Pricer
    # Every subclass is a dataclass; this tells the type checker.
    __dataclass_fields__: ClassVar[dict[str, Any]]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for name in inspect.get_annotations(cls):
            if inspect.isfunction(getattr(Model, name, None)):
                raise InputError(f"{cls.__name__} has a parameter {name!r}, which would hide Model.{name}(): rename it")
        if "dynamics" in vars(cls):
            # What a parent offers beside its own dynamics does not hold for these.
            for hook in {"dynamics_for", "PRICER"} - set(vars(cls)):
                setattr(cls, hook, getattr(Model, hook))

    def __init__(self, *arguments: Any, **parameters: Any) -> None:
        if arguments or parameters:
            raise InputError(
                f"{type(self).__name__} is not a dataclass, so it takes no parameters: "
                "put @dataclass(frozen=True, kw_only=True) above it"
            )

    def __post_init__(self) -> None:
        clean_fields(self)

    def dynamics(self) -> Dynamics:
        """The states, the short rate and the ways to default, under the pricing measure."""
        raise InputError(f"{type(self).__name__} has no dynamics: define dynamics(self), and return a Dynamics from it")

    def dynamics_for(self, purpose: str) -> Dynamics | Callable[[float], Dynamics] | None:
        """Dynamics for one purpose, or a function of the claim's maturity that gives them; None for `dynamics()`.

        The purposes are "probability", "claim", "bond", "swap" and "riskless". Return None for any other.
        """
        return None

    @accounted
    def survival(
        self, maturity: ArrayLike, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """The risk-neutral probability of no default up to and at `maturity`."""
        found = pricer_of(self).probability(SURVIVAL, maturity, Goal.of(tol, rtol, method).within(0.0, 1.0))
        return warn_if_outside(found, "survival probability", method, 1.0)

    @accounted
    def default_probability(
        self, maturity: ArrayLike, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """Solved for itself, not as 1 − survival, so that `rtol` can keep the digits of a small one."""
        found = pricer_of(self).probability(DEFAULT, maturity, Goal.of(tol, rtol, method).within(0.0, 1.0))
        return warn_if_outside(found, "default probability", method, 1.0)

    @accounted
    def default_density(self, maturity: ArrayLike, *, tol: float | None = None, method: Method | None = None) -> Result:
        """The density per year of a default at `maturity`, from the forward equation."""
        goal = Goal.of(tol, None, method).within(0.0, math.inf)
        return warn_if_outside(
            pricer_of(self).probability(DEFAULT, maturity, goal, "payments"), "default density", method
        )

    @accounted
    def spread(
        self,
        maturity: ArrayLike,
        *,
        recovery: Recovery | None = None,
        tol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The continuously compounded yield over the risk-free one.

        It is that of a zero bond with `recovery`. With none given, it is that of the firm's own debt if
        the model has a face, and of a bond that recovers nothing otherwise. A worthless bond's is inf.
        """
        return spread(pricer_of(self), maturity, recovery, Goal.of(tol, None, method))

    @accounted
    def forward_spread(
        self,
        maturity: ArrayLike,
        *,
        period: float = 0.0,
        recovery: Recovery | None = None,
        tol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The forward rate of the bond that `spread` quotes, over the risk-free one; for a `period`, if given."""
        return forward_spread(
            pricer_of(self), maturity, check.non_negative("period", period), recovery, Goal.of(tol, None, method)
        )

    @accounted
    def par_spread(
        self,
        maturity: ArrayLike,
        *,
        recovery: float = 0.4,
        frequency: int | str = 4,
        accrued: bool = True,
        day_count: str = "ACT/365",
        tol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The spread at which a CDS of each tenor is worth nothing."""
        tenors: Any = maturity
        swap = CDS(tenors, 0.0, recovery, frequency=frequency, accrued=accrued, day_count=day_count)
        return on_swap(pricer_of(self), swaps.par_spread, swap, Goal.of(tol, None, method))

    @accounted
    def legs(self, swap: CDS, *, tol: float | None = None, method: Method | None = None) -> swaps.Legs:
        """The protection leg, and the premium leg at a spread of 1."""
        check.instance("swap", swap, CDS, "CDS(maturity, spread)")
        goal = Goal.of(tol, None, method)
        return swaps.Legs(
            *(on_swap(pricer_of(self), partial(swaps.leg, name), swap, goal) for name in swaps.Legs._fields)
        )

    @accounted
    def state_derivative(
        self, claim: Claim, *, state: int = 0, order: int = 1, tol: float | None = None, method: Method | None = None
    ) -> Result:
        """The price's first or second derivative in one of the model's states, read from the grid.

        For a state in money, `tol` is that of the price divided by the state to that power.
        """
        check.instance("claim", claim, Claim, "a claim, such as ZeroBond(5)")
        pricer = pricer_of(self)
        count = len(pricer.equation("bond").dynamics.states)
        if count == 0:
            raise InputError(f"this {type(self).__name__} has no random state: use sensitivity() for a parameter")
        state, order = check.count("state", state, 0, count - 1), check.count("order", order, 1, 2)
        orders = tuple(order * (k == state) for k in range(count))
        goal = Goal.of(tol, None, method, 1.0 if state else pricer.level() ** -order)
        return pricer.solved(
            lambda inner, part: claim_price(inner, claim, part, orders), goal, getattr(claim, "maturity", 0)
        )

    @accounted
    def price(
        self, claim: Claim, *, tol: float | None = None, rtol: float | None = None, method: Method | None = None
    ) -> Result:
        """Today's value of `claim`. `tol` is absolute for a unit face, and relative to the firm's value for options."""
        check.instance("claim", claim, Claim, "a claim, such as ZeroBond(5)")
        return pricer_of(self).solved(
            lambda inner, goal: claim_price(inner, claim, goal),
            Goal.of(tol, rtol, method),
            getattr(claim, "maturity", 0),
        )

    @accounted
    def exercise_boundary(
        self,
        claim: Claim,
        times: ArrayLike,
        *,
        right: str = "put",
        tol: float | None = None,
        method: Method | None = None,
    ) -> Result:
        """The level of the first state at which a right that holds over a period starts to be used.

        `right` is "put", "call" or "conversion" for a bond, and is ignored for an option. Where the right is
        not used within reach, the level is 0 or inf. `tol` is the price's; the error is the boundary's own.
        A right that is not simply used on one side of a level gets a warning; see `exercise_region`.
        """
        solution = self.price(claim, tol=tol, method=method).solution
        return boundaries(claim, solution, times, check.choice("right", right, RIGHTS))

    @accounted
    def exercise_region(
        self,
        claim: Claim,
        times: ArrayLike,
        *,
        right: str = "put",
        tol: float | None = None,
        method: Method | None = None,
    ) -> Result | list[Result]:
        """Every range of the first state in which that right is used, as rows (from, to); for several times, a list.

        A range that has no edge within reach on one side runs to 0 or ±inf there.
        """
        solution = self.price(claim, tol=tol, method=method).solution
        return regions(claim, solution, times, check.choice("right", right, RIGHTS))


def pricer_of(model: Model) -> Pricer[Any]:
    return model.PRICER(model)
