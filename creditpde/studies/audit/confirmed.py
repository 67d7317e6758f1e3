"""Closed forms against which we bring no charge."""

import dataclasses
import math
from collections.abc import Iterator

from creditpde import formulas
from creditpde.claims.contracts import BondOption
from creditpde.market.factors import CIR
from creditpde.models.black_cox import BlackCox
from creditpde.models.defaultable_hjm import DefaultableHJM
from creditpde.models.duffie_singleton import DuffieSingleton
from creditpde.models.incomplete_information import IncompleteInformation
from creditpde.models.jarrow_turnbull import JarrowTurnbull
from creditpde.models.jump_diffusion import JumpDiffusion
from creditpde.models.leland_toft.model import LelandToft
from creditpde.models.madan_unal.two_factor import MadanUnalTwoFactor
from creditpde.models.merton import Merton
from creditpde.models.multiple_defaults import MultipleDefaults
from creditpde.models.variance_gamma import VarianceGamma
from creditpde.studies.audit.entries import (
    GIESECKE,
    MADAN,
    NO_TEXT,
    OURS,
    RATE,
    ROGERS,
    SCHONBUCHER,
    UNSEEN,
    Entry,
    Trial,
    by_name,
)

ROLLOVER = LelandToft(
    value=100, principal=40, coupon=3.15, maturity=5, sigma=0.2, rate=0.075, payout=0.07, tax=0.35, bankruptcy_cost=0.5
)
ROLLING = [dataclasses.replace(ROLLOVER, maturity=maturity) for maturity in (1, 5, 20)]
MERTONS = [Merton(value=150, face=100, sigma=0.2, rate=0.05), Merton(value=110, face=100, sigma=0.4, rate=0.03)]
LOADED = JarrowTurnbull(hazard=0.02, rate=RATE, rate_loading=0.3, index_loading=0.004, rho=0.4)


def confirmed() -> Iterator[Entry]:
    for group in (_firms, _jumps, _hazards, _schonbucher):
        yield from group()


def _firms() -> Iterator[Entry]:
    for name, text in (("survival", UNSEEN), ("debt", ROGERS), ("equity", UNSEEN), ("spread", MADAN)):
        yield Entry("Merton (1974)", text, name, Trial(by_name(getattr(formulas, f"merton_{name}")), MERTONS, name))
    real = Trial(lambda *_: 0.009, MERTONS[0].real_world(0.15), "default_probability", [2], 5e-4)
    yield Entry(MADAN, MADAN, "real-world default probability 0.009", real)
    barriers = [
        BlackCox(value=100, barrier=60, face=80, sigma=0.25, rate=0.05, payout=0.02, barrier_growth=growth)
        for growth in (0, 0.03)
    ]
    for name in ("survival", "debt", "equity"):
        trial = Trial(by_name(getattr(formulas, f"black_cox_{name}")), barriers, name)
        yield Entry("Black and Cox (1976)", UNSEEN, name, trial)
    for name in ("default_boundary", "debt", "equity"):
        trial = Trial(by_name(formulas.leland_toft, name), ROLLING, name, None)
        yield Entry("Leland and Toft (1996)", UNSEEN, name.replace("_", " "), trial)
    perpetual = Trial(
        by_name(formulas.leland_toft, "debt"), dataclasses.replace(ROLLOVER, maturity=math.inf), "debt", None
    )
    yield Entry("Leland (1994)", UNSEEN, "perpetual debt", perpetual)
    hidden = [IncompleteInformation(value=100, low=low, sigma=0.25, rate=0.05, beta=0.5) for low in (80, 100)]
    survival = by_name(formulas.incomplete_information_survival, without=["face", "alpha"])
    yield Entry("Giesecke and Goldberg", GIESECKE, "I² survival", Trial(survival, hidden, "survival"))


def _jumps() -> Iterator[Entry]:
    gamma = VarianceGamma(value=1, face=0.75, sigma=0.25, nu=0.15, theta=-0.33, rate=0.0)
    trial = Trial(by_name(formulas.variance_gamma, "debt", ["barrier"]), gamma, "debt")
    yield Entry("Madan, Carr and Chang (1998)", UNSEEN, "variance-gamma debt", trial)
    lognormal = JumpDiffusion(value=1, face=0.7, sigma=0.15, rate=0.05, intensity=0.3, jump_mean=-0.3, jump_sigma=0.25)
    trial = Trial(by_name(formulas.jump_diffusion, "debt", ["barrier", "rho"]), lognormal, "debt")
    yield Entry("Merton (1976)", UNSEEN, "debt with lognormal jumps", trial)


def _hazards() -> Iterator[Entry]:
    roots = [CIR(0.04, 0.5, 0.05, 0.1), CIR(0.01, 0.3, 0.02, 0.2)]
    for author, formula, rate in (
        ("Vasicek (1977)", formulas.vasicek_bond, RATE),
        ("Cox, Ingersoll and Ross (1985)", formulas.cir_bond, roots[1]),
    ):
        riskless = JarrowTurnbull(hazard=0.0, rate=rate)
        yield Entry(
            author, UNSEEN, "bond", Trial(lambda m, t, f=formula: f(rate=m.rate, maturity=t), riskless, "zero_bond")
        )
    affine = DuffieSingleton(factors=roots, rate=[0, 1, 0], hazard=[0.001, 0.1, 1])
    bond = by_name(formulas.duffie_singleton_bond, without=["liquidity", "correlation"])
    yield Entry("Duffie and Singleton (1999)", UNSEEN, "affine bond", Trial(bond, affine, "zero_bond"))
    linear = MadanUnalTwoFactor(value=1.5, sigma=0.2, rate=RATE, rho=-0.25, a=0.04, b=0.02, c=0.1)
    losses = ("loss_rate", "mean_loss", "equity", "net_duration", "hazard")
    bond = by_name(formulas.madan_unal_two_factor_bond, without=losses)
    yield Entry(OURS, NO_TEXT, "bond in Madan and Unal's two-factor model", Trial(bond, linear, "zero_bond"))


def _schonbucher() -> Iterator[Entry]:
    repeated = MultipleDefaults(rate=0.03, hazard=CIR(0.03, 0.5, 0.04, 0.1), loss=0.4, jump=0.1)
    bond = by_name(
        formulas.multiple_defaults_bond, without=["seniority", "senior_share", "hazard_premium", "event_premium"]
    )
    yield Entry(OURS, NO_TEXT, "bond with Schönbucher's multiple defaults", Trial(bond, repeated, "zero_bond"))
    hjm = DefaultableHJM(
        rate=0.03, risky_rate=0.05, sigma=0.01, kappa=0.1, spread_sigma=0.015, spread_kappa=0.4, rho=-0.4
    )
    curve = Trial(lambda m, t: math.exp(-m.risky_rate * t), hjm, "zero_bond")
    yield Entry(SCHONBUCHER, SCHONBUCHER, "drift condition (56) reprices the curve", curve)
    option = BondOption("call", 0.86, 2, 5)
    priced = Trial(lambda m, t: formulas.hjm_bond_option(m, option), hjm, option, None)
    yield Entry(OURS, NO_TEXT, "Gaussian option on a defaultable bond", priced)
