"""The first guess at a domain, its nodes and the steps, and the ladder of finer grids above it.

May import: grids, problems, solvers.kernels, solvers.operators, solvers.stepping, solvers.method.
"""
