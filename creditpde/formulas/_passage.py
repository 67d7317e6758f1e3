"""First passage through 0 of a Brownian motion with drift that starts at `distance` above it.

The reflected terms are a huge exponential times a tiny normal tail. They are joined through erfcx, so
that neither overflows at a small volatility.
"""

import cmath
import math
from typing import NamedTuple

from scipy.special import erfcx, ndtr


class Passage(NamedTuple):
    distance: float
    drift: float
    sigma: float
    time: float

    def ends_above(self, level: float) -> float:
        """The probability of no passage, and of ending at or above `level` ≥ 0."""
        if self.distance <= 0 or self.time == 0:
            return float(self.distance > 0 and self.distance >= level)
        return max(float(ndtr(self._score(level))) - self._reflected(level), 0.0)

    def fails(self, level: float) -> float:
        """1 − ends_above, as a sum of positive terms."""
        if self.distance <= 0 or self.time == 0:
            return 1.0 - self.ends_above(level)
        return float(ndtr(-self._score(level))) + self._reflected(level)

    def density(self) -> float:
        if self.distance <= 0 or self.time == 0:
            return 0.0
        return (
            self.distance
            / (self.sigma * math.sqrt(2 * math.pi * self.time**3))
            * math.exp(-(self._score(0.0) ** 2) / 2)
        )

    def discounted(self, rate: float) -> float:
        """E[exp(−rate·τ); τ ≤ time]. A negative rate can make the root imaginary; the sum stays real."""
        distance, drift, sigma, time = self
        if distance <= 0 or time == 0:
            return float(distance <= 0)
        root = cmath.sqrt(drift**2 + 2 * rate * sigma**2)
        common = math.exp(-(self._score(0.0) ** 2) / 2 - rate * time) / 2
        near, far = ((distance + sign * root * time) / (sigma * math.sqrt(2 * time)) for sign in (-1, 1))
        if near.real >= 0:
            return float(common * (erfcx(near) + erfcx(far)).real)
        decay = (drift + root.real) / sigma**2 if drift >= 0 else 2 * rate / (root.real - drift)
        return float(math.exp(-decay * distance) * ndtr(-near.real * math.sqrt(2)) + common * erfcx(far.real))

    def _score(self, level: float) -> float:
        return (self.distance - level + self.drift * self.time) / (self.sigma * math.sqrt(self.time))

    def _reflected(self, level: float) -> float:
        distance, drift, sigma, time = self
        variance = sigma**2 * time
        mirrored = (distance + level - drift * time) / math.sqrt(variance)
        if mirrored < 0:
            return math.exp(-2 * drift * distance / sigma**2) * float(ndtr(-mirrored))
        exponent = -(self._score(level) ** 2) / 2 - 2 * distance * level / variance
        return math.exp(exponent) * float(erfcx(mirrored / math.sqrt(2))) / 2
