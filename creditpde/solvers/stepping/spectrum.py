"""Whether a steady solution attracts those near it, whatever the signs of its coupling."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from creditpde._types import EPSILON, AnyArray, Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Up to so many unknowns every eigenvalue is found; beyond, so many near the right edge, in at most so many restarts.
_DENSE, _WANTED, _RESTARTS = 500, 6, 40
# A mode fades if its rate is below minus this part of the equation's own rates.
_MARGIN = 1e-9
# A row's sum is known to this part of its entries.
_ROUNDING = 100 * EPSILON
# Eigenvalues beyond this multiple of those rates belong to the stencils at the ends, and not to the equation.
_SPURIOUS = 2.0


class _Entries(NamedTuple):
    """Of a square matrix. Each of SciPy's sparse operations costs more than a small solve."""

    values: Array
    rows: AnyArray
    columns: AnyArray
    size: int

    def row_sums(self, values: Array) -> Array:
        return np.bincount(self.rows, values, self.size)  # type: ignore[return-value]


def instability_rate(jacobian: "csr_array", free: AnyArray, count: int, envelope: Array) -> float:
    """The largest modulus of an eigenvalue whose mode does not fade, or 0 if there is none.

    The unknowns that are not `free` are held by algebraic rows. Each node has those of `count` components. Modes are
    measured against the `envelope`.

    Where each coupling is replaced by its size, the maximum principle holds, and a positive response to a positive
    source proves stability (Berman and Plemmons, 1994, at second hand). Only if that fails are eigenvalues needed.
    """
    rows, columns = np.repeat(np.arange(free.size), np.diff(jacobian.indptr)), jacobian.indices
    kept, places, ones = free[rows] & free[columns], np.cumsum(free) - 1, np.ones(np.count_nonzero(free))
    rows, columns = rows[kept], columns[kept]
    scaled = jacobian.data[kept] * envelope[columns] / envelope[rows]
    matrix = _Entries(scaled, places[rows], places[columns], ones.size)
    comparison = matrix._replace(values=np.where(rows % count == columns % count, scaled, np.abs(scaled)))
    if not ones.size or (_solver(comparison, 0.0)(ones) > 0).all():
        return 0.0
    rounding, sums = _ROUNDING * matrix.row_sums(np.abs(scaled)), matrix.row_sums(comparison.values)
    rates = max(float((sums - rounding).max()), 0.0) + float(matrix.row_sums(comparison.values - scaled).max())
    if not rates > 0:
        return 0.0
    found = _rightmost(matrix, _SPURIOUS * rates)
    found = found[np.abs(found) <= _SPURIOUS * rates]
    # An eigenvalue of 0 is left to the solve, which finds the limit or sees that there is none.
    margin = max(_MARGIN * rates, float(np.median(rounding)))
    return float(np.abs(found)[(found.real > -margin) & (np.abs(found) > margin)].max(initial=0.0))


def _solver(matrix: _Entries, shift: float) -> Any:
    """It applies (shift − matrix)⁻¹, and gives NaN if that is singular."""
    from scipy.sparse import csc_array
    from scipy.sparse.linalg import splu

    (values, rows, columns, size), every = matrix, np.arange(matrix.size)
    scales = 1 / np.maximum(np.abs(shift - matrix.row_sums(values * (rows == columns))), 1e-100)
    entries = np.append(-values * scales[rows], shift * scales), (np.append(rows, every), np.append(columns, every))
    try:
        factors = splu(csc_array(entries, (size, size)))
    except RuntimeError:
        return lambda rhs: rhs * np.nan
    return lambda rhs: factors.solve((scales * rhs.T).T)


def _rightmost(matrix: _Entries, shift: float) -> Any:
    """Every eigenvalue lies left of the shift, so these are the largest ones of the shifted inverse."""
    from scipy.sparse.linalg import ArpackNoConvergence, LinearOperator, eigs

    solve, size = _solver(matrix, shift), matrix.size
    if size <= _DENSE:
        found = np.linalg.eigvals(np.nan_to_num(solve(np.eye(size))))
    else:
        try:
            inverse = LinearOperator((size, size), solve, dtype=float)
            found = eigs(inverse, _WANTED, v0=np.cos(np.arange(size)) + 1, maxiter=_RESTARTS, return_eigenvectors=False)
        except ArpackNoConvergence as partly:
            found = partly.eigenvalues
    return shift - 1 / found[found != 0]
