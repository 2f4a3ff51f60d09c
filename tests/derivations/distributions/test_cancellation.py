"""Narrow distributions, huge shapes and large counts, where the plain formulas cancel."""

import mpmath
import numpy as np
import pytest
import scipy.stats
from mpmath import exp, log, loggamma, mpf

import symqueue as sq

pytestmark = pytest.mark.filterwarnings("error::symqueue.AccuracyWarning")


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(40):
        yield


def close(expected):
    return pytest.approx(float(expected), rel=1e-10, abs=0)


def gamma_density(shape, x):
    return exp((shape - 1) * log(x) - x - loggamma(shape))


def integral(function, start, step):
    """From `start` onward, for a function that falls by about a factor e in one `step`."""
    ends, size = [start + step * n for n in (0, 1, 3, 8, 20, 50)], function(start)
    rule = {"method": "gauss-legendre", "maxdegree": 3}
    return size * abs(mpmath.quad(lambda t: function(t) / size, ends, **rule))


def weibull_scv(shape):
    return mpmath.gamma(1 + 2 / mpf(shape)) / mpmath.gamma(1 + 1 / mpf(shape)) ** 2 - 1


@pytest.mark.parametrize(
    ("distribution", "scv"),
    [
        ("uniform(1000, 1000.001)", (0.001 / 2000.001) ** 2 / 3),
        ("lognormal(0, 1e-5)", np.expm1(1e-10)),
        ("lognormal(400, 1)", np.e - 1),
        ("gamma(1e12, 3)", 1e-12),
        ("erlang(20000, 3)", 1 / 20000),
        ("fit(2, 7e-5)", 7e-5),
        ("fit(2, 1e12)", 1e12),
        ("det(0.1)", 0),
        (sq.Empirical(1e9 + np.arange(3)), 2 / 3 / (1e9 + 1) ** 2),
        (scipy.stats.lognorm(1e-5), np.expm1(1e-10)),
        (scipy.stats.binom(1000, 0.999), 1 / 999_000),
    ],
)
def test_scv(distribution, scv):
    assert sq.law(distribution).scv() == close(scv)


@pytest.mark.parametrize("shape", [0.01, 2, 9.9, 10.1, 1e4, 1e9])
def test_scv_of_weibull(shape):
    assert sq.Weibull(shape, 3).scv() == close(weibull_scv(shape))


@pytest.mark.parametrize("shape", [4_999, 5_001, 10**6, 10**7, 10**15])
@pytest.mark.parametrize("deviations", [-30, -4.6, -2.1, -1.9, 0, 2.1, 4.6, 30])
def test_gamma_with_a_huge_shape(shape, deviations):
    x, side = round(shape + deviations * shape**0.5), 1 if deviations > 0 else -1
    step = side * shape**0.5 / max(abs(deviations), 1)
    tail = integral(lambda t: gamma_density(shape, t), mpf(x), step)
    below, above = (1 - tail, tail)[::side]
    gamma, fixed = sq.Gamma(shape, 1), sq.Deterministic(x)
    assert (gamma.cdf(x), gamma.sf(x)) == (close(below), close(above))
    assert gamma.pdf(x) == close(gamma_density(shape, mpf(x)))
    assert fixed.count(shape - 1, 1) == close(gamma_density(shape, mpf(x)))
    assert fixed.count_tail(shape, 1) == close(below)


def test_the_ends_of_gamma_with_a_huge_shape():
    gamma, times = sq.Gamma(1e7, 1), [0, 1e-290, 1, 1e290]
    assert gamma.cdf(times).tolist() == [0, 0, 0, 1]
    assert gamma.sf(times).tolist() == [1, 1, 1, 0]
    assert not gamma.pdf(times).any()


@pytest.mark.parametrize(
    ("distribution", "shape"),
    [("exp(1)", 1), ("erlang(3, 1)", 3), ("gamma(0.25, 1)", 0.25), ("gamma(1e12, 1)", 10**12)],
)
@pytest.mark.parametrize("k", [5_001, 10**9])
def test_large_counts_in_closed_form(distribution, shape, k):
    rate = mpf(k / shape)
    ways = loggamma(mpf(shape) + k) - loggamma(shape) - loggamma(k + 1)
    expected = exp(ways + k * log(rate) - (shape + k) * log(1 + rate))
    assert sq.law(distribution).count(k, float(rate)) == close(expected)


@pytest.mark.parametrize("k", [200, 10**5, 10**9])
def test_quadrature_finds_the_narrow_peak_of_a_large_count(k):
    rates = k * np.array([1.7, 40])
    geometric = [(1 + 1 / mpf(rate)) ** -k for rate in rates]
    exponential = sq.Weibull(1, 1)
    assert exponential.count_tail(k, rates).tolist() == list(map(close, geometric))
    assert exponential.count(k, rates).tolist() == list(map(close, geometric / (1 + rates)))
    assert sq.Uniform(0, 1).count(k, 40 * k) == close(1 / (40 * k))


def test_quantiles_of_atoms_at_ties_and_in_the_tail():
    ranks = np.array([1, 300_000, 500_000, 900_000, 999_999])
    sample = sq.Empirical(np.arange(1, 1_000_001))
    assert sample.quantile(ranks / 1e6).tolist() == ranks.tolist()
    # The tail is 2**-k beyond k.
    assert sq.law(scipy.stats.geom(0.5)).quantile(1 - 3 * 2.0**-47) == 46


@pytest.mark.parametrize("large", [10**7, 10**9])
def test_a_race_of_few_phases_against_very_many(large):
    rate = mpf(4 / large)
    terms = (
        mpmath.binomial(large + j - 1, j) * rate**j / (1 + rate) ** (large + j) for j in (0, 1)
    )
    fewer = sum(terms)
    assert sq.Gamma(large, 1).count_tail(2, float(rate)) == close(1 - fewer)
    assert sq.Gamma(2, float(rate)).count_tail(large, 1) == close(fewer)


@pytest.mark.parametrize("service", ["lognormal(0, 1e-5)", "weibull(1e4, 1)"])
def test_many_digits_of_a_mean_over_a_narrow_density(service):
    model = sq.Alternating(service, "exp(1)")
    assert model.p_zero() == close(model.evaluate("p_zero", digits=12))
