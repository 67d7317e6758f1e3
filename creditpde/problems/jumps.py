"""The jump term of a problem: intensity(x)·∫(u(x + y) − u(x))·ν(dy)."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde._types import Array
from creditpde.errors import InputError
from creditpde.grids.piecewise import DENSITY_DEGREE, Piecewise, fit, gauss_points
from creditpde.grids.resolution import resolve
from creditpde.problems.coefficients import Coefficient, evaluate

# A feature of the density below the first is left out, and a panel's series resolves the second.
_NEGLIGIBLE, _SCALES_A_PANEL = 1e-11, 8.0


@dataclass(frozen=True, kw_only=True)
class Jumps:
    """ν has a `density` on the range `support`, or is one jump a year of a fixed `size`.

    The density may be singular at 0, as long as |y|·density(y) is integrable. The jumps are not compensated.
    One that lands beyond a Dirichlet end gets that end's value; at any other end it stops there.
    """

    density: Callable[..., Any] | None = None
    support: Sequence[float] = ()
    size: float | None = None
    intensity: Coefficient = 1.0

    def __post_init__(self) -> None:
        if (self.density is None) == (self.size is None):
            raise InputError("pass either a density with its support, or one size")
        if not callable(self.intensity):
            check.non_negative("intensity", self.intensity)
        if self.size is not None:
            check.store(self, "size", check.number("size", self.size))
            return
        support = tuple(check.sequence("support", self.support, empty=True))
        if not callable(self.density) or len(support) != 2 or support[0] >= support[1]:
            raise InputError(
                f"support is {check.show(self.support)}: pass density as a function, and (low, high) for the "
                "range outside which it is negligible"
            )
        check.store(self, "support", support)

    @functools.cached_property
    def table(self) -> Piecewise:
        """|y|·density(y), which stays smooth where the activity is infinite."""
        if self.density is None:
            return Piecewise(np.zeros(1), np.zeros((0, DENSITY_DEGREE + 1)), np.zeros(0))
        low, high = self.support
        sides = [(low, 0.0), (0.0, high)] if low < 0 < high else [(low, high)]
        marks = np.unique(np.concatenate([self._panels(a, b) for a, b in sides]))
        points, weights = gauss_points(marks, 40)
        budget = 1e-11 * float(weights @ self._weighted(points))
        table = fit(self._weighted, marks, lambda widths: budget / widths, DENSITY_DEGREE, 120, 1e-13)
        if table.misfit @ np.diff(table.marks) > 1e3 * budget:
            raise InputError("density is too rough, or too singular at 0: |y|·density(y) must be integrable")
        return table

    @functools.cached_property
    def atoms(self) -> tuple[Array, Array]:
        """Sizes and rates that stand for ν in its moments."""
        if self.size is not None:
            return np.array([self.size]), np.ones(1)
        sizes, weights = gauss_points(self.table.marks, 8)
        return sizes, weights * np.maximum(self.table(sizes), 0.0) / np.abs(sizes)

    def rate_beyond(self, gap: float) -> float:
        """Of the jumps that reach or pass `gap`, going away from 0, before the intensity."""
        if self.size is not None:
            return float(self.size / gap >= 1)
        marks = self.table.marks
        marks = np.union1d(marks, np.clip(gap * 1.5 ** np.arange(120), marks[0], marks[-1]))
        sizes, weights = gauss_points(marks[marks / gap >= 1], 10)
        return float(weights @ (np.maximum(self.table(sizes), 0.0) / np.abs(sizes)))

    def _panels(self, low: float, high: float) -> Array:
        """Short enough that no peak of the density lies between a panel's samples. `fit` deals with its ends."""
        found = resolve(self._weighted, low, high, _NEGLIGIBLE)
        peaks = [
            np.linspace(a, b, math.ceil((b - a) / (_SCALES_A_PANEL * length)) + 1) for a, b, length in found.scales
        ]
        return np.concatenate([np.linspace(low, high, 5), [edge.at for edge in found.edges], *peaks])

    def _weighted(self, y: Array) -> Array:
        assert self.density is not None
        values = np.abs(y) * evaluate("density", self.density, [y])
        bad = ~(np.isfinite(values) & (values >= 0))
        if bad.any():
            raise InputError(f"density is negative or not finite at {y[bad][0]:g}: return rates of 0 or more")
        return values
