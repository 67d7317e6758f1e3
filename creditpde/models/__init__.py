"""One model a file or folder. Models state problems; they never solve them.

May import: grids, io, problems, solvers, market, claims, pricing.
"""
