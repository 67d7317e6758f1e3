"""Schedules, the time loop and the schemes.

May import: grids, problems, solvers.kernels, solvers.operators.
"""
