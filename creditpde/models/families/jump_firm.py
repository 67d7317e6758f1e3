"""A firm whose log value jumps. On x = ln V, with the Lévy density k and ω = −∫(eʸ − 1)k(y)dy:

u_τ = σ²u_xx/2 + (r − payout + ω − σ²/2)u_x + ∫(u(x + y) − u(x))k(y)dy − r·u
"""

import dataclasses
import math
from abc import abstractmethod
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._parameters import about, optional
from creditpde.claims.contracts import Claim, Convertible, Option
from creditpde.claims.flows import Flows
from creditpde.claims.recovery import Recovery
from creditpde.errors import InputError
from creditpde.market.curves import Rate, TermRate, deterministic
from creditpde.models.families.firm_value import FirmValueModel
from creditpde.pricing.composite import Statement, assembled, share, total
from creditpde.pricing.dynamics import Setting
from creditpde.problems.boundaries import Dirichlet
from creditpde.problems.coefficients import Coefficient
from creditpde.problems.jumps import Jumps
from creditpde.problems.problem import State
from creditpde.solvers.method import Method
from creditpde.solvers.result import Result
from creditpde.solvers.solve import Goal


@dataclass(frozen=True, kw_only=True)
class JumpFirm(FirmValueModel):
    value: float = field(metadata=about(check.positive, "The firm's value today."))
    rate: Rate = field(metadata=about(deterministic, "The risk-free rate, or a Curve."))
    face: float | None = field(default=None, metadata=about(optional(check.positive), "What is owed at maturity."))
    payout: float = field(default=0.0, metadata=about(check.number, "The rate at which the firm pays out."))
    barrier: float | None = field(default=None, metadata=about(optional(check.positive), "A default barrier."))

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.face is None and self.barrier is None:
            raise InputError("face and barrier are both None, so the firm cannot default: pass one or both")

    def default_density(self, maturity: ArrayLike, *, tol: float | None = None, method: Method | None = None) -> Result:
        if self.barrier is None:
            raise InputError("with no barrier, default comes only at maturity and has no density: pass barrier=")
        return super().default_density(maturity, tol=tol, method=method)

    @abstractmethod
    def _jumps(self, per_unit: bool) -> Jumps:
        """With the firm as numeraire, the density is multiplied by eʸ."""

    @abstractmethod
    def _correction(self) -> float:
        """ω."""

    def _diffusion(self) -> float:
        return 0.0

    def _log_moments(self, sigma: float) -> tuple[float, float]:
        jumps: Any = self._jumps(False)
        mean, variance = (jumps.intensity * float(jumps.atoms[1] @ jumps.atoms[0] ** k) for k in (1, 2))
        return self._correction() - self._diffusion() + mean, 2 * self._diffusion() + variance

    def _barrier(self) -> tuple[float | None, float]:
        return self.barrier, 0.0

    def _dynamics(self, maturity: float, per_unit: bool) -> Setting:
        rate, origin, diffusion = TermRate(self.rate), self._origin(), self._diffusion()
        carry, own = self._correction() - self.payout, diffusion if per_unit else -diffusion

        def states(at_barrier: Coefficient, kinks: tuple[float, ...]) -> tuple[State]:
            lower = None if self.barrier is None else Dirichlet(0.0, at_barrier)
            drift = own if self.barrier is None else rate.coefficient(carry + own)
            return (
                State(start=math.log(self.value / origin), drift=drift, diffusion=diffusion, lower=lower, kinks=kinks),
            )

        tested = self.face is not None and self.face > (self.barrier or 0.0)
        return Setting(
            states,
            rate,
            solvent=math.log(self._face("") / origin) if tested else None,
            origin=origin,
            # With no barrier the grid follows the drift, so that the payoff's kink stands still.
            shift=None if self.barrier else lambda t, end: rate.integral(t, end) + carry * (end - t),
            payout=self.payout if per_unit else None,
            jumps=self._jumps(per_unit),
        )

    def _price(self, claim: Claim, goal: Goal, orders: tuple[int, ...] = ()) -> Result:
        if self.barrier is not None and (
            isinstance(claim, Convertible) or getattr(claim, "exercise", "") == "american"
        ):
            raise InputError(_overshoots("a right to convert or to exercise early"))
        if not (self.barrier and isinstance(claim, Option) and claim.rebate):
            return super()._price(claim, goal, orders)
        bare, cash = dataclasses.replace(claim, rebate=0.0), Flows(at_default=1.0)
        # The rebate is paid at the barrier alone, whatever the face.
        hit = dataclasses.replace(self, face=None)
        return assembled(
            lambda part: total(
                (1.0, self._price(bare, dataclasses.replace(share(part, 0.5), unit=goal.unit), orders)),
                (claim.rebate, hit._bond(cash, claim.maturity, share(part, 0.49 / claim.rebate, 0.49), orders)),
            ),
            dataclasses.replace(goal, unit=goal.unit * self.value),
            "price",
            claim.maturity,
        )

    def _tranche(self, ahead: float, top: float, ranked: bool = False) -> Statement:
        if self.barrier is not None and (ahead or top < self._face("debt")):
            raise InputError(_overshoots("the split between senior and junior debt"))
        return super()._tranche(ahead, top, ranked)

    def _short_spread(self, ratio: float, recovery: Recovery | None) -> float:
        """The rate of jumps into default, times what each loses."""
        from scipy.integrate import quad

        limit, jumps = super()._short_spread(ratio, recovery), self._jumps(False)
        if limit:
            return limit
        edge = math.log(max(self.face or 0.0, self.barrier or 0.0) / self.value)

        def loss(y: Any) -> Any:
            if recovery is None and self.face is not None:
                return 1 - self.value * np.exp(y) / self.face
            return 1.0 if recovery is None else 1 - recovery.fraction

        density: Any = jumps.density
        intensity: Any = jumps.intensity
        if jumps.size is not None:
            return float(intensity * loss(jumps.size) * (jumps.size < edge))
        low, high = jumps.support[0], min(edge, jumps.support[1])
        lost = (
            quad(lambda y: loss(y) * density(y), low, high, epsabs=0, epsrel=1e-13, limit=200)[0] if low < high else 0.0
        )
        return float(intensity * lost)


def _overshoots(what: str) -> str:
    return f"{what} would depend on how far a jump overshoots the barrier, which is not modelled: pass barrier=None"
