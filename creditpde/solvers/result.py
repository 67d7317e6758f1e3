"""A number that comes with its error."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from creditpde._types import AnyArray
from creditpde.errors import CreditPDEError

if TYPE_CHECKING:
    from creditpde.solvers.solution import Solution


class Result:
    """`value` and `error`, with |value − truth| ≤ error: floats for one input, arrays for several."""

    __slots__ = ("_error", "_solution", "_value")

    def __init__(self, value: Any, error: Any, solution: "Callable[[], Solution] | None" = None) -> None:
        self._value, self._error = value, error
        self._solution: Callable[[], Solution] | Solution | None = solution

    @property
    def value(self) -> Any:
        return self._value

    @property
    def error(self) -> Any:
        return self._error

    @property
    def solution(self) -> "Solution":
        """The whole solution on the grid, for the longest maturity."""
        from creditpde.solvers.solution import Solution

        solution = self._solution
        if solution is None:
            raise CreditPDEError(
                "this result has no solution on a grid: it needed none, or it was derived or unpickled"
            )
        if not isinstance(solution, Solution):
            solution = self._solution = solution()
        return solution

    def derived(self, value: Any, error: Any) -> "Result":
        """Another quantity computed from this one, with the same solution behind it."""
        return Result(value, error, lambda: self.solution)

    def __float__(self) -> float:
        if np.size(self._value) != 1:
            raise TypeError(f"this result holds {np.size(self._value)} values: use .value")
        return float(np.ravel(self._value)[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> AnyArray:
        return np.array(self._value, dtype=dtype)

    def __reduce__(self) -> tuple[type["Result"], tuple[Any, Any]]:
        # A solution refers to the problem's functions, which seldom pickle.
        return Result, (self._value, self._error)

    def __repr__(self) -> str:
        if isinstance(self._value, float):
            return f"Result(value={self._value!r}, error={self._error:.1e})"
        errors = np.array2string(self._error, separator=", ", formatter={"float_kind": lambda e: f"{e:.1e}"})
        return f"Result(value={np.array2string(self._value, separator=', ', precision=12)}, error={errors})"
