"""Operations on a few adjacent numbers at once. In a kernel each is one vector instruction, and checks no bounds."""

from creditpde._jit import vector_operation
from creditpde._types import VECTOR_LENGTH, Array


@vector_operation
def load(array: Array, at: int) -> Array:
    return array[at : at + VECTOR_LENGTH].copy()


@vector_operation
def store(array: Array, at: int, vector: Array) -> None:
    array[at : at + VECTOR_LENGTH] = vector


@vector_operation
def add_multiple(total: Array, vector: Array, factor: float) -> Array:
    return total + vector * factor
