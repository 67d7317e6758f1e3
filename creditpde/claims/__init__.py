"""Contracts, recovery and rights. A claim says what is paid; a model says when default comes.

May import: nothing.
"""
