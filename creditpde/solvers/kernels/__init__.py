"""Compiled loops: arrays in, arrays out.

May import: grids.
"""
