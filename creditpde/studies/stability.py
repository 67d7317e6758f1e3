"""The spectrum of a discretisation, and what a scheme's step does to each mode."""

from collections.abc import Callable
from typing import Any

import numpy as np

from creditpde import _checks as check
from creditpde._types import ComplexArray
from creditpde.errors import InputError, ToleranceError
from creditpde.solvers.method import Method
from creditpde.solvers.result import Solution
from creditpde.solvers.stepping.schemes.base import Leg
from creditpde.solvers.stepping.study_mode import study_mode
from creditpde.studies import plots
from creditpde.studies.report import Report, name_of

_MOST_UNKNOWNS = 2500


class Stability(Report):
    """`eigenvalues` are the operator's, `factors` one undamped step's, and `radius` the largest of those in size."""

    def __init__(self, solution: Solution, settings: dict[str, Any]) -> None:
        method, operator = solution.method, solution.snapshot.grid.operator(0.0)
        size, self._scheme = operator.forcing.size, method.stepper
        if size > _MOST_UNKNOWNS or not method.steps:
            raise InputError(
                f"the grid has {size:,} unknowns and {method.steps or 0} steps: pass a finite maturity, "
                f"and at most {_MOST_UNKNOWNS:,}"
            )
        self.step = solution.maturity / method.steps
        self.eigenvalues = np.sort_complex(np.linalg.eigvals(operator.sparse().toarray()))[::-1]
        self.factors = self.amplification(self.step * self.eigenvalues)
        rows = [
            {"real": z.real, "imaginary": z.imag, "amplification": abs(g)}
            for z, g in zip(self.eigenvalues.tolist(), self.factors.tolist(), strict=True)
        ]
        notes = []
        if self._scheme.split and solution.snapshot.dimension > 1:
            leg = Leg(lambda _: operator, self.step, 1, True, 0, 0.0, solution.snapshot.dimension)
            columns = np.array([self._scheme.advance(leg, unit) for unit in np.eye(size + 1, size)])
            self.factors = np.linalg.eigvals(columns[:-1] - columns[-1])
            notes.append(
                "A split step does not act mode by mode: the table is for one axis, and the radius for the whole step."
            )
        self.radius = float(np.abs(self.factors).max())
        growth = float(np.exp(self.step * max(self.eigenvalues.real.max(), 0.0)))
        self.stable = self.radius <= growth + 1e-8
        notes.insert(
            0,
            f"A step of {self.step:.3g} has the spectral radius {self.radius:.6g}: "
            f"{'stable' if self.stable else 'unstable'}.",
        )
        if growth > 1 + 1e-8:
            notes.append(f"The operator itself has a growing mode, at the rate {self.eigenvalues.real.max():.3g}.")
        super().__init__(rows, notes, settings | {"method": method})

    def amplification(self, z: Any) -> ComplexArray:
        """The factor by which one step multiplies a mode, for z = step × eigenvalue."""
        points = np.asarray(z, dtype=complex)
        return self._scheme.stability(points)  # type: ignore[no-any-return]

    def plot(self, ax: Any = None) -> Any:
        """The size of each mode's factor, beside the exact one."""
        ax, z = plots.axes(ax), self.step * self.eigenvalues
        line = np.geomspace(max(np.abs(z).min(), 1e-6 * np.abs(z).max()), np.abs(z).max(), 300)
        ax.semilogx(line, np.exp(-line), "--", color="0.45", linewidth=0.9, label="exact")
        ax.semilogx(
            np.maximum(np.abs(z), line[0]),
            np.abs(self.amplification(z)),
            "o",
            markersize=4,
            fillstyle="none",
            label=self._scheme.name,
        )
        ax.axhline(1, color="k", linewidth=0.6)
        ax.set(xlabel="|step × eigenvalue|", ylabel="|amplification|")
        ax.legend(frameon=False)
        return ax

    def _shown(self) -> list[dict[str, Any]]:
        return (
            self.rows if len(self.rows) <= 10 else [*self.rows[:5], dict.fromkeys(self.rows[0], "…"), *self.rows[-5:]]
        )


def stability(function: Callable[..., Any], method: Method) -> Stability:
    """For the grid and the step that `function(method=method)` uses, with the coefficients of today."""
    if not (check.instance("method", method, Method, "a Method").nodes and method.steps):
        raise InputError("method leaves nodes or steps to refinement: fix both")
    with study_mode(), np.errstate(all="ignore"):
        try:
            result = function(method=method)
        except ToleranceError as error:
            if (result := error.best) is None:
                raise
        return Stability(result.solution, {"function": name_of(function)})
