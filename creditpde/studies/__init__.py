"""Convergence, validation, sweeps and their reports."""
