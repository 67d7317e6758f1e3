"""Refinement, the error estimate, and the checks of every guess.

May import: grids, problems, solvers.kernels, solvers.operators, solvers.stepping, solvers.method, solvers.sizing.
"""
