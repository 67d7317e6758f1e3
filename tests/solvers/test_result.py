"""A result is indexed, combined, tabulated and drawn as an array with errors."""

import operator
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import assert_honest

import creditpde as cp
from creditpde import formulas

FIRM = {"value": 100, "barrier": 60, "sigma": 0.25, "rate": 0.05}
TIMES = [5, 1, 10]
TRUTH = np.array([formulas.black_cox_survival(**FIRM, maturity=time) for time in TIMES])
OPERATORS = [operator.add, operator.sub, operator.mul, operator.truediv, operator.pow, operator.matmul]


@pytest.fixture(scope="module")
def survival():
    return cp.BlackCox(**FIRM).survival(TIMES, tol=1e-8)


def test_parts_are_results_with_their_own_maturities(survival):
    assert len(survival) == 3
    assert [type(part.value) for part in survival] == [float] * 3
    for key in (0, -1, slice(1, None), [2, 0], TRUTH > 0.6, Ellipsis):
        assert_honest(survival[key], TRUTH[key], 1e-8)
    assert list(survival[TRUTH > 0.6].to_pandas().index) == [5, 1]
    assert survival[1].diagnostics.solves
    with pytest.raises(IndexError):
        survival[3]
    with pytest.raises(cp.CreditPDEError, match="computed from other results"):
        _ = survival[1].solution


def test_one_value_has_no_length_and_no_curve(survival):
    one = survival[0]
    assert one and f"{one:.4f}" == "0.6926" and round(one, 2) == 0.69 and 0.6 < one <= 0.7
    assert one.to_pandas().shape == (1, 2)
    for use in (len, list, operator.itemgetter(0)):
        with pytest.raises(TypeError, match="holds one value"):
            use(one)
    with pytest.raises(cp.InputError, match="list of maturities"):
        one.plot()


@pytest.mark.parametrize("operation", OPERATORS)
def test_the_error_of_an_operation_covers_every_truth_and_is_sharp(operation):
    rng = np.random.default_rng(1)
    for _ in range(50):
        values, errors = rng.uniform(0.5, 3, (2, 4)), rng.uniform(0, 0.2, (2, 4))
        values[1] *= rng.choice([-1, 1])
        found = operation(*map(cp.Result, values, errors))
        corners = [operation(*(values + errors * rng.choice([-1, 1], (2, 4)))) for _ in range(200)]
        worst = np.abs(np.array(corners) - found.value).max(axis=0)
        assert np.all(worst - 1e-14 <= found.error) and np.all(found.error <= 1.5 * worst)


@pytest.mark.parametrize("operation", OPERATORS[:-1])
@pytest.mark.parametrize("other", [2, 0.5, np.float64(3), np.array([1.0, 2, 3]), [1, 2, 3]])
def test_numbers_and_arrays_work_on_either_side(survival, operation, other):
    assert_honest(operation(survival, other), operation(TRUTH, np.array(other)), 1e-6)
    assert_honest(found := operation(other, survival), operation(np.array(other), TRUTH), 1e-6)
    assert list(found.to_pandas().index) == TIMES


def test_sums_signs_and_lists_of_results_carry_their_errors(survival):
    assert sum(survival).error >= survival.error.sum()
    assert_honest(abs(-survival), TRUTH, 1e-8)
    assert np.all((survival - list(survival)).error >= 2 * survival.error)
    assert (survival[1:] / survival[:-1]).to_pandas().index.name == "axis 0"
    with pytest.raises(TypeError):
        survival + "1"


def test_a_range_that_holds_a_pole_has_an_infinite_error():
    near_zero = cp.Result(1e-9, 1e-8)
    assert (1 / near_zero).error == (near_zero**-2).error == (cp.Result(np.inf) * 0).error == np.inf
    assert (near_zero**0.5).error == pytest.approx(1.1e-8**0.5 - 1e-9**0.5)


def test_numpy_sees_the_value(survival):
    assert type(np.log(survival)) is type(np.asarray(survival)) is type(np.abs(survival - TRUTH)) is np.ndarray
    assert abs(TRUTH - survival).max() < 1e-8 and np.allclose(survival, TRUTH) and np.all(survival < TRUTH + 1e-8)
    total = alias = np.zeros(3)
    total += survival
    assert total is alias and alias.tolist() == survival.tolist()


def test_a_result_serves_as_an_argument(survival):
    assert cp.Quotes(TIMES, 1 - survival, "default").values[0] == pytest.approx(1 - TRUTH[1])
    assert cp.Face(survival[0]).fraction == survival.value[0]


def test_the_axes_are_named_for_every_kind_of_call():
    firm, chain = cp.BlackCox(**FIRM), cp.RatingChain.from_matrix("from,A,B,D\nA,90,8,2\nB,10,80,10\n")
    problem = cp.Problem(cp.State(start=1, diffusion=0.1, lower=cp.Dirichlet(0)), payoff=1)
    system = cp.System([problem] * 2, [[-1, 1], [1, -1]])
    for result, names, last in [
        (firm.price(cp.ZeroBond([1, 2])), ["maturity"], 2),
        (firm.par_spread(np.array([1, 2])), ["maturity"], 2),
        (firm.legs(cp.CDS([1, 2])).annuity, ["maturity"], 2),
        (cp.sensitivity(firm, "sigma", "survival", [1, 2]), ["maturity"], 2),
        (firm.density(1, [80, 90]), ["state"], 90),
        (firm.survival(1).solution([80, 90]), ["state"], 90),
        (cp.solve(problem, [1, 2], at=[0.5, 1, 2]), ["maturity", "state"], (2, 2)),
        (cp.solve(problem, [1, 2], at=[0.5, 1, 2])[:, 1], ["maturity"], 2),
        (cp.solve(system, [1, 2]), ["maturity", "component"], (2, 1)),
        (cp.solve(system, 1).solution([1, 1.5]), ["state", "component"], (1.5, 1)),
        (chain.survival([1, 2]), ["maturity", "rating"], (2, "B")),
        (chain.transition(1), ["from", "to"], ("D", "D")),
        (cp.g_a(0.5, [1, 2]), ["y"], 2),
    ]:
        table = pickle.loads(pickle.dumps(result)).to_pandas()
        assert (list(table.index.names), table.index[-1]) == (names, last)
        assert table["value"].tolist() == result.value.ravel().tolist()


def test_the_plot_runs_in_order_of_maturity(survival):
    ax = survival.plot(label="firm")
    assert ax.lines[0].get_xydata().tolist() == sorted(map(list, zip(TIMES, survival.value, strict=True)))
    assert (ax.get_xlabel(), ax.get_ylabel(), ax.lines[0].get_label()) == ("maturity (years)", "survival", "firm")
    assert len(cp.RatingChain.example().spread([1, 2]).plot(ax).lines) == 8
    plt.close("all")


def test_a_notebook_shows_the_digits_that_the_error_justifies():
    assert "<td>0.12346</td><td>1.1e-04</td>" in cp.Result(0.123456789, 1e-4)._repr_html_()
    long = cp.BlackCox(**FIRM).survival(np.arange(1, 101) / 10)._repr_html_()
    assert long.count("<tr>") == 32 and "<th>maturity</th><th>survival</th>" in long and "<td>10</td>" in long


def test_maturities_are_not_paired_with_ratings(survival):
    by_rating = cp.RatingChain(generator=np.c_[-0.1 * np.eye(4, 3), [0.1, 0.1, 0.1, 0]]).survival(TIMES)
    with pytest.raises(cp.InputError, match="pair each rating with a maturity"):
        by_rating / survival
    ratio = by_rating / survival[:, None]
    assert_honest(ratio[:, 2], np.exp(-0.1 * np.array(TIMES)) / TRUTH, 1e-5)
    assert ratio.to_pandas().index.names == ["maturity", "rating"]
    with pytest.raises(IndexError, match="to_pandas"):
        by_rating["A"]


def test_lists_make_a_result_of_arrays():
    assert_honest(2 * cp.Result([1, 2], [0.1, 0.2])[1], 4.39, 0.41)


def test_parts_of_a_call_keep_their_names_and_a_density_is_drawn_along_the_state(survival):
    firm = cp.BlackCox(**FIRM)
    assert "<th>annuity</th>" in firm.legs(cp.CDS([1, 2])).annuity._repr_html_()
    assert list(cp.risk_premium(survival, survival).to_pandas().index) == TIMES
    assert "differentiated" in firm.delta(cp.ZeroBond(5)).solution.quantity
    walk = cp.Problem(cp.State(start=0, diffusion=0.5))
    assert [line.get_label() for line in cp.density(walk, [1, 2], [-1, 0, 1]).plot().lines] == ["time 1", "time 2"]
    plt.close("all")
