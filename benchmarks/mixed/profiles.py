"""Seeded functions with steps, knots, seasons and bumps, whose integrals and Gaussian means are known."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import erf, ndtr

from benchmarks.cases import log_uniform

KINDS = ("step", "knot", "season", "bump")
_GAUSS = np.polynomial.legendre.leggauss(12)
# Each kind's antiderivative, value and slope. A knot is a tent, and a root starts at 0.
_PARTS = {
    "step": (lambda z: np.maximum(z, 0), lambda z: 1.0 * (z >= 0), lambda z: 0 * z),
    "knot": (
        lambda z: np.sign(z) * (1 - np.maximum(1 - abs(z), 0) ** 2) / 2,
        lambda z: np.maximum(1 - abs(z), 0),
        lambda z: -np.sign(z) * (abs(z) < 1),
    ),
    "season": (lambda z: (z + np.sin(z)) / 2, lambda z: (1 + np.cos(z)) / 2, lambda z: -np.sin(z) / 2),
    "bump": (
        lambda z: math.sqrt(math.pi / 2) * erf(z / math.sqrt(2)),
        lambda z: np.exp(-z * z / 2),
        lambda z: -z * np.exp(-z * z / 2),
    ),
    "root": (lambda z: z**1.5 / 1.5, lambda z: z**0.5, lambda z: 0.5 / z**0.5),
}


@dataclass(frozen=True)
class Feature:
    kind: str
    at: float
    width: float
    height: float

    def value(self, x):
        return self.height * _PARTS[self.kind][1](self._scaled(x))

    def slope(self, x):
        return self.height / self.width * _PARTS[self.kind][2](self._scaled(x))

    def antiderivative(self, x):
        return self.height * self.width * _PARTS[self.kind][0](self._scaled(x))

    def _scaled(self, x):
        return np.maximum(x / self.width, 1e-300) if self.kind == "root" else (x - self.at) / self.width


@dataclass(frozen=True)
class Profile:
    """level·(1 + its features), which keeps the sign of the level."""

    level: float
    features: tuple[Feature, ...] = ()

    def __call__(self, x):
        return self.level * (1 + sum(feature.value(x) for feature in self.features))

    def slope(self, x):
        return self.level * sum(feature.slope(x) for feature in self.features)

    def antiderivative(self, x):
        return self.level * (x + sum(feature.antiderivative(x) for feature in self.features))

    def integral(self, low, high):
        return self.antiderivative(high) - self.antiderivative(low)

    def marks(self):
        """The ends of panels on which it is smooth and slow."""
        steps = {"bump": np.arange(-8, 9), "knot": np.arange(-1, 2)}
        return [x for each in self.features for x in each.at + each.width * steps.get(each.kind, np.zeros(1))]


def draw_profile(rng, level, low, high, kinds=KINDS, chance=0.5, cycles=20, narrowest=0.002):
    """With that chance it has one to three features between `low` and `high`; and otherwise none."""
    features, span = [], high - low
    for kind in rng.choice(kinds, rng.integers(1, 4)) if rng.random() < chance else ():
        at = rng.uniform(low, high)
        width = {
            "season": span / (2 * math.pi * rng.integers(1, cycles + 1)),
            "bump": span * log_uniform(rng, narrowest, 0.1),
            "root": span,
        }.get(kind, span * log_uniform(rng, 0.02, 0.5))
        height = rng.uniform(-0.3, -0.05) if rng.random() < 0.3 else log_uniform(rng, 0.01, 3)
        features.append(Feature(str(kind), round(at, 1) if rng.random() < 0.2 and span > 1 else at, width, height))
    return Profile(level, tuple(features))


def time_rule(profiles, maturity, flipped=False):
    """Gauss points and weights over [0, maturity], graded toward both ends and cut at the profiles' marks."""
    marks = np.array([mark for profile in profiles for mark in profile.marks()])
    ends = maturity * 0.6 ** np.arange(60)
    marks = np.unique(
        np.clip(
            [*(maturity - marks if flipped else marks), *ends, *(maturity - ends[:40]), *np.linspace(0, maturity, 81)],
            0,
            maturity,
        )
    )
    widths = np.diff(marks)[:, None] / 2
    return (marks[:-1, None] + widths * (1 + _GAUSS[0])).ravel(), (widths * _GAUSS[1]).ravel()


@dataclass(frozen=True)
class Shape:
    """A payoff. Those of the kinds in `ONE_SIDED` vanish below `at`."""

    kind: str
    at: float
    width: float

    ONE_SIDED = ("step", "ramp", "box")
    KINDS = (*ONE_SIDED, "bump", "wave", "growth")

    def __call__(self, x):
        z = (x - self.at) / self.width
        return {
            "step": lambda: 1.0 * (z > 0),
            "ramp": lambda: np.maximum(z, 0),
            "box": lambda: 1.0 * ((z > 0) & (z < 1)),
            "bump": lambda: np.exp(-z * z / 2),
            "wave": lambda: np.cos(z),
            "growth": lambda: np.exp(z),
        }[self.kind]()

    def mean(self, centre, variance):
        """Under a normal law; then its first two derivatives in the centre."""
        width, deviation = self.width, np.sqrt(np.maximum(variance, 1e-60))
        z, d = (centre - self.at) / width, (centre - self.at) / deviation
        density = np.exp(-np.minimum(d * d, 1400) / 2) / (deviation * math.sqrt(2 * math.pi))
        if self.kind == "step":
            return np.array([ndtr(d), density, -d * density / deviation])
        if self.kind == "ramp":
            return np.array([deviation * d * ndtr(d) + variance * density, ndtr(d), density]) / width
        if self.kind == "box":
            return Shape("step", self.at, width).mean(centre, variance) - Shape("step", self.at + width, width).mean(
                centre, variance
            )
        if self.kind == "bump":
            total = width**2 + variance
            slope = -z * width / total
            return (
                width
                / np.sqrt(total)
                * np.exp(slope * z * width / 2)
                * np.array([1 + 0 * slope, slope, slope**2 - 1 / total])
            )
        if self.kind == "wave":
            return np.exp(-variance / (2 * width**2)) * np.array([np.cos(z), -np.sin(z) / width, -np.cos(z) / width**2])
        value = np.exp(z + variance / (2 * width**2))
        return np.array([value, value / width, value / width**2])


def draw_shape(rng, low, high, deviation, kinds=Shape.KINDS):
    kind = str(rng.choice(kinds))
    narrowest, widest = {"box": (0.02, 1), "bump": (0.02, 1), "wave": (0.3, 2), "growth": (1.5, 4)}.get(kind, (1, 2))
    return Shape(kind, rng.uniform(low, high), deviation * log_uniform(rng, narrowest, widest))
