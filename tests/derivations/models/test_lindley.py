"""The kernels of `lindley`, compared three ways and where floating point is tried hardest."""

from math import comb

import numpy as np
import pytest
import scipy.special
import sympy

import symqueue as sq
from reference import vlasiou_zwart as paper
from reference.samples import SAMPLES

OBSERVABLE = [
    "p_zero",
    "mean_wait",
    "wait_cdf(0.5)",
    "wait_lst(2)",
    "nth_wait_cdf(4, 0.5)",
    "nth_wait_sf(2, 0)",
    "nth_mean_wait(6)",
    "cycle_pmf(1)",
    "cycle_pmf(3)",
    "mean_cycle",
]
SERIES = ["cycle_pgf(1e-9)", "cycle_pgf(0.75)", "wait_sf_series(0.75, 1)"]
each_sample = pytest.mark.parametrize("given", SAMPLES["lindley"], ids=lambda x: x["interarrival"])


def close(expected, rel=1e-10):
    return pytest.approx(float(expected), rel=rel, abs=0)


@each_sample
def test_kernels_match_the_derivation_at_50_digits(given):
    model = sq.load("lindley", **given)
    for quantity in [*OBSERVABLE, *SERIES, "load", "wait_quantile(0.99)", "wait_moment(3)"]:
        assert model.evaluate(quantity) == close(model.evaluate(quantity, digits=50)), quantity


@pytest.mark.parametrize("interarrival", ["erlang(2, 4)", "det(0.5)", "lognormal(-1, 1)"])
def test_kernels_match_simulation(interarrival):
    model = sq.Lindley(interarrival, 4)
    estimates = sq.simulate(model, OBSERVABLE, seed=2, length=100_000, confidence=0.99999)
    for quantity in OBSERVABLE:
        assert model.evaluate(quantity) in estimates[quantity], quantity


@pytest.mark.parametrize("mu", [1, 4])
def test_customers_match_the_queue_in_continuous_time_at_any_load(mu):
    model, moves = sq.Lindley(sq.Erlang(2, 4), mu), paper.arrivals_chain(2, 4, mu, 12)
    found = np.linalg.matrix_power(moves, 8)[0]
    assert model.nth_wait_sf(9, 0.7) == close(
        found[1:] @ scipy.special.gammaincc(np.arange(1, 12), 0.7 * mu)
    )
    assert model.nth_mean_wait(9) == close(found @ np.arange(12) / mu)
    assert model.cycle_pmf(4) == close(moves[0, 1:] @ moves[1:, 1:] @ moves[1:, 1:] @ moves[1:, 0])
    assert (model.nth_wait_cdf(1, 0), model.nth_mean_wait(1), model.cycle_pmf(0)) == (1, 0, 0)


@pytest.mark.parametrize("n", [1, 2, 10, 1500])
def test_the_busy_cycle_of_the_markovian_queue(n):
    load = sympy.Rational(1, 3)
    expected = comb(2 * n - 1, n) * load ** (n - 1) / (1 + load) ** (2 * n - 1) / (2 * n - 1)
    assert sq.Lindley(sq.Exponential(1), 3).cycle_pmf(n) == close(expected)


@pytest.mark.parametrize("interarrival", ["det(0.25)", "uniform(0, 2)"])
def test_the_series_sum_their_terms(interarrival):
    model, n = sq.Lindley(interarrival, 2), np.arange(45)
    assert model.wait_sf_series(0.5, 0.3) == close(0.5**n @ model.nth_wait_sf(n + 1, 0.3))
    assert model.cycle_pgf(0.5) == close(0.5**n @ model.cycle_pmf(n))


def test_the_markovian_queue_has_closed_forms():
    lam, mu = sympy.symbols("lam mu", positive=True)
    wait = sq.Lindley(sq.Exponential(lam), mu).symbolic.mean_wait()
    assert sympy.cancel(wait - lam / (mu * (mu - lam))) == 0


@pytest.mark.parametrize("lam", [2, 3])
def test_an_overloaded_queue_has_no_steady_state(lam):
    with pytest.raises(sq.OverloadError, match=f"the load is {lam / 2:g}"):
        sq.Lindley(sq.Exponential(lam), 2).mean_wait()


@pytest.mark.parametrize(
    ("quantity", "message"),
    [("nth_wait_cdf(1000000, 1)", "only 5,000 customers"), ("cycle_pgf(1)", "r below 1")],
)
def test_bad_arguments_are_refused(quantity, message):
    with pytest.raises(sq.InputError, match=message):
        sq.Lindley("exp(1)", 2).evaluate(quantity)


@pytest.mark.parametrize(
    ("interarrival", "mu"),
    [
        ("exp(0.9999)", "1"),
        ("det(1.0001)", "1"),
        ("erlang(1000, 999.9)", "1"),
        ("gamma(0.01, 0.009999)", "1"),
        ("exp(1e-8)", "1e8"),
        ("exp(0.9999e-8)", "1e-8"),
        ("det(460)", "1"),  # the mean wait is near 1e-200
        ("hyperexp([0.5, 0.5], [1e-8, 1e8])", "1"),
    ],
)
def test_extreme_rates_and_loads(interarrival, mu):
    model = sq.load("lindley", interarrival=interarrival, mu=mu)
    tails = ["wait_sf(1e-7)", "wait_lst(0)", "wait_lst(1e-12)", "nth_wait_sf(3, 1e-6)"]
    for quantity in ["p_zero", "mean_wait", "nth_mean_wait(5)", *tails, *SERIES[:2]]:
        assert model.evaluate(quantity) == close(model.evaluate(quantity, digits=20)), quantity
