"""Convergence, stability, verdicts on formulas, the audit and sweeps.

May import: grids, io, problems, solvers, market, claims, pricing, models, formulas.
"""
