"""The order of a Runge-Kutta method, from one condition for each rooted tree (Butcher, 1963)."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from creditpde._types import Array

# A condition holds to this part of its terms' size, which admits tableaux that are printed to ten digits.
_HOLDS = 1e-9
# There are 32,973 trees of this order, and double precision cannot show a higher one.
_HIGHEST = 14


class _Tree(NamedTuple):
    order: int
    density: float
    # Its weight at each stage, and a bound on the terms of that.
    weights: Array
    sizes: Array


def tableau_order(a: Array, b: Array) -> int:
    # The trees so far in rising order, each with the weights that it has as a branch of another.
    branches: list[_Tree] = []
    highest = min(2 * b.size, _HIGHEST)
    for order in range(1, highest + 1):
        trees = [tree._replace(order=order, density=order * tree.density) for tree in _forests(branches, order - 1, b)]
        if any(abs(b @ tree.weights - 1 / tree.density) > _HOLDS * (abs(b) @ tree.sizes) for tree in trees):
            return order - 1
        branches += [tree._replace(weights=a @ tree.weights, sizes=abs(a) @ tree.sizes) for tree in trees]
    return highest


def _forests(branches: list[_Tree], order: int, b: Array, stop: int | None = None) -> Iterator[_Tree]:
    """The products over each multiset of the branches before `stop` whose orders sum to `order`."""
    if order == 0:
        yield _Tree(0, 1.0, np.ones(b.size), np.ones(b.size))
    for k in range(len(branches) if stop is None else stop):
        branch = branches[k]
        if branch.order > order:
            break
        for rest in _forests(branches, order - branch.order, b, k + 1):
            yield _Tree(order, branch.density * rest.density, branch.weights * rest.weights, branch.sizes * rest.sizes)
