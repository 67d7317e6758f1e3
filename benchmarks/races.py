"""The jobs that have a peer. Each peer's sizes are the smallest from which all larger ones reach the accuracy too."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import quad

import creditpde as cp
from benchmarks import chains, jobs, peers, policy_iteration, references
from benchmarks.jobs import JOBS, TENORS, YEARS
from benchmarks.peers import FIRM, extrapolated
from benchmarks.timing import best_times, milliseconds
from benchmarks.two_states import heston_problem, put
from creditpde import formulas

_SCIPY, _HOWARD = "SciPy Crank-Nicolson", "SciPy policy iteration"


def _ratio(ours: float, theirs: float) -> str:
    return f"{theirs / ours:,.1f}× faster" if ours < theirs else f"{ours / theirs:,.1f}× slower"


@dataclass
class Race:
    """Both sides must come within `accuracy` of `truth`. With no truth, the peer is only the unit of time."""

    work: str
    ours: Callable[[], cp.Result]
    rival: str = "The baseline"
    peer: Callable[[], Any] = peers.baseline
    truth: Any = None
    accuracy: float = 1e-6

    def row(self) -> list[str]:
        if self.truth is not None:
            for name, value in (("creditpde", self.ours().value), (self.rival, self.peer())):
                if np.max(abs(value - self.truth)) > self.accuracy:
                    raise SystemExit(f"{self.work}: {name} is off by {np.max(abs(value - self.truth)):.1e}")
        ours, theirs = best_times([self.ours, self.peer])
        as_unit = self.truth is None and self.peer is peers.baseline
        ratio = f"{ours / theirs:,.1f} baselines" if as_unit else _ratio(ours, theirs)
        return [self.work, milliseconds(ours), self.rival, milliseconds(theirs), ratio]


@dataclass
class StepRace:
    """The cost of a step is what a hundred more of them add to a whole call."""

    work: str

    def row(self) -> list[str]:
        methods = [cp.Method(scheme="hundsdorfer-verwer", nodes=(200, 100), steps=n) for n in (100, 200)]
        calls = [partial(jobs.two_factor_bond, method=method) for method in methods]
        times = best_times([*calls, *map(peers.quantlib_adi_steps, (100, 200))], 5)
        ours, theirs = (1e9 * (times[k + 1] - times[k]) / (100 * 200 * 100) for k in (0, 2))
        return [self.work, f"{ours:.1f} ns a node", "QuantLib", f"{theirs:.0f} ns a node", _ratio(ours, theirs)]


def _survival(maturity: float) -> float:
    return formulas.black_cox_survival(**FIRM, maturity=maturity)


def _par_spread(tenor: float) -> float:
    """By quadratures of the closed form."""
    rate, starts = FIRM["rate"], np.arange(0, tenor, 0.25)

    def price(t: float) -> float:
        return math.exp(-rate * t) * _survival(t)

    annuity = sum(quad(lambda t, s: price(t) * (1 - rate * (t - s)), s, s + 0.25, (s,))[0] for s in starts)
    return 0.6 * (1 - price(tenor) - rate * quad(price, 0, tenor)[0]) / annuity


def _black_cox(kind: Callable[..., cp.Model], names: list[str]) -> list[Race]:
    """At one maturity, at ten, and for ten swaps."""
    yearly, spreads = np.array(list(map(_survival, YEARS))), np.array(list(map(_par_spread, TENORS)))
    return [
        Race(names[0], lambda: kind(**FIRM).survival(5, tol=1e-8), truth=_survival(5), accuracy=1e-8),
        Race(names[1], lambda: kind(**FIRM).survival(YEARS, tol=1e-8), _SCIPY, peers.yearly_survival, yearly, 1e-8),
        Race(names[2], lambda: kind(**FIRM).par_spread(TENORS), _SCIPY, partial(peers.par_spreads, TENORS), spreads),
    ]


def _one_factor() -> list[Race]:
    own, by_functions = "on a user's own model", "on one with functions"
    return [
        *_black_cox(cp.BlackCox, ["Black-Cox survival to 1e-8", jobs.TERM_STRUCTURE, "Ten CDS tenors"]),
        *_black_cox(jobs.OwnFirm, [f"Survival {own}", f"Ten maturities {own}", jobs.OWN_SWAPS]),
        *_black_cox(
            jobs.OwnFirmByFunctions,
            [f"{job} {by_functions}" for job in ("Survival", "Ten maturities", "Ten CDS tenors")],
        ),
        Race(
            "Black-Cox equity to 1e-8 of value",
            lambda: cp.BlackCox(**FIRM, face=80).equity(5, tol=1e-8),
            "QuantLib",
            extrapolated(peers.quantlib_equity, (260, 65), (519, 130)),
            formulas.black_cox_equity(**FIRM, face=80, maturity=5),
        ),
    ]


def _two_factors() -> list[Race]:
    quantlib = extrapolated(peers.quantlib_longstaff_schwartz, (29, 17, 12), (57, 17, 24))
    rivals = {
        "QuantLib": quantlib,
        "Dense Chebyshev": peers.chebyshev_longstaff_schwartz,
        "Dense Chebyshev with an error estimate": peers.chebyshev_with_estimate,
    }
    own, truth = lambda: jobs.OwnTwoFactors().price(cp.ZeroBond(5)), peers.TWO_FACTOR_BOND
    return [
        *(Race(jobs.TWO_FACTORS, jobs.two_factor_bond, name, peer, truth) for name, peer in rivals.items()),
        Race("That bond on a user's own model", own, "QuantLib", quantlib, truth),
    ]


def _heston(american: bool, tol: float) -> cp.Result:
    given, spot, days = peers.HESTON_AMERICAN if american else peers.HESTON_EUROPEAN
    problem = heston_problem(*given, spot=spot, payoff=put(spot), floor=put(spot) if american else None)
    return cp.solve(problem, days / 360, tol=tol)


def _options() -> list[Race]:
    american = partial(peers.quantlib_american, 91, 100, 0.2, 0.1)
    on_grids = extrapolated(american, (80, 100), (160, 400))
    european = extrapolated(partial(peers.quantlib_heston, False), (6, 120, 25), (12, 240, 50))
    early = extrapolated(partial(peers.quantlib_heston, True), (12, 120, 20), (24, 240, 40), order=1)
    by_fourier = references.heston_put(1, 1, *peers.HESTON_EUROPEAN[0])
    return [
        Race(jobs.AMERICAN, jobs.american_put, "QuantLib", on_grids, american(), 1e-4),
        Race("Heston's European put to 1e-5", partial(_heston, False, 1e-5), "QuantLib", european, by_fourier, 1e-5),
        Race(
            "Heston's American put to 1e-4",
            partial(_heston, True, 1e-4),
            "QuantLib",
            early,
            peers.HESTON_AMERICAN_PUT,
            1e-4,
        ),
    ]


def _choices() -> list[Race]:
    equity, cash = policy_iteration.leland_by_policy_iteration, policy_iteration.cash_by_policy_iteration
    return [
        Race(jobs.LELAND, JOBS[jobs.LELAND], _HOWARD, equity, policy_iteration.leland_equity(), 1e-4),
        Race(
            "Bolton, Chen and Wang's firm",
            lambda: cp.solve(policy_iteration.CashFirm().problem(), tol=1e-6),
            _HOWARD,
            cash,
            policy_iteration.CASH_VALUE,
        ),
    ]


def _chains() -> list[Race]:
    def race(work: str, rival: str, peer: Callable[..., Any], truth: Any, **chain: Any) -> Race:
        return Race(
            work, lambda: cp.RatingChain(**chain).transition(chains.HORIZONS, tol=1e-10), rival, peer, truth, 1e-10
        )

    yearly = "solve_ivp", chains.yearly_by_ivp, chains.yearly_by_ivp(1e-13)
    smooth = "solve_ivp", chains.cyclical_by_ivp, chains.cyclical_by_ivp(1e-13)
    constant = "expm", chains.by_expm, chains.by_expm()
    return [
        race("Chain of 22 states at 120 horizons to 1e-10", *constant, generator=chains.GENERATOR),
        race("Chain whose generator changes yearly", *yearly, generator=chains.YEARLY, dates=range(1, 30)),
        race("Chain whose generator is a smooth function", *smooth, generator=chains.cyclical),
        race("The same, if the function takes arrays of times", *smooth, generator=chains.cyclical_for_arrays),
    ]


def races() -> list[Race | StepRace]:
    step = StepRace("One ADI step on 200 × 100 nodes")
    return [*_one_factor(), *_two_factors(), step, *_options(), *_choices(), *_chains()]
