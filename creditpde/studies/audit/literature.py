"""The published formulas that the audit tries, as printed and as corrected, each with its cases."""

import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.integrate import dblquad
from scipy.special import ndtr

from creditpde import formulas
from creditpde.claims.contracts import BondOption, ZeroBond
from creditpde.claims.recovery import Treasury
from creditpde.market.factors import CIR, Vasicek
from creditpde.models.black_cox import BlackCox
from creditpde.models.defaultable_hjm import DefaultableHJM
from creditpde.models.duffie_singleton import DuffieSingleton
from creditpde.models.incomplete_information import IncompleteInformation
from creditpde.models.jarrow_turnbull import JarrowTurnbull
from creditpde.models.jump_diffusion import JumpDiffusion
from creditpde.models.leland_toft.model import LelandToft
from creditpde.models.longstaff_schwartz import LongstaffSchwartz
from creditpde.models.madan_unal.g_a import g_a
from creditpde.models.madan_unal.one_factor import MadanUnal
from creditpde.models.madan_unal.two_factor import MadanUnalTwoFactor
from creditpde.models.merton import Merton
from creditpde.models.multiple_defaults import MultipleDefaults
from creditpde.models.ratings.chain import RatingChain
from creditpde.models.ratings.jarrow_lando_turnbull import JarrowLandoTurnbull
from creditpde.models.variance_gamma import VarianceGamma
from creditpde.problems.boundaries import Dirichlet
from creditpde.problems.problem import Problem
from creditpde.problems.state import State
from creditpde.solvers.result import Result
from creditpde.solvers.solve import solve
from creditpde.studies.validation import DEFAULT_LEVEL

_TIMES = (0.5, 1, 2, 5, 10)
_RATE = Vasicek(0.05, 0.2, 0.06, 0.03)


class Entry(NamedTuple):
    source: str
    subject: str
    formula: Callable[..., Any]
    models: Any
    quantity: Any
    maturities: Sequence[float] | None = _TIMES
    level: float = DEFAULT_LEVEL


def _by_name(
    formula: Callable[..., Any], part: str = "", without: Sequence[str] = (), **more: Any
) -> Callable[[Any, Any], Any]:
    """A formula whose arguments are named as the model's parameters are."""

    def call(model: Any, maturity: Any) -> Any:
        given = {f.name: getattr(model, f.name) for f in dataclasses.fields(model) if f.name not in without}
        found = formula(**({"maturity": maturity} | given | more))
        return getattr(found, part) if part else found

    return call


def entries() -> Iterator[Entry]:
    for group in (_firms, _leland_toft, _madan_unal, _two_factors, _hazards, _ratings, _jumps):
        yield from group()


def _firms() -> Iterator[Entry]:
    firms = [Merton(value=150, face=100, sigma=0.2, rate=0.05), Merton(value=110, face=100, sigma=0.4, rate=0.03)]
    for name in ("survival", "debt", "equity"):
        yield Entry("Merton (1974)", name, _by_name(getattr(formulas, f"merton_{name}")), firms, name)

    def printed_spread(firm: Merton, t: float) -> float:
        ratio, spread = firm.face * math.exp(-firm.rate * t) / firm.value, firm.sigma * math.sqrt(t)  # type: ignore[operator]
        d1 = -math.log(ratio) / spread + spread / 2
        return -math.log(ndtr(spread - d1) - ndtr(-d1) / ratio) / t

    yield Entry("Rogers (2008)", "Merton's spread, as printed", printed_spread, firms, "spread")
    yield Entry("Rogers (2008)", "Merton's spread, corrected", _by_name(formulas.merton_spread), firms, "spread")
    for figure, firm, what, level in (
        (0.0476, firms[0], "risk-neutral, as printed", 5e-5),
        (0.0499, firms[0], "risk-neutral, corrected", 5e-5),
        (0.009, firms[0].real_world(0.15), "real-world, as printed", 5e-4),
    ):
        yield Entry(
            "Madan (2000)",
            f"default probability {figure}, {what}",
            lambda *_, p=figure: p,
            firm,
            "default_probability",
            [2],
            level,
        )
    barriers = [
        BlackCox(value=100, barrier=60, face=80, sigma=0.25, rate=0.05, payout=0.02, barrier_growth=g)
        for g in (0, 0.03)
    ]
    for name in ("survival", "debt", "equity"):
        yield Entry("Black and Cox (1976)", name, _by_name(getattr(formulas, f"black_cox_{name}")), barriers, name)


def _leland_toft() -> Iterator[Entry]:
    firm = LelandToft(
        value=100,
        principal=40,
        coupon=3.15,
        maturity=5,
        sigma=0.2,
        rate=0.075,
        payout=0.07,
        tax=0.35,
        bankruptcy_cost=0.5,
    )
    firms = [dataclasses.replace(firm, maturity=maturity) for maturity in (1, 5, 20)]
    for name in ("default_boundary", "debt", "equity"):
        yield Entry(
            "Leland and Toft (1996)", name.replace("_", " "), _by_name(formulas.leland_toft, name), firms, name, None
        )
    perpetual = dataclasses.replace(firm, maturity=math.inf)
    yield Entry("Leland (1994)", "perpetual debt", _by_name(formulas.leland_toft, "debt"), perpetual, "debt", None)

    def firm_value(root: Callable[[Any], Any], firm: Any) -> float:
        x = root(np.roots([firm.sigma**2 / 2, firm.rate - firm.payout - firm.sigma**2 / 2, -firm.rate]))
        boundary = _by_name(formulas.leland_toft, "default_boundary")(firm, None)
        ever = (firm.value / boundary) ** -x
        return float(
            firm.value + firm.tax * firm.coupon / firm.rate * (1 - ever) - firm.bankruptcy_cost * boundary * ever
        )

    yield Entry(
        "Rogers (2008)",
        "firm value (15) with the larger root, as printed",
        partial(firm_value, max),
        firms,
        "firm_value",
        None,
    )
    yield Entry(
        "Rogers (2008)",
        "(15) with minus the smaller root",
        partial(firm_value, lambda roots: -min(roots)),
        firms,
        "firm_value",
        None,
    )


def _madan_unal() -> Iterator[Entry]:
    firms = [MadanUnal(equity=2, delta=1, c=c, sigma=sigma) for c, sigma in ((0.02, 0.3), (0.003, 0.36))]
    published = _by_name(formulas.madan_unal_published, without=["rate"])

    def smaller(firm: Any, t: float) -> float:
        return _by_name(formulas.madan_unal_published, without=["rate"], a=firm.c / (2 * firm.sigma**2))(firm, t)  # type: ignore[no-any-return]

    def shifted(firm: Any, t: float, tol: float) -> Result:
        """In y = ln(s/δ) − σ²τ/2 the hazard is c/y², and there is no drift."""
        edge = Dirichlet(0.0, exponent=0.5 + math.sqrt(0.25 + 2 * firm.c / firm.sigma**2))
        state = State(
            start=math.log(firm.equity / firm.delta) - firm.sigma**2 * t / 2, diffusion=firm.sigma**2 / 2, lower=edge
        )
        return solve(Problem(state, payoff=1.0, discount=lambda y: firm.c / y**2, declared=True), t, tol=tol)

    source = "Madan and Unal (1998)"
    yield Entry(source, "G_a form with a = 2c/σ², as Madan (2000) prints it", published, firms, "survival")
    yield Entry(source, "G_a form with a = c/(2σ²)", smaller, firms, "survival")
    yield Entry(source, "G_a form with a = 2c/σ², against the shifted-hazard PDE", published, firms, shifted)
    yield Entry(source, "G_a form with a = c/(2σ²), against the shifted-hazard PDE", smaller, firms, shifted)
    yield Entry(
        source,
        "survival as a Bessel integral, corrected",
        _by_name(formulas.madan_unal_survival, without=["rate"]),
        firms,
        "survival",
    )

    def boundary_value(a: float, y: float, tol: float) -> Result:
        return g_a(a, y, tol=tol)

    def other_solution(a: float, y: float) -> float:
        """G_a plus a solution that is flat at 0, so it has the same G(0) and G′(0)."""
        from scipy.special import hyperu

        p = 0.25 + math.sqrt(1 / 16 + a)
        return float(formulas.g_a_kummer(a, y) + y**-p * math.exp(-1 / y) * hyperu(p + 0.5, 2 * p + 0.5, 1 / y))

    yield Entry(
        source, "another solution of G_a's printed initial-value problem", other_solution, [0.1, 1.0], boundary_value
    )
    yield Entry(source, "G_a by Kummer's function, corrected", formulas.g_a_kummer, [0.1, 1.0], boundary_value)


def _two_factors() -> Iterator[Entry]:
    firms = [LongstaffSchwartz(value=1.5, barrier=1, sigma=0.2, rate=_RATE, rho=rho) for rho in (-0.75, 0.75)]

    def forward_default(firm: Any, t: float, tol: float) -> Result:
        return firm.default_probability(t, measure="forward", tol=tol)  # type: ignore[no-any-return]

    source, times = "Longstaff and Schwartz (1995)", (1, 2, 5, 10)
    yield Entry(
        source,
        "the recursion, with 200 terms",
        _by_name(formulas.longstaff_schwartz_1995),
        firms,
        forward_default,
        times,
        1e-4,
    )
    limit = _by_name(formulas.longstaff_schwartz_1995, terms=1000, midpoint=True)
    yield Entry(source, "the recursion, converged", limit, firms, forward_default, times, 1e-4)

    def bond(firm: Any, t: float, printed: bool) -> float:
        """Madan's forward-measure dynamics, solved as printed. They should give the bond over the risk-free one."""
        kappa, eta, cross = _RATE.kappa, _RATE.sigma, firm.rho * firm.sigma * _RATE.sigma

        def duration(time: Any) -> Any:
            return -np.expm1(-kappa * (t - time)) / kappa

        level = _RATE.theta if printed else kappa * _RATE.theta
        value = State(
            start=math.log(1.5),
            drift=lambda x, r, t: r - firm.sigma**2 / 2 - cross * duration(t),
            diffusion=firm.sigma**2 / 2,
            lower=Dirichlet(0.0),
        )
        rate = State(
            start=_RATE.initial, drift=lambda x, r, t: level - kappa * r - eta**2 * duration(t), diffusion=eta**2 / 2
        )
        alive = solve(Problem([value, rate], correlation=firm.rho, payoff=1.0, declared=True), t, tol=2e-6)
        return float(alive) * formulas.vasicek_bond(rate=_RATE, maturity=t)

    for printed, what in ((True, "θ, as printed"), (False, "κθ, corrected")):
        yield Entry(
            "Madan (2000)",
            f"forward-measure drift with {what}",
            partial(bond, printed=printed),
            firms[0],
            "zero_bond",
            (1, 3, 5),
            1e-5,
        )
    linear = MadanUnalTwoFactor(value=1.5, sigma=0.2, rate=_RATE, rho=-0.25, a=0.04, b=0.02, c=0.1)
    losses = ("loss_rate", "mean_loss", "equity", "net_duration", "hazard")
    yield Entry(
        "Madan and Unal (2000)",
        "two-factor bond",
        _by_name(formulas.madan_unal_two_factor_bond, without=losses),
        linear,
        "zero_bond",
    )


def _hazards() -> Iterator[Entry]:
    roots = [CIR(0.04, 0.5, 0.05, 0.1), CIR(0.01, 0.3, 0.02, 0.2)]
    for source, formula, rate in (
        ("Vasicek (1977)", formulas.vasicek_bond, _RATE),
        ("Cox, Ingersoll and Ross (1985)", formulas.cir_bond, roots[1]),
    ):
        yield Entry(
            source,
            "bond",
            lambda m, t, f=formula: f(rate=m.rate, maturity=t),
            JarrowTurnbull(hazard=0.0, rate=rate),
            "zero_bond",
        )
    affine = DuffieSingleton(factors=roots, rate=[0, 1, 0], hazard=[0.001, 0.1, 1])
    yield Entry(
        "Duffie and Singleton (1999)",
        "affine bond",
        _by_name(formulas.duffie_singleton_bond, without=["liquidity", "correlation"]),
        affine,
        "zero_bond",
    )
    loaded = JarrowTurnbull(hazard=0.02, rate=_RATE, rate_loading=0.3, index_loading=0.004, rho=0.4)
    yield Entry(
        "Jarrow and Turnbull (2000)", "Gaussian bond", _by_name(formulas.jarrow_turnbull_bond), loaded, "zero_bond"
    )

    def gaussian(model: Any, t: float, printed: bool) -> float:
        beta, eta, a1, a2 = _RATE.kappa, _RATE.sigma, 1 + model.rate_loading, model.index_loading

        def f(rate: float, s: float) -> float:
            return -math.expm1(-rate * s) / (s if printed else rate)

        def covariance(v: float, s: float) -> float:
            fade, scale = math.exp(beta * (s - v)), 1.0 if printed else eta
            return float(
                (a1 * scale) ** 2 * fade * f(2 * beta, s)
                + model.rho * a1 * a2 * scale * f(beta, s) * (1 + fade)
                + s * a2**2
            )

        rates = _RATE.theta * t - (_RATE.initial - _RATE.theta) * math.expm1(-beta * t) / beta
        mean = a1 * rates + (a1 if printed else 1.0) * model.hazard * t
        return math.exp(dblquad(covariance, 0, t, lambda s: s, t, epsabs=1e-13)[0] - mean)

    for printed, what in ((True, "as printed"), (False, "corrected")):
        yield Entry(
            "Rogers (2008)",
            f"example 3's mean and variance, {what}",
            partial(gaussian, printed=printed),
            loaded,
            "zero_bond",
            (0.5, 1, 2),
        )
    steady = JarrowTurnbull(hazard=0.03, rate=0.0)
    for sign, what in ((1, "G′/G, as printed"), (-1, "−G′/G, corrected")):

        def hazard(model: Any, t: float, sign: int = sign) -> float:
            return float(sign * np.imag(np.exp(-model.hazard * (t + 1e-20j))) / 1e-20 / math.exp(-model.hazard * t))

        yield Entry("Lecture notes", f"hazard = {what}", hazard, steady, "forward_spread", (1, 5))


def _ratings() -> Iterator[Entry]:
    rated = JarrowLandoTurnbull(chain=RatingChain.example(), rating="BB", rate=0.05)

    def price(model: Any, t: float, tol: float) -> Result:
        return model.price(ZeroBond(t, Treasury(0.4)), tol=tol)  # type: ignore[no-any-return]

    def bond(model: Any, t: float, printed: bool) -> float:
        lost = formulas.chain_transition(model.chain.generator, t)[4, -1]
        return math.exp(-model.rate * t) * (1 - 0.6 * float(1 - lost if printed else lost))

    for printed, what in ((True, "survival, as printed"), (False, "default, corrected")):
        yield Entry("Rogers (2008)", f"rated bond (10) with {what}", partial(bond, printed=printed), rated, price)
    chain = RatingChain.from_matrix([[0.9, 0.05, 0.05], [0.1, 0.8, 0.1], [0, 0, 1]], "discrete")
    junk = JarrowLandoTurnbull(chain=chain, rating="2", rate=math.log(1.08), premia=[[0.30581, 0.30303]])
    for row, what in (((1 - 0.030303, 0.060606), "as printed"), ((0.030303, 1 - 0.060606), "corrected")):
        yield Entry(
            "Lecture notes",
            f"the junk row's vector, {what}",
            lambda *_, p=row: (sum(p) + 0.4 * 0.030303) / 1.08,
            junk,
            price,
            [1],
            1e-6,
        )


def _jumps() -> Iterator[Entry]:
    gamma = VarianceGamma(value=1, face=0.75, sigma=0.25, nu=0.15, theta=-0.33, rate=0.0)
    yield Entry(
        "Madan, Carr and Chang (1998)",
        "variance-gamma debt",
        _by_name(formulas.variance_gamma, "debt", ["barrier"]),
        gamma,
        "debt",
    )
    lognormal = JumpDiffusion(value=1, face=0.7, sigma=0.15, rate=0.05, intensity=0.3, jump_mean=-0.3, jump_sigma=0.25)
    yield Entry(
        "Merton (1976)",
        "debt with lognormal jumps",
        _by_name(formulas.jump_diffusion, "debt", ["barrier", "rho"]),
        lognormal,
        "debt",
    )
    hidden = [IncompleteInformation(value=100, low=low, sigma=0.25, rate=0.05, beta=0.5) for low in (80, 100)]
    yield Entry(
        "Giesecke and Goldberg",
        "I² survival",
        _by_name(formulas.incomplete_information_survival, without=["face", "alpha"]),
        hidden,
        "survival",
    )
    repeated = MultipleDefaults(rate=0.03, hazard=CIR(0.03, 0.5, 0.04, 0.1), loss=0.4, jump=0.1)
    bond = _by_name(formulas.multiple_defaults_bond, without=["seniority", "senior_share"])
    yield Entry("Schönbucher (1997)", "bond with multiple defaults", bond, repeated, "zero_bond")
    hjm = DefaultableHJM(
        rate=0.03, risky_rate=0.05, sigma=0.01, kappa=0.1, spread_sigma=0.015, spread_kappa=0.4, rho=-0.4
    )
    yield Entry(
        "Schönbucher (1997)",
        "drift condition (56) reprices the curve",
        lambda m, t: math.exp(-m.risky_rate * t),
        hjm,
        "zero_bond",
    )
    option = BondOption("call", 0.86, 2, 5)
    yield Entry(
        "Schönbucher (1997)",
        "Gaussian bond option",
        lambda m, t: formulas.hjm_bond_option(m, option),
        hjm,
        option,
        None,
    )
