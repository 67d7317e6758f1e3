"""Benchmarks: run `python -m benchmarks`, or one module of it."""
