"""The Kolmogorov equations of a finite Markov chain.

May import: solvers.kernels, grids, solvers.operators, solvers.stepping, solvers.method, solvers.control.
"""
