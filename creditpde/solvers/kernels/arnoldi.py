"""One step of the orthogonal basis of a Krylov space."""

import math

from creditpde._jit import summing_kernel
from creditpde._types import Array


@summing_kernel
def orthogonalise(basis: Array, count: int, hessenberg: Array) -> None:
    """Arnoldi's step, by modified Gram-Schmidt."""
    for k in range(count + 1):
        product = 0.0
        for i in range(basis.shape[1]):
            product += basis[k, i] * basis[count, i]
        hessenberg[k, count - 1] = product if k < count else math.sqrt(product)
        for i in range(basis.shape[1] if k < count else 0):
            basis[count, i] -= product * basis[k, i]
    for i in range(basis.shape[1]):
        basis[count, i] /= hessenberg[count, count - 1]
