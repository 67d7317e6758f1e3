"""Model and Dynamics. A model and a claim become problems, and their results one price.

May import: grids, problems, solvers, market, claims.
"""
