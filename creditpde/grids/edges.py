"""Finding the jumps and kinks of a function that did not declare them."""

from collections.abc import Callable

import numpy as np

from creditpde._types import EPSILON, Array

_SAMPLES = 513
_ZOOM = 8
_DIFFERENCE = 6
_NOISE = 1e-10
# At each zoom a sixth difference shrinks 8-fold at a kink, 64-fold at a jump in curvature, and
# 260,000-fold where the function is smooth.
_SMOOTH_SHRINKAGE = 1000
_FEWEST_ZOOMS = 2
_MAX_SAMPLES = 400_000


def find_edges(function: Callable[[Array], Array], lower: float, upper: float) -> list[float] | None:
    """Where `function` or its slope jumps inside (lower, upper), or None if it is rough all over.

    A pulse narrower than 1/500 of the interval can fall between the first samples and go unseen.
    """
    coarse = np.linspace(lower, upper, _SAMPLES)
    values = function(coarse)
    magnitude = np.convolve(np.abs(values), np.full(17, 1 / 17), "same")
    resolution = 2 * EPSILON * max(abs(lower), abs(upper))
    edges: list[float] = []
    pending = [(coarse, values, 0, 0.0)]
    samples = _SAMPLES
    while pending:
        x, values, zooms, earlier_peak = pending.pop()
        threshold = _NOISE * np.interp(x[_DIFFERENCE // 2 : -_DIFFERENCE // 2], coarse, magnitude)
        roughness = np.abs(np.diff(values, _DIFFERENCE))
        flagged = np.flatnonzero(roughness > 2**_DIFFERENCE * threshold)
        spacing = (x[-1] - x[0]) / (x.size - 1)
        if spacing <= resolution or flagged.size == 0:
            if zooms >= _FEWEST_ZOOMS and roughness.max() * _SMOOTH_SHRINKAGE > earlier_peak:
                edges.append(float(x[roughness.argmax() + _DIFFERENCE // 2]))
            continue
        for run in np.split(flagged, np.flatnonzero(np.diff(flagged) > _DIFFERENCE) + 1):
            first, last = run[0], run[-1] + _DIFFERENCE
            finer = np.linspace(x[first], x[last], _ZOOM * (last - first) + 1)
            samples += finer.size
            if samples > _MAX_SAMPLES:
                return None
            pending.append((finer, function(finer), zooms + 1, roughness[run].max()))
    margin = 1e-9 * (upper - lower)
    return sorted(edge for edge in edges if lower + margin < edge < upper - margin)
