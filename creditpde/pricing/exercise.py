"""Exercise boundaries, read from a claim's solution."""

import math

import numpy as np
from numpy.typing import ArrayLike

from creditpde import _checks as check
from creditpde.claims.contracts import Claim, Option
from creditpde.solvers.result import Result, Solution


def boundaries(claim: Claim, solution: Solution, times: ArrayLike, right: str) -> Result:
    """Puts are used where the state is low; calls and conversion where it is high."""
    if isinstance(claim, Option):
        right = "put" if claim.kind == "put" else "conversion"
    found = []
    for piece in solution.snapshot.at_times(times):
        edges, errors = piece.free_boundary(right == "call", 0, None, contact_below=right == "put")
        missing = 0.0 if right == "put" else math.inf
        found.append((edges[0], errors[0]) if edges.size else (missing, 0.0))
    return Result(*(np.array(found).T if check.is_sequence(times) else map(float, found[0])))
