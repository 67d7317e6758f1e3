"""The matrix of Newton's method, which is kept with its factors for as long as it serves."""

from dataclasses import dataclass

import numpy as np

from creditpde._types import AnyArray, Array
from creditpde.solvers.operators.alignment import Aligned
from creditpde.solvers.operators.obstacle import Banded
from creditpde.solvers.operators.operator import Operator

# A matrix is kept while the slopes, times the step, are within this of its own.
_STALE = 1e-3


@dataclass(slots=True)
class Jacobian:
    """For these matrices, this choice of controls and these slopes [node, row, column]."""

    operator: Operator
    aligned: Aligned
    choice: AnyArray
    slopes: Array | None
    banded: Banded | None = None

    def serves(self, choice: AnyArray, slopes: Array | None, step: float) -> bool:
        if not (choice is self.choice or np.array_equal(choice, self.choice)):
            return False
        if slopes is None or self.slopes is None:
            return True
        return bool((np.abs(slopes - self.slopes) <= _STALE * (1 / step + np.abs(slopes))).all())
