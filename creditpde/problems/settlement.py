"""The commonest update of an event."""

import math
from dataclasses import dataclass

import numpy as np

from creditpde.problems.coefficients import Values


@dataclass(frozen=True, slots=True)
class Settlement:
    """The update that holds u between two numbers and then adds a payment. Its kinks are smoothed in compiled code."""

    floor: float = -math.inf
    cap: float = math.inf
    paid: float = 0.0

    def __call__(self, *arguments: Values) -> Values:
        return np.minimum(np.maximum(arguments[-1], self.floor), self.cap) + self.paid  # type: ignore[no-any-return]

    def then(self, other: "Settlement") -> "Settlement":
        floor, cap = (
            min(max(level, other.floor - self.paid), other.cap - self.paid) for level in (self.floor, self.cap)
        )
        return Settlement(floor, cap, self.paid + other.paid)
