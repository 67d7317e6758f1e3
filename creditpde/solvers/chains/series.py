"""The default way to the forward Kolmogorov equation: long steps by a series in time.

A chain is so small that a solve costs more than a dozen products. The series also gives every time inside a
step, and its remainder bounds the error. It is in powers for a constant generator, and Chebyshev's otherwise.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from creditpde._jit import kernel
from creditpde._types import EPSILON, Array
from creditpde.solvers.chains.kolmogorov import Piece
from creditpde.solvers.chains.picard import ROWS, slopes_at_nodes

_DEGREE = 7 * ROWS - 1
_MOST_TERMS = 40
_MOST_STEPS = 3000
# Beyond this many steps, squaring is cheaper than stepping.
_STIFF = 40


def by_series(
    pieces: Sequence[Piece], start: float, times: Sequence[float], size: int, tol: float
) -> tuple[Array, Array] | None:
    """P(start, t) and its error for each time. None if a generator that varies is too stiff or too rough for this."""
    order = np.argsort(times)
    wanted = np.array(times)[order]
    values, errors = np.empty((wanted.size, size, size)), np.zeros(wanted.size)
    done = int(np.searchsorted(wanted, start, "right"))
    values[:done] = current = np.eye(size)
    begin, error, last = start, 0.0, float(wanted[-1])
    for piece, stop in zip(
        pieces, np.searchsorted(wanted, [piece.end for piece in pieces], "right").tolist(), strict=True
    ):
        end = min(piece.end, last)
        if end <= begin:
            continue
        offsets, found = wanted[done:stop] - begin, values[done:stop]
        if callable(piece.generator):
            reached = _varying(piece.generator, begin, end - begin, offsets, current, found, 0.3 * tol / (last - start))
            if reached is None:
                return None
        else:
            reached = _constant(piece.generator, end - begin, offsets, current, found)
        current, error = reached[0], error + reached[1]
        errors[done:stop], begin, done = error, end, stop
    if np.any(order[1:] < order[:-1]):
        back = np.argsort(order)
        return values[back], errors[back]
    return values, errors


@kernel
def _constant(generator: Array, length: float, offsets: Array, current: Array, found: Array) -> tuple[Array, float]:
    """Fill found[k] with current·exp(offsets[k]·generator); return the same for `length`, and the error."""
    size, fastest = generator.shape[0], 0.0
    for i in range(size):
        fastest = max(fastest, -generator[i, i])
    terms, done, passes = np.empty((_MOST_TERMS, size, size)), 0, 0.0
    if fastest * length > _STIFF * 1.5:
        for k in range(offsets.size + 1):
            span = offsets[k] if k < offsets.size else length
            change, squarings = _squared(generator, span, fastest, terms)
            result, passes = current + np.dot(current, change), max(passes, 2.0 + squarings)
            if k < offsets.size:
                _summed(result.reshape(1, size, size), 1, 0.0, found[k])
        return result, EPSILON * (4 + size / 4) * 3 * passes
    steps = max(math.ceil(fastest * length / 1.5), 1)
    step, current = length / steps, current.copy()
    for n in range(steps):
        count = _terms(current, generator, step, 2 * fastest * step, terms)
        while done < offsets.size and (offsets[done] <= (n + 1) * step or n == steps - 1):
            _summed(terms, count, offsets[done] / step - n, found[done])
            done += 1
        _summed(terms, count, 1.0, current)
    return current, EPSILON * (4 + size / 4) * 8 * steps


@kernel
def _terms(first: Array, generator: Array, step: float, norm: float, terms: Array) -> int:
    """first·(step·generator)^k/k!, until they are below round-off."""
    _summed(first.reshape(1, first.shape[0], first.shape[0]), 1, 0.0, terms[0])
    count, bound = 1, 1.0
    while bound > 1e-16 * min(norm, 1.0) and count < _MOST_TERMS:
        np.dot(terms[count - 1], generator, terms[count])
        flat, scale = terms[count].ravel(), step / count
        for j in range(flat.size):
            flat[j] *= scale
        bound *= norm / count
        count += 1
    return count


@kernel
def _summed(terms: Array, count: int, fraction: float, out: Array) -> None:
    flat, last = out.ravel(), terms[count - 1].ravel()
    for j in range(flat.size):
        flat[j] = last[j]
    for k in range(count - 2, -1, -1):
        term = terms[k].ravel()
        for j in range(flat.size):
            flat[j] = flat[j] * fraction + term[j]


@kernel
def _squared(generator: Array, span: float, fastest: float, terms: Array) -> tuple[Array, int]:
    """exp(span·generator) − I, which keeps the digits of slow rates beside fast ones."""
    size, squarings = generator.shape[0], max(math.ceil(math.log2(max(fastest * span, 1.0))), 0)
    step, change = span / 2.0**squarings, np.zeros(generator.shape)
    count = _terms(np.eye(size), generator, step, 2 * fastest * step, terms)
    if count > 1:
        _summed(terms[1:], count - 1, 1.0, change)
    for _ in range(squarings):
        square = np.dot(change, change)
        for i in range(size):
            total = 0.0
            for j in range(size):
                change[i, j] = 2 * change[i, j] + square[i, j]
                total += change[i, j]
            change[i, i] -= total
    return change, squarings


def _varying(
    generator: Callable[[float], Array],
    begin: float,
    length: float,
    offsets: Array,
    current: Array,
    found: Array,
    allowed: float,
) -> tuple[Array, float] | None:
    """Picard's iteration at Chebyshev points. `allowed` is the error that the steps may make in a year."""
    nodes, to_series, to_integral, to_nodes = _collocation()
    size, done, step, error = len(current), 0.0, length, 0.0
    fastest = -float(generator(begin + length / 2).diagonal().min())
    for _ in range(_MOST_STEPS):
        if fastest * length > _MOST_STEPS:
            return None
        step = min(step, 4 / max(fastest, 1e-300))
        step = length - done if done + 1.05 * step >= length else step
        rates = step * np.array([generator(begin + done + step * node) for node in nodes])
        fastest = float(np.abs(rates).max()) / step
        # A jump never fits, but does no harm once its step is short enough.
        room = allowed * max(step, 0.02 * length)
        misfit, change = _tail(to_series, rates), math.inf
        if misfit <= room and fastest * step <= 6:
            slopes, change = slopes_at_nodes(current, rates, to_nodes, 0.1 * room)
            misfit = max(misfit, _tail(to_series, slopes))
        if misfit > room or change > room:
            step *= min(max(0.9 * (room / max(misfit, 1e-300)) ** (1 / _DEGREE), 0.25), 0.8)
            continue
        inside = np.flatnonzero((offsets > done) & ((offsets <= done + step) | (step == length - done)))
        angles = np.arccos(np.clip(np.append(2 * (offsets[inside] - done) / step - 1, 1.0), -1, 1))
        weights = np.cos(np.outer(angles, np.arange(_DEGREE + 2))) @ to_integral
        reached = current + (weights @ slopes.reshape(len(nodes), -1)).reshape(-1, size, size)
        found[inside], current = reached[:-1], reached[-1]
        error += misfit + 2 * change + 300 * EPSILON
        if step == length - done:
            return current, error
        done += step
        step *= min(max(0.9 * (room / max(misfit, 1e-300)) ** (1 / _DEGREE), 1.0), 4.0)
    return None


def _tail(to_series: Array, samples: Array) -> float:
    """The last two Chebyshev coefficients, in the largest row."""
    return float(
        np.abs(to_series @ samples.reshape(len(samples), -1)).reshape(2, *samples.shape[1:]).sum(axis=(0, 2)).max()
    )


@functools.cache
def _collocation() -> tuple[list[float], Any, Any, Any]:
    """Points on [0, 1]; and maps from samples to their last two coefficients, to their integral's, and to its
    values.
    """
    z = -np.cos(np.linspace(0, np.pi, _DEGREE + 1)) * (1 - 1e-13)
    to_series = np.linalg.inv(chebyshev.chebvander(z, _DEGREE))
    to_integral = chebyshev.chebint(to_series, lbnd=-1) / 2
    return ((z + 1) / 2).tolist(), to_series[-2:], to_integral, chebyshev.chebvander(z, _DEGREE + 1) @ to_integral
