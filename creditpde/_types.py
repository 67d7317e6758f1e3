"""Array types shared by every layer."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[np.float64]
ComplexArray: TypeAlias = NDArray[np.complex128]
# Unsigned, so that compiled loops need no test for negative indices.
Indices: TypeAlias = NDArray[np.uint32]
AnyArray: TypeAlias = NDArray[Any]

EPSILON = 2.220446049250313e-16
