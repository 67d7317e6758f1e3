"""Closed forms, to check the grids against. Nothing here imports a solver.

Each takes plain numbers by keyword, under the names of its model's parameters, and returns a float.

May import: nothing.
"""

from creditpde import _docstrings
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
from creditpde.formulas.hjm import (
    arbitrage,
    forward_spread,
    hjm_drift,
    hjm_jump_drift,
    hjm_spread_drift,
    hjm_treasury_drift,
)
from creditpde.formulas.jump_to_default import carr_linetsky
from creditpde.formulas.jumps import jump_diffusion, jump_monte_carlo, variance_gamma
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
from creditpde.formulas.reduced_form import hjm_bond_option, incomplete_information_survival, multiple_defaults_bond

__all__ = [
    "arbitrage",
    "barrier_option",
    "black_cox_debt",
    "black_cox_default_density",
    "black_cox_default_probability",
    "black_cox_equity",
    "black_cox_survival",
    "carr_linetsky",
    "cash_at_hit",
    "chain_transition",
    "cir_bond",
    "duffie_singleton_bond",
    "forward_spread",
    "g_a_kummer",
    "hjm_bond_option",
    "hjm_drift",
    "hjm_jump_drift",
    "hjm_spread_drift",
    "hjm_treasury_drift",
    "incomplete_information_survival",
    "jarrow_turnbull_bond",
    "jump_diffusion",
    "jump_monte_carlo",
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
    "multiple_defaults_bond",
    "variance_gamma",
    "vasicek_bond",
]


_docstrings.complete(globals())
