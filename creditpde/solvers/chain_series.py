"""The default way to the forward Kolmogorov equation: long steps by a power series in time.

A chain is so small that a solve costs more than a dozen products. The series also gives every time inside a
step, and its remainder bounds the error.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from creditpde._types import EPSILON, Array
from creditpde.solvers.chain import Piece

# A step is at most this over the fastest rate of leaving a state.
_STEP = 1.0
_DEGREE = 8
_MOST_TERMS = 60
_MOST_STEPS = 3000


def by_series(
    pieces: Sequence[Piece], start: float, times: Sequence[float], size: int, tol: float
) -> tuple[Array, Array] | None:
    """P(start, t) and its error for each time. None if a generator that varies is too stiff or too rough for this."""
    wanted = np.array(times)
    values, errors = np.empty((wanted.size, size, size)), np.zeros(wanted.size)
    values[wanted == start] = current = np.eye(size)
    begin, error, last = start, 0.0, max(times)
    for piece in pieces:
        end = min(piece.end, last)
        if end <= begin:
            continue
        inside = np.flatnonzero((wanted > begin) & (wanted <= end))
        offsets = np.append(wanted[inside], end) - begin
        if callable(piece.generator):
            found = _varying(piece.generator, begin, offsets, current, 0.3 * tol / (last - start))
            if found is None:
                return None
        else:
            found = _constant(piece.generator, offsets, current)
        values[inside], current, error = found[0][:-1], found[0][-1], error + found[1]
        errors[inside], begin = error, end
    return values, errors


def _constant(generator: Array, offsets: Array, current: Array) -> tuple[Array, float]:
    """Whole steps are joined by repeated squaring, so a stiff chain costs only the logarithm of its stiffness."""
    size = len(generator)
    step = min(float(offsets[-1]), _STEP / max(-generator.diagonal().min(), 1e-300))
    terms, _ = _series(step * generator[None], 1e-18)
    whole = np.ceil(offsets / step * (1 - 4 * EPSILON)).astype(np.int64) - 1
    squares = [terms.sum(axis=0)] if whole[-1] else []
    while 2 ** len(squares) <= whole[-1]:
        change = 2 * squares[-1] + squares[-1] @ squares[-1]
        squares.append(change - np.diag(change.sum(axis=1)))
    counts, which = np.unique(whole, return_inverse=True)
    starts, done = np.empty((counts.size, size, size)), 0
    for k, count in enumerate(counts.tolist()):
        for bit in range((count - done).bit_length()):
            if (count - done) >> bit & 1:
                current = current + current @ squares[bit]
        starts[k], done = current, count
    values = starts[which] @ _summed(terms, offsets / step - whole)
    return values, EPSILON * (4 + size / 4) * (6 + 3 * len(squares) + counts.size**0.5)


def _varying(
    generator: Callable[[float], Array], begin: float, offsets: Array, current: Array, allowed: float
) -> tuple[Array, float] | None:
    """On each step the generator is replaced by a polynomial. `allowed` is the error that this may cost a year."""
    nodes, to_powers, to_last = _fitting()
    size, length = len(current), float(offsets[-1])
    values = np.empty((offsets.size, size, size))
    done, step, error = 0.0, length, 0.0
    fastest = -generator(begin + length / 2).diagonal().min()
    for _ in range(_MOST_STEPS):
        if fastest * length > 0.3 * _MOST_STEPS:
            return None
        step = min(step, 2 * _STEP / max(fastest, 1e-300))
        step = length - done if done + 1.05 * step >= length else step
        samples = np.array([generator(begin + done + step * node) for node in nodes]).reshape(len(nodes), -1)
        fastest = float(np.abs(samples).max())
        misfit = float(np.abs(to_last @ samples).reshape(2, size, size).sum(axis=(0, 2)).max())
        # A jump never fits, but does no harm once its step is short enough.
        if misfit * step > allowed * max(step, 0.02 * length) or fastest * step > 3 * _STEP:
            step *= min(max((allowed / max(misfit, 1e-300)) ** (1 / _DEGREE) * 0.9, 0.25), 0.8)
            continue
        terms, remainder = _series(step * (to_powers @ samples).reshape(-1, size, size), 0.1 * allowed * step)
        inside = np.flatnonzero((offsets > done) & ((offsets <= done + step) | (step == length - done)))
        found = current @ _summed(terms, np.append((offsets[inside] - done) / step, 1.0))
        values[inside], current = found[:-1], found[-1]
        error += misfit * step + remainder + 3000 * EPSILON
        if step == length - done:
            return values, error
        done += step
        step *= min((allowed / max(misfit, 1e-300)) ** (1 / _DEGREE) * 0.9, 4.0) if misfit < allowed else 1.0
    return None


def _series(coefficients: Array, negligible: float) -> tuple[Array, float]:
    """The terms in s, s², … of P(s), where P′ = P·Σ coefficients[j]·sʲ; and a bound on what is left out at s = 1."""
    depth, size, _ = coefficients.shape
    stacked = coefficients[::-1].reshape(-1, size)
    # The terms lie side by side, so that each new one is a single product.
    terms = np.zeros((size, (depth + _MOST_TERMS) * size))
    terms[:, (depth - 1) * size : depth * size] = np.eye(size)
    norms = np.abs(coefficients).sum(axis=2).max(axis=1).tolist()
    bounds, remainder = [1.0], math.inf
    for k in range(1, _MOST_TERMS + 1):
        terms[:, (depth + k - 1) * size : (depth + k) * size] = (
            terms[:, (k - 1) * size : (depth + k - 1) * size] @ stacked / k
        )
        bounds.append(sum(map(float.__mul__, norms, bounds[::-1])) / k)
        remainder = 4 * max(bounds[-depth:])
        if remainder < negligible:
            break
    return terms[:, depth * size : (depth + k) * size].reshape(size, k, size).swapaxes(0, 1).copy(), remainder


def _summed(terms: Array, fractions: Array) -> Array:
    powers = fractions[:, None] ** np.arange(1, len(terms) + 1)
    flat = powers @ terms.reshape(len(terms), -1)
    flat[:, :: terms.shape[1] + 1] += 1.0
    return flat.reshape(-1, *terms.shape[1:])


@functools.cache
def _fitting() -> tuple[list[float], Any, Any]:
    """Chebyshev points on [0, 1], and the maps from samples there to powers of s and to the last two Chebyshev
    coefficients.
    """
    z = -np.cos(np.linspace(0, np.pi, _DEGREE + 1)) * (1 - 1e-13)
    nodes = (z + 1) / 2
    return (
        nodes.tolist(),
        np.linalg.inv(np.vander(nodes, increasing=True)),
        np.linalg.inv(np.polynomial.chebyshev.chebvander(z, _DEGREE))[-2:],
    )
