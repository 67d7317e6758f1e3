"""The Kolmogorov equations of a finite Markov chain.

May import: grids, solvers.operators, solvers.stepping, solvers.method, solvers.control.
"""
