"""Zero prices by rating, from coupon bonds."""

import numpy as np
import pytest

import creditpde as cp


def test_a_chains_own_bonds_give_back_its_premia():
    chain, premia = cp.RatingChain.from_matrix([[0.9, 0.08, 0.02], [0.1, 0.8, 0.1], [0, 0, 1]]), [[1.5, 1.2], [2, 0.9]]
    truth, labels = cp.JarrowLandoTurnbull(chain=chain, rate=0.03, premia=premia, times=[1, 2]), chain.labels[:-1]
    bonds = [(rating, t, 0.03 + 0.02 * t) for rating in labels for t in (1, 2)]
    prices = [
        truth.rated(rating).price(cp.CouponBond(t, coupon, frequency=1, recovery=cp.Treasury(0.4)), tol=1e-10).value
        for rating, t, coupon in bonds
    ]
    columns = dict(zip(("ratings", "maturities", "coupons"), zip(*bonds, strict=True), strict=True))
    zeros = cp.strip_zeros(**columns, prices=prices, buckets=[1, 2], labels=labels, frequency=1)
    found = cp.JarrowLandoTurnbull.bootstrap(chain, zeros.maturities, prices=zeros.prices, recovery=0.4, rate=0.03)
    assert np.array(found.premia) == pytest.approx(np.array(premia), abs=1e-6)
    assert found.real_world().rated(labels[1]).default_probability(1).value == pytest.approx(0.1, abs=1e-6)


def test_buckets_average_by_market_value_and_say_what_is_odd():
    with pytest.warns(cp.ModelWarning):
        zeros = cp.strip_zeros(
            ratings=["A", "A", "B", "B"],
            maturities=[2.8, 3.3, 1.2, 9],
            coupons=[0.02, 0.09, 0.05, 0.05],
            yields=[0.04, 0.08, 0.045, 0.2],
            market_values=[3, 1, 1, 1],
            buckets=[1, 3],
            labels=["A", "B"],
        )
    assert zeros.prices == pytest.approx(np.array([1.025, 1.0225]) ** np.array([[-2], [-6]]))
    assert zeros.counts.tolist() == [[0, 1], [2, 0]]
    assert [note.rpartition(": ")[2] for note in zeros.notes] == [
        "1 bonds that end after 4 years are left out",
        "A at 1, B at 3",
        "B at 1, B at 3",
    ]


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"ratings": ["C"]}, "a rating is 'C'"),
        ({"prices": [98]}, "prices.0. is 98"),
        ({"labels": ["A", "B"]}, "rated B"),
    ],
)
def test_faults_are_named(change, cause):
    given = {"ratings": ["A"], "maturities": [1], "coupons": [0.05], "prices": [0.98], "buckets": [1], "labels": ["A"]}
    with pytest.raises(cp.InputError, match=cause):
        cp.strip_zeros(**given | change)
