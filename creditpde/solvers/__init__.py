"""From a problem and a tolerance to a result. Nothing here knows finance.

May import: grids, io, problems.
"""
