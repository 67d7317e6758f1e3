"""Studies of a user's own methods: ranges, derivatives, free boundaries, indices, and steps that are not normal."""

import json
from functools import partial

import matplotlib.pyplot
import numpy as np
import pytest
from click.testing import CliRunner
from scipy.stats import norm

import creditpde as cp
from creditpde import formulas
from creditpde.cli import command
from creditpde.schemes import Multistep, Scheme, Theta

FIRM = {"value": 100, "barrier": 60, "sigma": 0.25, "rate": 0.05}
SURVIVAL, EXACT = partial(cp.BlackCox(**FIRM).survival, 5), formulas.black_cox_survival(**FIRM, maturity=5)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    matplotlib.pyplot.close("all")


@pytest.mark.parametrize(
    "start", [{"domain": (0, 0.9)}, {"domain": (0, 0.9), "nodes": 61}, {"grid": np.linspace(0, 0.9, 46)}]
)
def test_a_cut_stops_mattering_as_it_moves_out(start):
    study = cp.converge(SURVIVAL, cp.Method(steps=12, **start), 5, EXACT, refine="domain")
    assert study.errors[0] > 1e-3 and study.errors[-1] < 1e-7 and (np.diff(study.errors[:4]) < 0).all()
    assert study.plot().get_xlabel() == "width"


def test_listed_steps_and_given_nodes_are_refined_smoothly():
    method = cp.Method(grid=3 * np.linspace(0, 1, 31) ** 1.5, steps=5 * np.linspace(0, 1, 11) ** 2, scheme="tr-bdf2")
    study = cp.converge(SURVIVAL, method, 4, EXACT)
    assert study.orders[-1] == pytest.approx(2, abs=0.1) and [row["steps"] for row in study.rows] == [10, 20, 40, 80]
    assert len(json.loads(study.to_json())["settings"]["method"]["grid"][0]) == 31


def test_a_divergence_that_has_not_reached_the_start_is_noted():
    study = cp.converge(SURVIVAL, cp.Method(scheme=Theta(0.4), nodes=21, steps=20), 3, EXACT)
    assert "diverges" in study.notes[0]


def test_the_order_of_gamma():
    call = partial(cp.Merton(value=100, face=100, sigma=0.2, rate=0.05).equity, 1)
    study = cp.converge(call, cp.Method(scheme="tr-bdf2", nodes=41, steps=10), 4, norm.pdf(0.35) / 20, of="gamma")
    assert study.orders[-1] == pytest.approx(2, abs=0.1)


def test_a_free_boundary_converges_to_the_perpetual_puts():
    state = cp.State(start=1, drift=lambda s: 0.05 * s, diffusion=lambda s: 0.02 * s**2)
    problem = cp.Problem(state, floor=lambda s: np.maximum(1 - s, 0), discount=0.05)
    study = cp.converge(partial(cp.solve, problem), cp.Method(nodes=101), 5, 5 / 7, of="free_boundary")
    assert study.errors[-1] < min(study.errors[0] / 16, 1e-4)


def test_the_convergence_index_is_roaches():
    study = cp.converge(lambda method: 2 + 8 / method.steps, cp.Method(scheme="tr-bdf2", steps=8), 3)
    # The values are 3, 2.5 and 2.25: of order 1, where 2 is declared.
    assert study.gci == pytest.approx([3 * (0.5 / 2.5) / 3, 1.25 * (0.25 / 2.25) / 1])


def test_several_methods_share_a_figure_with_their_own_guides():
    methods = [cp.Method(stencil=stencil, nodes=41, steps=12) for stencil in ("upwind", "fitted", "compact")]
    found = cp.converge(SURVIVAL, methods, 3, EXACT, refine="space")
    assert [round(study.orders[-1]) for study in found.studies.values()] == [1, 2, 4]
    labels = [text.get_text() for text in found.plot().get_legend().get_texts()]
    assert labels == ["pade, upwind", "order 1", "pade, fitted", "order 2", "pade, compact", "order 4"]
    assert len(cp.work_precision(SURVIVAL, methods, 2, of="delta").plot().lines) == 3


def transport(method, drift=1.0):
    state = cp.State(start=0.5, drift=drift, diffusion=0.005, lower=cp.Dirichlet(0), upper=cp.Dirichlet(1))
    return cp.solve(cp.Problem(state, payoff=lambda x: np.sin(np.pi * x)), 1, method=method).value


def modes(scheme, stencil, steps, **given):
    method = cp.Method(grid=np.linspace(0, 1, 21), scheme=scheme, stencil=stencil, steps=steps)
    return cp.stability(partial(transport, **given), method)


def test_monotone_steps_are_the_known_ones():
    assert modes(Theta(1), "upwind", 3).monotone and not modes(Theta(1), "central", 3).monotone
    # An explicit step is monotone up to 1/(2·0.005/0.05² + 1/0.05) = 1/24.
    assert modes(Theta(0), "upwind", 25).monotone and not modes(Theta(0), "upwind", 23).monotone
    assert modes(Theta(1), "fitted", 3).transient_growth == 1


def test_eigenvalues_hide_the_growth_of_a_step_that_is_not_normal():
    """At a Courant number of 1.25 they lie inside the unit circle, and von Neumann's factor is 2·(24/16) − 1."""
    found = modes(Theta(0), "upwind", 16)
    step = 1.375 * np.eye(19, k=1) - 0.5 * np.eye(19) + 0.125 * np.eye(19, k=-1)
    assert found.radius == pytest.approx(abs(np.linalg.eigvals(step)).max(), rel=1e-6)
    norms = [np.linalg.norm(np.linalg.matrix_power(step, n), np.inf) for n in range(17)]
    assert found.transient_growth == pytest.approx(max(norms)) and max(norms) > 10 * found.radius**16


def test_any_scheme_has_a_spectrum_over_its_region():
    own = Scheme(lambda system, u, tau, dt: system.implicit(u + 0 * system.nodes, dt, tau + dt))
    for scheme in (own, Multistep([-1, 1], [0, 1]), Theta(1)):
        assert modes(scheme, "central", 10).radius == pytest.approx(modes("implicit-euler", "central", 10).radius)
    for scheme in (Theta(0.3), "bdf2"):
        assert modes(scheme, "central", 10).plot(kind="region").lines[-1].get_xdata().size == 19


def test_a_function_that_cannot_be_studied_is_named():
    method = cp.Method(nodes=21, steps=3)
    for function, cause in ((3, "function is"), (lambda: 1, "method="), (lambda method: 1.0, "solved nothing")):
        with pytest.raises(cp.InputError, match=cause):
            cp.stability(function, method)
    with pytest.raises(cp.InputError, match="domain or a grid"):
        cp.converge(SURVIVAL, method, refine="domain")


@pytest.mark.parametrize(
    ("flags", "given"),
    [
        (["--scheme", "Theta(0.55)", "--stencil", "upwind"], {"scheme": Theta(0.55), "stencil": "upwind"}),
        (["--scheme", "Multistep([1/3, -4/3, 1], [0, 0, 2/3])"], {"scheme": Multistep([1, -4, 3], [0, 0, 2])}),
        (
            ["--stencil", "Stencil(first=[0, 1])", "--domain", "[0, 3]", "--scheme", "pade"],
            {"stencil": cp.Stencil([0, 1]), "domain": (0, 3)},
        ),
    ],
)
def test_the_command_reaches_the_choices(flags, given):
    model = [word for name, value in FIRM.items() for word in (f"--{name}", str(value))]
    sizes = ["--maturity", "5", "--nodes", "41", "--steps", "10", "--levels", "2", "--format", "json"]
    done = CliRunner().invoke(command, ["converge", "black-cox", *model, *sizes, *flags])
    value = SURVIVAL(method=cp.Method(nodes=41, steps=10, **given)).value
    assert done.exit_code == 0 and json.loads(done.output)["results"][0]["value"] == pytest.approx(value, abs=1e-12)
