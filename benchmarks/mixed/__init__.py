"""Seeded problems that mix the options of a `Problem`, and built-in models with functions for parameters.

No truth comes from a grid. Each is a manufactured solution, a closed form, or a quadrature of closed forms.
"""

from functools import partial

from benchmarks.mixed.brownian import brownian
from benchmarks.mixed.built_in import models
from benchmarks.mixed.identities import chain, distress, occupation
from benchmarks.mixed.manufactured import manufactured

# Each family's draw, and its count of cases in the full run.
MIXED = {
    "Brownian motion in disguise": (brownian, 5000),
    "With jumps": (partial(brownian, jumping=True), 500),
    "Manufactured, one state": (manufactured, 3500),
    "Manufactured, two states": (partial(manufactured, count=2), 150),
    "Manufactured, three states": (partial(manufactured, count=3), 10),
    "Driven in distress": (distress, 150),
    "Occupation time": (occupation, 20),
    "Chains": (chain, 670),
    "Models with functions": (models, 2000),
}
