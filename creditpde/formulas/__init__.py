"""Closed forms, to check the grids against. Nothing here imports a solver.

Each takes plain numbers by keyword, under the names of its model's parameters, and returns a float.
"""

from creditpde.formulas.black_cox import (
    barrier_option,
    black_cox_debt,
    black_cox_default_density,
    black_cox_default_probability,
    black_cox_equity,
    black_cox_survival,
    cash_at_hit,
)
from creditpde.formulas.madan_unal import g_a_kummer, madan_unal_published, madan_unal_survival
from creditpde.formulas.merton import (
    merton_debt,
    merton_default_probability,
    merton_equity,
    merton_spread,
    merton_survival,
)

__all__ = [
    "barrier_option",
    "black_cox_debt",
    "black_cox_default_density",
    "black_cox_default_probability",
    "black_cox_equity",
    "black_cox_survival",
    "cash_at_hit",
    "g_a_kummer",
    "madan_unal_published",
    "madan_unal_survival",
    "merton_debt",
    "merton_default_probability",
    "merton_equity",
    "merton_spread",
    "merton_survival",
]
