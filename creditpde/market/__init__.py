"""Curves, rate factors, laws and quotes.

May import: grids, io, problems.
"""
