"""A problem on a grid: du/dτ = A·u + forcing.

May import: grids, problems, solvers.kernels.
"""
