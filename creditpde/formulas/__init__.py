"""Closed forms, to check the grids against. Nothing here imports a solver.

Each takes plain numbers by keyword, under the names of its model's parameters, and returns a float.
"""

from creditpde.formulas.affine import (
    cir_bond,
    duffie_singleton_bond,
    jarrow_turnbull_bond,
    madan_unal_two_factor_bond,
    vasicek_bond,
)
from creditpde.formulas.black_cox import (
    barrier_option,
    black_cox_debt,
    black_cox_default_density,
    black_cox_default_probability,
    black_cox_equity,
    black_cox_survival,
    cash_at_hit,
)
from creditpde.formulas.chains import chain_transition
from creditpde.formulas.leland_toft import leland_toft
from creditpde.formulas.longstaff_schwartz import longstaff_schwartz_1995
from creditpde.formulas.madan_unal import g_a_kummer, madan_unal_published, madan_unal_survival
from creditpde.formulas.merton import (
    merton_debt,
    merton_default_probability,
    merton_equity,
    merton_spread,
    merton_survival,
)
from creditpde.formulas.monte_carlo import monte_carlo

__all__ = [
    "barrier_option",
    "black_cox_debt",
    "black_cox_default_density",
    "black_cox_default_probability",
    "black_cox_equity",
    "black_cox_survival",
    "cash_at_hit",
    "chain_transition",
    "cir_bond",
    "duffie_singleton_bond",
    "g_a_kummer",
    "jarrow_turnbull_bond",
    "leland_toft",
    "longstaff_schwartz_1995",
    "madan_unal_published",
    "madan_unal_survival",
    "madan_unal_two_factor_bond",
    "merton_debt",
    "merton_default_probability",
    "merton_equity",
    "merton_spread",
    "merton_survival",
    "monte_carlo",
    "vasicek_bond",
]
