"""Bands with a small dense block in place of each entry, for several equations on one grid. The layout is `band`'s."""

import numpy as np

from creditpde._jit import kernel
from creditpde._types import Array, Indices
from creditpde.solvers.kernels.band import set_offsets


@kernel
def widened(data: Array, profile: Indices, wider: Indices, size: int) -> Array:
    """The same matrix in a profile that covers its own, and has `size` entries."""
    result = np.zeros(size)
    for i in range(profile.shape[1]):
        for j in range(profile[0, i], profile[1, i]):
            result[wider[2, i] + j] = data[profile[2, i] + j]
    return result


@kernel
def interleaved(entries: Array, profile: Indices) -> tuple[Array, Indices]:
    """One band for the unknowns [node, equation], from `entries` [equation, entry] that share a profile."""
    size, count = profile.shape[1], entries.shape[0]
    wider = np.empty((3, size * count), np.uint32)
    for row in range(size * count):
        wider[0, row], wider[1, row] = profile[0, row // count] * count, profile[1, row // count] * count
    data = np.zeros(set_offsets(wider))
    for i in range(size):
        for k in range(count):
            offset = wider[2, i * count + k]
            for j in range(profile[0, i], profile[1, i]):
                data[offset + j * count + k] = entries[k, profile[2, i] + j]
    return data, wider


@kernel
def add_blocks(data: Array, profile: Indices, blocks: Array) -> None:
    """Add `blocks` [node, row, column] along the diagonal, in place."""
    size, count = blocks.shape[:2]
    for i in range(size):
        for k in range(count):
            for other in range(count):
                data[profile[2, i * count + k] + i * count + other] += blocks[i, k, other]
