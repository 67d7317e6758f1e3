import math

import numpy as np
import pytest
from scipy.linalg import expm
from support import assert_agree, assert_honest

import creditpde as cp
from creditpde import formulas

CHAIN = cp.RatingChain.example()
MODEL = cp.JarrowLandoTurnbull(chain=CHAIN, rating="BB", rate=0.05)


def random_generator(random, spread):
    size = random.integers(2, 12)
    moves = 10 ** random.uniform(-3, spread, (size, size)) * (random.random((size, size)) < 0.6) * (1 - np.eye(size))
    moves[-1] = 0
    return moves - np.diag(moves.sum(axis=1))


def test_distances_of_israel_rosenthal_and_wei_2001():
    found = {method: cp.RatingChain.example(method).embedding for method in ("diagonal", "weighted", "jlt")}
    assert [found[m].distance for m in ("diagonal", "weighted")] == pytest.approx([0.002736, 0.002686], abs=5e-7)
    # Their figure leaves the matrix's rounding in, so the rows of that generator do not quite sum to 0.
    assert found["jlt"].distance == pytest.approx(0.116477, abs=5e-5)
    assert cp.RatingChain.example("jlt").generator[0, :5] == pytest.approx(
        [-0.1154, 0.1019, 0.0083, 0.002, 0.0031], abs=8e-5
    )
    assert found["jlt"].exists is False and "AAA can reach" in found["jlt"].reasons[0]


def test_the_generator_of_pfeuffer_2017():
    """Standard & Poor's counts for 2000 and their generator in thousandths, from the ctmcd package."""
    counts = [
        [208, 22, 2, 0, 0, 0, 0, 0],
        [5, 777, 67, 4, 0, 0, 0, 0],
        [0, 55, 1428, 135, 6, 1, 6, 4],
        [1, 6, 65, 1514, 66, 9, 3, 6],
        [0, 4, 1, 40, 886, 75, 9, 3],
        [0, 5, 3, 6, 48, 793, 47, 53],
        [0, 0, 0, 0, 1, 13, 77, 19],
    ]
    published = [
        [-110, 105, 5, 0, 0, 0, 0, 0],
        [6, -96, 88, 1, 0, 0, 0, 0],
        [0, 38, -139, 93, 2, 0, 5, 2],
        [1, 3, 44, -101, 44, 4, 2, 3],
        [0, 4, 0, 44, -143, 86, 8, 0],
        [0, 6, 3, 6, 59, -193, 64, 55],
        [0, 0, 0, 0, 7, 155, -363, 201],
    ]
    assert np.abs(1000 * cp.RatingChain.from_matrix(counts).generator[:7] - published).max() <= 0.5


@pytest.mark.parametrize("method", ["diagonal", "weighted", "quasi-optimisation"])
def test_an_exact_generator_is_recovered(method):
    chain = cp.RatingChain.from_matrix(formulas.chain_transition(CHAIN.generator, 0.5), method, horizon=0.5)
    assert chain.embedding.exists and np.abs(chain.generator - CHAIN.generator).max() < 1e-12


@pytest.mark.parametrize("seed", range(30))
def test_properties_of_random_and_stiff_chains(seed):
    random = np.random.default_rng(seed)
    generator = random_generator(random, 3 if seed % 2 else 0)
    chain, (s, t), tol = cp.RatingChain(generator=generator), random.uniform(0.01, 10, 2), 10 ** random.uniform(-10, -5)
    found = chain.transition([s, t, s + t], tol=tol)
    exact = [formulas.chain_transition(generator, time) for time in (s, t, s + t)]
    assert_honest(found, exact, tol, slack=2e-12)
    assert_honest(chain.transition([s, t, s + t], tol=tol, equation="backward"), exact, tol, slack=2e-12)
    assert found.value.min() >= 0 and np.abs(found.value.sum(axis=2) - 1).max() < 1e-11
    assert np.abs(found.value[0] @ found.value[1] - found.value[2]).max() < 1e-11


def test_generators_that_change():
    other = CHAIN.generator * np.linspace(2, 0.5, 8)[:, None]
    stepped = cp.RatingChain(generator=[CHAIN.generator, other], dates=[2])
    exact = formulas.chain_transition(CHAIN.generator, 1) @ formulas.chain_transition(other, 3)
    scaled = cp.RatingChain(generator=lambda t: CHAIN.generator * (1 + math.sin(t)))
    turning = cp.RatingChain(generator=lambda t: CHAIN.generator + other * math.sin(t) ** 2)
    for equation in ("forward", "backward"):
        assert_honest(stepped.transition(5, start=1, equation=equation, tol=1e-10), exact, 1e-10)
        found = scaled.transition(5, equation=equation, tol=1e-9)
        assert_honest(found, formulas.chain_transition(CHAIN.generator, 6 - math.cos(5)), 1e-9)
    assert_agree(turning.transition(7, tol=1e-9), turning.transition(7, equation="backward", tol=1e-9))


@pytest.mark.parametrize(("scheme", "order"), [("implicit-euler", 1), ("crank-nicolson", 2)])
def test_a_fixed_method_has_its_order(scheme, order):
    exact = formulas.chain_transition(CHAIN.generator, 5)
    errors = [abs(CHAIN.transition(5, method=cp.Method(scheme=scheme, steps=n)).value - exact).max() for n in (80, 160)]
    assert math.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.1)


def test_the_two_period_example_of_the_lecture_notes():
    chain = cp.RatingChain.from_matrix([[0.9, 0.05, 0.05], [0.1, 0.8, 0.1], [0, 0, 1]], "discrete")
    curve = cp.Curve.from_discounts([1, 2], [1 / 1.08, 1 / 1.09**2])
    prices = np.array([[1 / 1.09, 1 / 1.10], [1 / 1.105**2, 1 / 1.12**2]])
    model = cp.JarrowLandoTurnbull.bootstrap(chain, [1, 2], prices=prices, recovery=0.4, rate=curve)
    assert np.ravel(model.premia) == pytest.approx([0.30581, 0.30303, 0.59263, 0.60559], abs=6e-6)
    for k, rating in enumerate(chain.labels[:2]):
        found = model.rated(rating).price(cp.ZeroBond([1, 2], recovery=cp.Treasury(0.4)))
        assert found.value == pytest.approx(prices[:, k], abs=1e-12)


@pytest.mark.parametrize("variant", ["jlt", "kijima-komoribayashi"])
@pytest.mark.parametrize("method", ["discrete", "diagonal"])
def test_premia_are_recovered_from_their_own_prices(method, variant):
    chain = cp.RatingChain.from_matrix([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]], method)
    premia = [[0.99, 0.97], [0.95, 0.9], [0.9, 0.98]]
    truth = cp.JarrowLandoTurnbull(chain=chain, premia=premia, times=[1, 2, 3], rate=0.03, variant=variant)
    bond = cp.ZeroBond([1, 2, 3], recovery=cp.Treasury(0.4))
    prices = np.array([truth.rated(rating).price(bond, tol=1e-11).value for rating in chain.labels[:2]]).T
    fitted = cp.JarrowLandoTurnbull.bootstrap(chain, [1, 2, 3], prices=prices, recovery=0.4, rate=0.03, variant=variant)
    assert np.abs(np.array(fitted.premia) - premia).max() < 1e-7


def test_real_data_defeats_exact_premia_and_a_bounded_fit_reports_its_errors():
    quotes = {"spreads": [[0.003, 0.004, 0.006, 0.01, 0.025, 0.045, 0.09]] * 3, "recovery": 0.4, "rate": 0.05}
    with pytest.raises(cp.InputError, match=r"rating AAA has no defaults.*maturity 1.*bounds"):
        cp.JarrowLandoTurnbull.bootstrap(cp.RatingChain.example("discrete"), [1, 2, 3], **quotes)
    with pytest.raises(cp.InputError, match=r"rating \w+.*maturity"):
        cp.JarrowLandoTurnbull.bootstrap(CHAIN, [1, 2, 3], **quotes)
    model = cp.JarrowLandoTurnbull.bootstrap(CHAIN, [1, 2, 3], **quotes, bounds=(0.1, 5))
    price = model.rated("AAA").price(cp.ZeroBond(3, recovery=cp.Treasury(0.4)), tol=1e-9).value
    assert model.pricing_errors[2, 0] == pytest.approx(price - math.exp(-0.053 * 3), abs=1e-9)
    assert np.min(model.premia) >= 0.1 and np.max(model.premia) <= 5


def test_bonds_against_the_matrix_exponential():
    rows = np.array([formulas.chain_transition(CHAIN.generator, t)[4] for t in (1, 2, 3)])
    discounts = np.exp(-0.05 * np.arange(1, 4))
    coupons = 0.06 + np.array([0, 0, 0, 0, 0.01, 0.01, 0.03])
    exact = discounts @ rows[:, :7] @ coupons + discounts[-1] * (1 - rows[-1, -1])
    bond = cp.RatedBond(3, 0.06, frequency=1, step_up={"BB": 0.01, "CCC": 0.03})
    assert_honest(MODEL.price(bond, tol=1e-9), exact, 1e-9)
    assert_honest(MODEL.survival([1, 2, 3], tol=1e-9), 1 - rows[:, -1], 1e-9)


def test_a_downgrade_put_against_stopping_at_the_first_downgrade():
    from scipy.linalg import expm

    # A put far above the bond's value is used at once, so B and CCC become absorbing and worth its price.
    system = CHAIN.generator[:7, :7] - 0.05 * np.eye(7)
    system[5:] = 0
    exact = expm(3 * system)[4] @ [1, 1, 1, 1, 1, 1.5, 1.5]
    assert_honest(MODEL.price(cp.RatedBond(3, 0.0, put_below="B", put_price=1.5)), exact, 1e-6)


def test_a_chain_scaled_by_a_cir_factor_against_landos_formula():
    factor = cp.CIR(1.0, 0.5, 1.2, 0.4)
    values, vectors = map(np.real, np.linalg.eig(CHAIN.generator[:7, :7]))
    bonds = [formulas.cir_bond(rate=cp.CIR(-v, 0.5, -1.2 * v, 0.4 * (-v) ** 0.5), maturity=5) for v in values]
    exact = (vectors * bonds @ np.linalg.inv(vectors)).sum(axis=1)[4]
    model = cp.JarrowLandoTurnbull(chain=CHAIN, rating="BB", factor=factor, intensity=lambda x: x)
    assert_honest(model.survival(5, tol=1e-8), exact, 1e-8)


def test_a_stochastic_rate_that_drives_nothing_factors_out():
    rate = {"initial": 0.04, "kappa": 1.0, "theta": 0.06, "sigma": 0.03}
    model = cp.JarrowLandoTurnbull(
        chain=CHAIN, rating="BB", rate=cp.Vasicek(**rate), recovery_factor=lambda r: 0.5 + 0 * r
    )
    lost = formulas.chain_transition(CHAIN.generator, 5)[4, -1]
    exact = formulas.vasicek_bond(rate=model.rate, maturity=5) * (1 - 0.8 * lost)
    assert_honest(model.price(cp.ZeroBond(5, recovery=cp.Treasury(0.4))), exact, 1e-6)


def test_the_spread_at_maturity_0_is_its_limit():
    spreads = CHAIN.spread([0, 1e-5], recovery=0.4).value
    assert spreads[0] == pytest.approx(spreads[1], abs=1e-6)


def test_bad_input():
    with pytest.raises(cp.InputError, match=r"sums to 1.*from_matrix"):
        cp.RatingChain(generator=np.eye(3))
    with pytest.raises(cp.InputError, match="no multiple"):
        cp.RatingChain.example("discrete").transition(1.5)
    with pytest.raises(cp.InputError, match="rating is 'XX'"):
        MODEL.rated("XX")


def test_the_short_spread_counts_the_recovery_factor():
    model = cp.JarrowLandoTurnbull(chain=CHAIN, rating="BB", rate=cp.Vasicek(0.04, 1, 0.06, 0.01), recovery_factor=0.5)
    rate = CHAIN.generator[CHAIN.labels.index("BB"), -1]
    assert model.spread(0, recovery=cp.Treasury(0.4)).value == pytest.approx(0.8 * rate, rel=1e-12)


@pytest.mark.parametrize("size", [2, 5, 8, 9, 30])
@pytest.mark.parametrize("wave", [math.sin, np.sin, lambda t: np.sin(np.max(t)) + 0 * t])
def test_a_scaled_generator_of_any_size_whether_or_not_it_takes_arrays(size, wave):
    """The last wave takes arrays but is wrong for them, and would hide the narrow peak from the search."""
    moves = np.random.default_rng(size).uniform(0, 1 / size, (size, size)) * (1 - np.eye(size))
    moves[-1] = 0
    base = moves - np.diag(moves.sum(axis=1))

    def generator(t):
        return base * (1 + wave(t) + np.exp(-((wave(t / 4 - 0.8) / 0.002) ** 2)))

    found = cp.RatingChain(generator=generator).transition(6, tol=1e-9)
    peak = 4 * 0.002 * math.sqrt(math.pi) * (1 + 0.002**2 / 4)
    assert np.abs(found.value - expm(base * (7 - math.cos(6) + peak))).max() <= found.error.max() <= 1e-9
