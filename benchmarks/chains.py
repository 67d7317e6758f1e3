"""A notched rating chain, and SciPy's ways to solve it."""

import math
from collections.abc import Callable

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from creditpde._types import Array

_SIZE = 22
_ROWS, _COLUMNS = np.indices((_SIZE, _SIZE))


def _generator(moves: Array) -> Array:
    moves = moves * (_ROWS != _COLUMNS) * (_ROWS < _SIZE - 1)
    return moves - np.diag(moves.sum(axis=1))


_MOVES = 0.25 * 0.4 ** abs(_ROWS - _COLUMNS) + (_COLUMNS == _SIZE - 1) * 1e-4 * 1.45**_ROWS
GENERATOR = _generator(_MOVES)
_DOWNGRADES = _generator(np.triu(_MOVES))
HORIZONS = np.arange(1, 121) / 4


def cyclical(t: float) -> Array:
    return GENERATOR + 0.5 * math.sin(2 * math.pi * t / 8) * _DOWNGRADES


def cyclical_for_arrays(t: Array) -> Array:
    return GENERATOR + 0.5 * np.sin(2 * math.pi * t / 8) * _DOWNGRADES


YEARLY = np.array([cyclical(year + 0.5) for year in range(30)])


def by_expm() -> Array:
    return np.array([expm(t * GENERATOR) for t in HORIZONS])


def _integrated(generator: Callable[[float], Array], start: Array, begin: float, times: Array, tol: float) -> Array:
    def slope(t: float, flat: Array) -> Array:
        return (flat.reshape(_SIZE, _SIZE) @ generator(t)).ravel()

    found = solve_ivp(slope, (begin, times[-1]), start.ravel(), "DOP853", times, rtol=tol, atol=tol / 10)
    return np.asarray(found.y.T.reshape(-1, _SIZE, _SIZE))


def cyclical_by_ivp(tol: float = 2e-11) -> Array:
    return _integrated(cyclical, np.eye(_SIZE), 0, HORIZONS, tol)


def yearly_by_ivp(tol: float = 1e-10) -> Array:
    """Restarted at each change, which is far quicker than stepping over it."""
    found = [np.eye(_SIZE)]
    for year, rates in enumerate(YEARLY):
        found += list(_integrated(lambda t, rates=rates: rates, found[-1], year, HORIZONS[4 * year :][:4], tol))
    return np.array(found[1:])
