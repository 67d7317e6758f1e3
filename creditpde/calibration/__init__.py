"""Fits, bootstraps and sensitivities.

May import: io, solvers, market, claims, pricing, models.
"""
