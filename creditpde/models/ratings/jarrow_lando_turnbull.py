"""Jarrow, Lando and Turnbull (1997): a price for each rating, coupled by the generator Q(t) = diag(π(t))·Q.

u_τ[i] = L·u[i] − r·u[i] + Σ Q[i, j]·u[j]

L is the generator of a factor that the rate, the intensities (Lando, 1998) or the recovery (Das and Tufano,
1996) may depend on.
"""

import dataclasses
import functools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde._glossary import CURVE_OR_FACTOR
from creditpde._parameters import about, one_of, optional
from creditpde.errors import InputError
from creditpde.market.curves import Rate, TermRate, deterministic
from creditpde.market.factors import CIR, Factor, Vasicek, factor_of, short_rate
from creditpde.models.ratings import premia as risk
from creditpde.models.ratings.chain import RatingChain
from creditpde.models.ratings.pricer import ChainPricer
from creditpde.pricing.dynamics import Dynamics, riskless_world
from creditpde.pricing.model import Model
from creditpde.pricing.pricer import Pricer
from creditpde.problems.argument_names import warn_if_misread
from creditpde.problems.coefficients import Field


def _chain(name: str, value: Any) -> RatingChain:
    if isinstance(value, RatingChain):
        return value
    return RatingChain.example() if isinstance(value, str) and value == "example" else RatingChain.from_matrix(value)


def _label(name: str, value: Any) -> str:
    return f"{value:g}" if isinstance(value, float) else str(value)


def _table(name: str, value: Any) -> tuple[tuple[float, ...], ...]:
    rows = check.rows(value)
    nested = check.is_sequence(rows) and len(rows) and check.is_sequence(rows[0])
    return tuple(tuple(check.sequence(name, row)) for row in (rows if nested else [rows]))


def _of_factor(name: str, value: Any) -> Any:
    warn_if_misread(name, value, 1)
    constant = Field(name, value, 1).constant
    return value if constant is None else constant


@dataclass(frozen=True, kw_only=True)
class JarrowLandoTurnbull(Model):
    """A firm that migrates between ratings, with risk premia on its moves (Jarrow, Lando and Turnbull, 1997).

    With the real-world generator Q and the premia π, prices use the generator::

        diag(π(t))·Q

    Examples
    --------
    >>> import creditpde as cp
    >>> firm = cp.JarrowLandoTurnbull(chain=cp.RatingChain.example(), rating="BBB", rate=0.03)
    >>> round(firm.default_probability(5), 4)
    0.0448
    """

    PRICER: ClassVar[type[Pricer[Any]]] = ChainPricer

    chain: RatingChain = field(
        metadata=about(
            _chain, 'The real-world `RatingChain`. On the command line it is a matrix\'s file, or "example".'
        )
    )
    rating: str | None = field(default=None, metadata=about(optional(_label), "The label of the firm's rating today."))
    rate: Rate | Factor = field(default=0.0, metadata=about(short_rate, CURVE_OR_FACTOR))
    premia: Any = field(
        default=None,
        metadata=about(
            optional(_table),
            "The factors π on the rates of migration: a row for each period, with an entry for each rating.",
        ),
    )
    times: Sequence[float] = field(
        default=(),
        metadata=about(
            lambda n, v: tuple(check.sequence(n, v, empty=True)), "The times at which those periods end, in years."
        ),
    )
    variant: str = field(
        default="jlt", metadata=about(one_of(*risk.VARIANTS), 'How the premia act: "jlt" or "kijima-komoribayashi".')
    )
    factor: Vasicek | CIR | None = field(
        default=None,
        metadata=about(
            optional(factor_of(Vasicek, CIR)),
            "A factor other than the rate, such as `CIR(...)`, on which migration may depend.",
        ),
    )
    intensity: Any = field(
        default=1.0,
        metadata=about(_of_factor, "A multiplier of every rate of migration: a number, or a function of the factor."),
    )
    default_intensity: Any = field(
        default=1.0, metadata=about(_of_factor, "A further multiplier of the rates of default, in the same forms.")
    )
    recovery_factor: Any = field(
        default=1.0, metadata=about(_of_factor, "A multiplier of a claim's recovery, in the same forms.")
    )
    # After `bootstrap`: the model's prices less the quotes, as [maturity, rating].
    pricing_errors: Any = field(default=None, repr=False, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.rating is not None:
            check.choice("rating", self.rating, self.chain.labels[:-1])
        if self.factor is not None and isinstance(self.rate, Factor):
            raise InputError(
                "factor and a stochastic rate are both given, but a chain is coupled to one diffusion: drop one"
            )
        scales = [Field("", scale, 1) for scale in (self.intensity, self.default_intensity, self.recovery_factor)]
        driver = self.rate if isinstance(self.rate, Factor) else self.factor
        if driver is None and any(scale.spatial for scale in scales):
            raise InputError(
                "an intensity or the recovery depends on a factor, but there is none: pass factor= or a stochastic rate"
            )
        if self.chain.generator is None and (driver or any(scale.constant != 1 for scale in scales)):
            raise InputError(
                "chain runs in discrete time, so it cannot be coupled or scaled: pass one with a generator"
            )
        self.risk_neutral  # noqa: B018

    @staticmethod
    def bootstrap(
        chain: Any,
        maturities: ArrayLike,
        *,
        recovery: float,
        prices: ArrayLike | None = None,
        spreads: ArrayLike | None = None,
        rate: Rate = 0.0,
        rating: str | None = None,
        variant: str = "jlt",
        bounds: tuple[float, float] | None = None,
    ) -> "JarrowLandoTurnbull":
        """Find the premia that reprice each rating's zero bonds, one period after another.

        Premia that go negative or explode raise `InputError`, unless there are `bounds`.

        Parameters
        ----------
        chain
            The real-world chain.
        maturities
            The bonds' maturities, in years.
        recovery
            The part of a risk-free bond that is recovered at default, from 0 to 1.
        prices
            The zero prices for a unit face, as [maturity, rating].
        spreads
            In place of prices, the zero spreads per year.
        rating
            The label of the firm's rating today.
        variant
            How the premia act: "jlt" or "kijima-komoribayashi".
        bounds
            The least and the greatest premium. With these the fit is by least squares.

        Returns
        -------
        JarrowLandoTurnbull
            The model, with its `premia`, and with any misses in `pricing_errors`.
        """
        real, times, curve = (
            _chain("chain", chain),
            check.times("maturities", maturities),
            TermRate(deterministic("rate", rate)),
        )
        if (prices is None) == (spreads is None):
            raise InputError("pass either prices or spreads")
        name = "spreads" if prices is None else "prices"
        rows = _table(name, spreads if prices is None else prices)
        if len(rows) != len(times) or any(len(row) != len(real.labels) - 1 for row in rows):
            raise InputError(
                f"{name} must have a row for each of {len(times)} maturities and a column for each of "
                f"{', '.join(real.labels[:-1])}"
            )
        if np.any(np.diff(times, prepend=0) <= 0) or (
            real.generator is None and not np.allclose(times, real.period * np.arange(1, len(times) + 1))
        ):
            raise InputError(
                f"maturities is {check.show(times)}: pass rising times, which for a discrete chain are its periods"
            )
        riskless = np.array([curve.discount(0.0, time) for time in times])[:, None]
        ratios = np.exp(-np.array(rows) * np.array(times)[:, None]) if prices is None else np.array(rows) / riskless
        loss = 1 - check.between("recovery", recovery, 0, 0.999)
        limits = None if bounds is None else check.sequence("bounds", bounds, infinite=True)
        if limits is not None and len(limits) != 2:
            raise InputError(f"bounds is {check.show(bounds)}: pass (low, high)")
        rule = risk.adjustment(real, check.choice("variant", variant, risk.VARIANTS))
        premia, defaults = risk.bootstrap(
            rule, real.labels, times, (1 - ratios) / loss, (limits and (limits[0], limits[1])) or None
        )
        errors = riskless * (1 - loss * defaults - ratios)
        return JarrowLandoTurnbull(
            chain=real, rating=rating, rate=rate, premia=premia, times=times, variant=variant, pricing_errors=errors
        )

    def rated(self, rating: str) -> "JarrowLandoTurnbull":
        """Change the firm's rating today.

        Parameters
        ----------
        rating
            One of the chain's labels.

        Returns
        -------
        JarrowLandoTurnbull
            The same model for a firm with that rating.
        """
        return dataclasses.replace(self, rating=rating)

    def real_world(self) -> "JarrowLandoTurnbull":
        """Take the premia away.

        Returns
        -------
        JarrowLandoTurnbull
            The firm on the chain itself, whose probabilities are real-world ones.
        """
        return dataclasses.replace(self, premia=None, times=(), pricing_errors=None)

    @functools.cached_property
    def risk_neutral(self) -> RatingChain:
        """Apply the premia to the chain.

        Returns
        -------
        RatingChain
            The chain under the pricing measure, before any factor scales it.
        """
        chain = self.chain
        if self.premia is None:
            return chain
        rule = risk.adjustment(chain, self.variant)
        lowest, highest = rule.limits()
        if any(len(row) != lowest.size for row in self.premia) or (
            not rule.discrete and len(self.times) not in (len(self.premia), len(self.premia) - 1)
        ):
            raise InputError(f"premia needs {lowest.size} entries in each row, and times the end of each row's period")
        if np.any(np.array(self.premia) < lowest - 1e-9) or np.any(np.array(self.premia) > highest * (1 + 1e-9)):
            raise InputError(
                f"premia is {check.show(self.premia)}: "
                f"pass values from 0 to at most {check.show(highest.round(4).tolist())}"
            )
        adjusted = [rule.apply(np.clip(row, lowest, highest)) for row in self.premia]
        if rule.discrete:
            return RatingChain(matrices=adjusted, period=chain.period, labels=chain.labels)
        return RatingChain(generator=adjusted, dates=self.times[: len(adjusted) - 1], labels=chain.labels)

    def dynamics(self) -> Dynamics:
        """State the dynamics of a firm that keeps today's rating.

        Returns
        -------
        Dynamics
            Prices couple one such equation for each rating.
        """
        pricer = ChainPricer(self)
        return pricer.rated(pricer.start())

    def dynamics_for(self, purpose: str) -> Dynamics | None:
        return riskless_world(self.rate) if purpose == "riskless" else None
