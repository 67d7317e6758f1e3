"""Risk premia by rating and period, and their bootstrap from bond prices.

Jarrow, Lando and Turnbull (1997) multiply every move out of a rating by its premium. Kijima and
Komoribayashi (1998) multiply every move but default, which takes what is left.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.models.ratings.chain import RatingChain

VARIANTS = ("jlt", "kijima-komoribayashi")
# An exact premium above this has exploded.
LARGEST = 1e4


@dataclass(frozen=True)
class Adjustment:
    """One period's risk-neutral rates, or probabilities, from the real-world `base`."""

    base: Array
    discrete: bool
    variant: str

    def apply(self, premia: Array) -> Array:
        base, identity = self.base, np.eye(len(self.base))
        premia = np.append(premia, 1.0)[:, None]
        if self.variant == "jlt":
            return identity + premia * (base - identity) if self.discrete else premia * base
        if self.discrete:
            return premia * base + (1 - premia) * identity[-1]  # type: ignore[no-any-return]
        return base - np.log(premia) * (identity[-1] - identity)  # type: ignore[no-any-return]

    def limits(self) -> tuple[Array, Array]:
        """The premia for which every probability stays between 0 and 1."""
        stay, lost = np.diag(self.base)[:-1], self.base[:-1, -1]
        with np.errstate(divide="ignore"):
            if self.variant == "jlt":
                return 0 * stay, np.minimum(1 / (1 - stay), LARGEST) if self.discrete else LARGEST + 0 * stay
            return 1e-300 + 0 * stay, np.minimum(1 / (1 - lost) if self.discrete else np.exp(lost), LARGEST)

    def step(self, premia: Array, length: float) -> Array:
        from scipy.linalg import expm

        return self.apply(premia) if self.discrete else expm(length * self.apply(premia))


def adjustment(chain: RatingChain, variant: str) -> Adjustment:
    base = chain.matrices if chain.generator is None else chain.generator
    if callable(base) or base.size != len(chain.labels) ** 2:
        raise InputError("chain changes with time, but premia apply to one real-world matrix: pass a constant chain")
    return Adjustment(base.reshape(base.shape[-2:]), chain.generator is None, variant)


def bootstrap(
    rule: Adjustment, labels: Sequence[str], times: Sequence[float], defaults: Array, bounds: tuple[float, float] | None
) -> tuple[Array, Array]:
    """Premia [period, rating] that give these default probabilities, and the probabilities that they do give.

    With `bounds`, each period is a bounded least-squares fit. Without, a premium that is not valid is an error.
    """
    from scipy.optimize import least_squares

    lowest, highest = rule.limits()
    reached = np.eye(len(labels))
    premia: list[Array] = []
    fitted = []
    for time, length, target in zip(times, np.diff(times, prepend=0), defaults, strict=True):

        def misses(trial: Array, before: Array = reached, length: float = length, target: Array = target) -> Array:
            return (before @ rule.step(trial, length))[:-1, -1] - target

        if bounds is None and rule.discrete:
            found = _linear(misses, labels, time)
        else:
            low, high = (
                (lowest, highest) if bounds is None else (np.maximum(lowest, bounds[0]), np.minimum(highest, bounds[1]))
            )
            if np.any(low >= high):
                raise InputError(
                    f"bounds is {bounds}: valid premia lie between {lowest.max():.3g} and {highest.min():.6g}"
                )
            start = np.clip(
                premia[-1] if premia else 1.0, low + 1e-6 * (np.minimum(high, 10) - low), high - 1e-6 * (high - low)
            )
            found = least_squares(
                misses,
                start,
                "3-point",
                (low, high),
                "dogbox",
                ftol=None,
                xtol=1e-15,
                gtol=None,
                x_scale="jac",
                max_nfev=200,
            ).x
        if bounds is None:
            _refuse_invalid(found, misses(found), lowest, highest, labels, time)
        reached = reached @ rule.step(found, length)
        premia.append(found)
        fitted.append(reached[:-1, -1])
    return np.array(premia), np.array(fitted)


_WAY_OUT = "pass bounds=(low, high) for a bounded least-squares fit, or try variant='kijima-komoribayashi'"


def _linear(misses: Callable[[Array], Array], labels: Sequence[str], time: float) -> Array:
    size = len(labels) - 1
    offset = misses(np.zeros(size))
    slopes = np.array([misses(unit) - offset for unit in np.eye(size)]).T
    idle = np.flatnonzero(np.abs(slopes).max(axis=0) < 1e-14)
    if idle.size:
        raise InputError(
            f"rating {labels[idle[0]]} has no defaults within one period, "
            f"so no premium can match its price at maturity {time:g}: {_WAY_OUT}"
        )
    return np.linalg.lstsq(slopes, -offset, rcond=None)[0]  # type: ignore[no-any-return]


def _refuse_invalid(
    premia: Array, misses: Array, lowest: Array, highest: Array, labels: Sequence[str], time: float
) -> None:
    slack = 1e-10
    stuck = np.abs(misses).max() > 1e-11
    low, high = premia < lowest + (slack if stuck else -slack), premia > highest * (1 - slack if stuck else 1 + slack)
    if low.any() or high.any() or stuck:
        worst = int(np.argmax(low | high)) if (low | high).any() else int(np.abs(misses).argmax())
        fate = (
            "goes negative"
            if low[worst]
            else "explodes past what probabilities allow"
            if high[worst]
            else "cannot be found"
        )
        shown = "" if stuck else f" ({premia[worst]:.4g})"
        raise InputError(f"the exact premium for rating {labels[worst]} at maturity {time:g} {fate}{shown}: {_WAY_OUT}")
