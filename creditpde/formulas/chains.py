"""Rating chains with a constant generator."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import expm

from creditpde import _checks as check
from creditpde._types import Array


def chain_transition(generator: ArrayLike, t: float) -> Array:
    """Give exp(t·Q), by SciPy.

    Parameters
    ----------
    generator
        The matrix Q of the rates of migration, per year.

    Returns
    -------
    ndarray
        The transition probabilities, as [from, to].
    """
    return np.asarray(expm(check.non_negative("t", t) * np.asarray(generator, dtype=float)), dtype=float)
