"""What the families draw alike: a scheme, a tolerance and maturities."""

from functools import partial

import creditpde as cp
from benchmarks.cases import Case, log_uniform
from benchmarks.mixed.profiles import KINDS, Profile

IN_TIME = (*KINDS, "root")
# Each scheme, with the tightest tolerance that is drawn for it. The loosest is 1e-3.
SCHEMES = {
    "crank-nicolson": 1e-5,
    "tr-bdf2": 1e-5,
    "bdf2": 1e-5,
    "craig-sneyd": 1e-5,
    "modified-craig-sneyd": 1e-5,
    "hundsdorfer-verwer": 1e-5,
    "extrapolated-adi": 1e-6,
    "douglas": 5e-4,
    "implicit-euler": 5e-4,
    "explicit-euler": 5e-4,
}
FLAT = Profile(1.0)
# How well a truth is known.
SLACK = 3e-12


def draw_accuracy(rng, tightest=1e-8, chance=0.25):
    """A method, which has the default scheme but for that chance; and a tolerance."""
    scheme = str(rng.choice(list(SCHEMES))) if rng.random() < chance else None
    return cp.Method(scheme=scheme), log_uniform(rng, max(tightest, SCHEMES.get(scheme, 0)), 1e-3)


def draw_maturities(rng, longest):
    return sorted([*longest * rng.uniform(0.1, 1, rng.integers(1, 4)), longest]) if rng.random() < 0.35 else [longest]


def of_time(profile):
    return (lambda t: profile(t)) if profile.features else profile.level


def solve_case(label, problem, maturities, truth, tol, **options):
    label = f"{label}; maturities {maturities}, tol {tol}, {options}"
    return Case(label, partial(cp.solve, problem, maturities, **options), truth, tol, slack=SLACK)
