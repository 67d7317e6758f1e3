"""Values for problems with jumps that use no grid."""

import itertools
import math
from typing import NamedTuple

import mpmath as mp
import numpy as np
from scipy.integrate import quad

from benchmarks.coupled_references import inverted


class CGMY(NamedTuple):
    """Carr, Geman, Madan and Yor's (2002) density: c·|y|^(−1 − order), damped at the rates `down` and `up`."""

    c: float
    down: float
    up: float
    order: float

    def density(self, y):
        return self.c * np.exp(-np.where(y < 0, self.down, self.up) * np.abs(y)) * np.abs(y) ** (-1 - self.order)

    def cumulant(self, z):
        """∫(exp(zy) − 1 − zy)·density."""
        sides = ((self.up, -z), (self.down, z))
        powers = sum((a + w) ** self.order - a**self.order - self.order * a ** (self.order - 1) * w for a, w in sides)
        return self.c * math.gamma(-self.order) * powers

    def mean(self) -> float:
        return self.c * math.gamma(1 - self.order) * (self.up ** (self.order - 1) - self.down ** (self.order - 1))

    def call(self, spot, strike, rate, maturity) -> float:
        """By Lewis's (2001) integral."""
        forward = math.log(spot / strike) + (rate - self.cumulant(1.0)) * maturity

        def wave(u):
            z = 0.5 + 1j * u
            return np.exp(z * forward + maturity * self.cumulant(z)).real / (u * u + 0.25)

        marks = [0, *np.geomspace(0.5, 2e4, 200)]
        total = sum(quad(wave, a, b, epsabs=1e-14, epsrel=1e-12, limit=200)[0] for a, b in itertools.pairwise(marks))
        return spot - strike * math.exp(-rate * maturity) * total / math.pi


class Kou(NamedTuple):
    """Kou's (2002) process. Jumps down and up come at the rates `falls` and `rises`, and have exponential sizes."""

    drift: float
    sigma: float
    falls: float
    down: float
    rises: float
    up: float

    def density(self, y):
        rates = np.where(y < 0, self.falls * self.down, self.rises * self.up)
        return rates * np.exp(-np.where(y < 0, self.down, self.up) * np.abs(y))

    def growth(self) -> float:
        """Of exp(x)."""
        return self.drift + self.sigma**2 / 2 - self.falls / (self.down + 1) + self.rises / (self.up - 1)

    def passage(self, distance, rate, on=1.0, beyond=1.0, order=0):
        """The discounted payment at the passage of 0, or its derivative (Kou and Wang, 2003).

        It pays `on` where it is reached by diffusion, and `beyond` on average after a jump.
        """
        b = np.polynomial.Polynomial([mp.mpf(0), mp.mpf(1)])
        own = self.sigma**2 / 2 * b * b - self.drift * b - rate - self.falls - self.rises
        below, above = self.down - b, self.up + b
        quartic = own * below * above + self.falls * self.down * above + self.rises * self.up * below
        roots = sorted(mp.polyroots(list(quartic.coef)[::-1], maxsteps=500, extraprec=200), key=mp.re)[2:]
        first, second = (self.down / (self.down - root) for root in roots)
        weight = (beyond - on * second) / (first - second)
        return sum(
            w * (-root) ** order * mp.exp(-root * distance)
            for w, root in zip((weight, on - weight), roots, strict=True)
        )

    def paid_by(self, distance, maturity, rate=0.0, on=1.0, beyond=1.0) -> float:
        """The same for a passage before `maturity`, by Laplace inversion."""
        return float(inverted(lambda s: [self.passage(distance, s + rate, on, beyond) / s], maturity)[0])

    def default_barrier(self, rate, principal, coupon, rollover, tax, cost) -> float:
        """Chen and Kou's (2009), at which equity has no slope. A part `rollover` of the debt is renewed each year."""
        landed, later = self.down / (self.down + 1), rate + rollover
        cash, firm = ([self.passage(0, r, 1, beyond, 1) for r in (rate, later)] for beyond in (1, landed))
        owed = tax * coupon / rate * cash[0] - (coupon + rollover * principal) / later * cash[1]
        return float(mp.re(owed / (1 - cost * firm[0] - (1 - cost) * firm[1])))
