"""A generator for an observed transition matrix (Israel, Rosenthal and Wei, 2001)."""

import warnings
from typing import NamedTuple

import numpy as np

from creditpde._types import Array
from creditpde.errors import InputError

METHODS = ("diagonal", "weighted", "quasi-optimisation", "jlt")
_NOISE = 1e-12


class Embedding(NamedTuple):
    """Whether an exact generator `exists` (None if that is not known), why not, and Σ|exp(Q·horizon) − P| for the
    one chosen.
    """

    exists: bool | None
    reasons: tuple[str, ...]
    distance: float


def generator_for(matrix: Array, labels: tuple[str, ...], method: str, horizon: float) -> tuple[Array, Embedding]:
    from scipy.linalg import expm

    logarithm = _logarithm(matrix)
    if method == "jlt":
        rates = _one_jump(matrix, labels)
    elif logarithm is None:
        raise InputError(f"method is {method!r}, but this matrix has no real logarithm: use method='jlt' or 'discrete'")
    else:
        rates = logarithm if method == "diagonal" else (_weighted if method == "weighted" else _nearest)(logarithm)
    rates = np.maximum(rates, 0.0)
    rates[np.diag(matrix) == 1] = 0.0
    np.fill_diagonal(rates, 0.0)
    rates -= np.diag(rates.sum(axis=1))
    return rates / horizon, Embedding(*_existence(matrix, labels, logarithm), float(np.abs(expm(rates) - matrix).sum()))


def _logarithm(matrix: Array) -> Array | None:
    from scipy.linalg import logm

    eigenvalues = np.linalg.eigvals(matrix)
    if np.any((np.abs(eigenvalues.imag) < _NOISE) & (eigenvalues.real < _NOISE)):
        return None
    # Its own accuracy warning adds nothing to the distance that is reported.
    with warnings.catch_warnings(action="ignore"):
        return np.real(logm(matrix))


def _one_jump(matrix: Array, labels: tuple[str, ...]) -> Array:
    """At most one move in the period (Jarrow, Lando and Turnbull, 1997)."""
    stay = np.diag(matrix)
    if stay.min() == 0:
        raise InputError(
            f"no firm stays in {labels[int(stay.argmin())]}, so no rate of leaving fits it: use method='discrete'"
        )
    moved = np.where(stay < 1, 1 - stay, 1.0)
    return matrix * (-np.log(stay) / moved)[:, None]


def _weighted(logarithm: Array) -> Array:
    negative = (logarithm < 0) & ~np.eye(len(logarithm), dtype=bool)
    kept = np.where(negative, 0.0, logarithm)
    removed = -np.where(negative, logarithm, 0.0).sum(axis=1)
    return kept - np.abs(kept) * (removed / np.maximum(np.abs(kept).sum(axis=1), 1e-300))[:, None]  # type: ignore[no-any-return]


def _nearest(logarithm: Array) -> Array:
    """Each row's Euclidean projection on the valid rows (Kreinin and Sidelnikova, 2001)."""
    rates = np.empty_like(logarithm)
    for i, row in enumerate(logarithm):
        others = np.sort(np.delete(row, i))[::-1]
        shifts = (row[i] + np.append(0.0, np.cumsum(others))) / np.arange(1, row.size + 1)
        rates[i] = row - shifts[np.count_nonzero(others > shifts[1:])]
    return rates


def _existence(matrix: Array, labels: tuple[str, ...], logarithm: Array | None) -> tuple[bool | None, tuple[str, ...]]:
    size = len(matrix)
    off = np.where(np.eye(size, dtype=bool), 0.0, 0.0 if logarithm is None else logarithm)
    if logarithm is not None and off.min() > -_NOISE:
        return True, ()
    reasons, determinant = [], float(np.linalg.det(matrix))
    if determinant <= 0:
        reasons.append(f"the determinant is {determinant:.3g}, not positive")
    if determinant > np.prod(np.diag(matrix)) + _NOISE:
        reasons.append("the determinant exceeds the product of the diagonal")
    reachable = (matrix > 0) | np.eye(size, dtype=bool)
    for _ in range(size.bit_length()):
        reachable = reachable @ reachable
    gaps = np.argwhere(reachable & (matrix == 0))
    if len(gaps):
        i, j = gaps[0]
        reasons.append(
            f"{labels[i]} can reach {labels[j]} in several moves, yet that probability is 0 ({len(gaps)} such pairs)"
        )
    proven = bool(reasons)
    if logarithm is not None:
        i, j = np.unravel_index(off.argmin(), off.shape)
        reasons.append(
            f"the principal logarithm has {np.count_nonzero(off < -_NOISE)} negative rates, "
            f"down to {off.min():.3g} from {labels[i]} to {labels[j]}"
        )
        eigenvalues = np.linalg.eigvals(matrix)
        # In these cases no other logarithm can be a generator.
        proven = (
            proven
            or determinant > 0.5
            or bool(np.isreal(eigenvalues).all() and np.diff(np.sort(eigenvalues.real)).min() > 1e-9)
        )
    return (False if proven else None), tuple(reasons) or ("the matrix has no real principal logarithm",)
