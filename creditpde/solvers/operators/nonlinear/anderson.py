"""Anderson's (1965) acceleration of a fixed-point iteration, which we know at second hand."""

import numpy as np

from creditpde._types import Array
from creditpde.solvers.operators.iteration import LARGE, size_of

# The earlier iterates that are kept; and the singular value, relative to the largest, below which they are dependent.
_MEMORY, _DEPENDENT = 20, 1e-12


class Anderson:
    def __init__(self) -> None:
        self.images: list[Array] = []
        self.changes: list[Array] = []
        # The most by which it has moved an iterate, in changes: about 1/(1 − contraction).
        self.gain = 1.0

    def mixed(self, u: Array, image: Array) -> Array:
        """The next iterate: the mixture of the last few images whose changes cancel best."""
        self.images, self.changes = [*self.images[-_MEMORY:], image], [*self.changes[-_MEMORY:], image - u]
        if len(self.images) == 1:
            return image
        changes = np.array(self.changes) / np.maximum(np.abs(image), LARGE)
        steps = np.diff(changes, axis=0)
        sizes = np.maximum(np.abs(steps).max(axis=1), 1e-300)
        weights = np.linalg.lstsq(steps.T / sizes, changes[-1], rcond=_DEPENDENT)[0] / sizes
        move = weights @ np.diff(self.images, axis=0)
        self.gain = max(self.gain, size_of(move, image) / max(size_of(image - u, image), 1e-300))
        return image - move  # type: ignore[no-any-return]
