"""The stationary kernels of `alternating` and `repairman`, compared three ways."""

import subprocess
import sys

import mpmath
import numpy as np
import pytest
import scipy.stats
import sympy

import symqueue as sq
from reference import vlasiou_adan
from reference.samples import TWO_STATIONS

MODELS = ["alternating", "repairman"]
OBSERVABLE = ["p_zero", "mean_wait", "throughput", "wait_cdf(0.5)", "wait_sf(1)", "wait_lst(2)"]
QUANTITIES = [*OBSERVABLE, "wait_pdf(0.3)", "wait_moment(3)", "wait_quantile(0.95)"]
TRANSFORMS = {
    "exp(3)": lambda s: 3 / (3 + s),
    "det(0.75)": lambda s: mpmath.exp(-0.75 * s),
    "gamma(2.5, 4)": lambda s: (1 + s / 4) ** -2.5,
    "uniform(0, 2)": lambda s: -mpmath.expm1(-2 * s) / (2 * s),
}


def close(expected, rel=1e-12):
    return pytest.approx(np.array(expected, dtype=float), rel=rel, abs=0)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("given", TWO_STATIONS, ids=lambda given: given["preparation"])
def test_kernels_match_the_derivation_at_50_digits(name, given):
    model = sq.load(name, **given)
    for quantity in [*QUANTITIES, "transition_matrix"]:
        assert model.evaluate(quantity) == close(model.evaluate(quantity, digits=50)), quantity


@pytest.mark.parametrize("name", MODELS)
def test_kernels_match_the_lambdified_closed_form(name):
    lam, mu = sympy.symbols("lam mu")
    formula = sq.load(name, service=sq.Exponential(lam), preparation=sq.Erlang(3, mu))
    exact = sympy.lambdify((lam, mu), formula.symbolic.mean_wait(), "mpmath")
    rates = np.logspace(-8, 8, 9)
    kernel = sq.load(name, service=sq.Exponential(rates[:, None]), preparation=sq.Erlang(3, rates))
    with mpmath.workdps(50):
        expected = [[exact(mpmath.mpf(a), mpmath.mpf(b)) for b in rates] for a in rates]
    assert kernel.mean_wait() == close(expected)


@pytest.mark.parametrize("service", TRANSFORMS)
@pytest.mark.parametrize("n", [1, 2, 6])
def test_kernels_match_the_paper(service, n):
    with mpmath.workdps(40):
        p_zero, density = vlasiou_adan.alternating(TRANSFORMS[service], n, mpmath.mpf(5))
        moves, cdf = vlasiou_adan.repairman(TRANSFORMS[service], n, mpmath.mpf(5))
    alternating, repairman = (
        sq.load(x, service=service, preparation=sq.Erlang(n, 5)) for x in MODELS
    )
    assert alternating.p_zero() == close(p_zero, 1e-10)
    assert alternating.wait_pdf(0.4) == close(density(0.4), 1e-10)
    assert repairman.transition_matrix() == close(moves.tolist(), 1e-10)
    assert repairman.wait_cdf(0.4) == close(cdf(0.4), 1e-10)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("given", TWO_STATIONS, ids=lambda given: given["preparation"])
def test_kernels_match_simulation(name, given):
    model = sq.load(name, **given)
    estimates = sq.simulate(model, OBSERVABLE, seed=7, length=100_000, confidence=0.9999)
    for quantity in OBSERVABLE:
        assert model.evaluate(quantity) in estimates[quantity], quantity


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize(
    "service",
    ["det(0.4)", "lognormal(-1, 1)", "weibull(0.7, 0.5)", "fit(0.5, 0.3)", "fit(0.5, 4)"],
)
def test_one_distribution_written_three_ways_gives_one_answer(name, service):
    ways = [
        "erlang(3, 2)",
        "mixed_erlang([0, 0, 1], 2)",
        "ph([1, 0, 0], [[-2, 2, 0], [0, -2, 2], [0, 0, -2]])",
    ]
    first, *others = (
        sq.load(name, service=service, preparation=distribution) for distribution in ways
    )
    for other in others:
        assert [*map(other.evaluate, QUANTITIES)] == close(
            [*map(first.evaluate, QUANTITIES)], 1e-10
        )


def test_sizes_and_fits_broadcast():
    phases, scvs = np.array([1, 4, 2]), np.array([[0.2], [1], [0.45], [3]])
    together = sq.Alternating(sq.Fitted(1, scvs), sq.Erlang(phases, 2)).wait_cdf(0.5)
    apart = [
        [sq.Alternating(sq.Fitted(1, scv), sq.Erlang(n, 2)).wait_cdf(0.5) for n in phases]
        for (scv,) in scvs
    ]
    assert together == close(apart)


def test_scipy_distributions_agree_with_the_named_ones():
    frozen = sq.Alternating(scipy.stats.lognorm(0.5, scale=2), sq.Erlang(4, 2))
    named = sq.Alternating(sq.LogNormal(np.log(2), 0.5), sq.Erlang(4, 2))
    assert frozen.throughput() == close(named.throughput(), 1e-10)


def test_a_distribution_that_is_not_phase_type_is_refused_with_its_fit():
    with pytest.raises(sq.InputError, match=r"use preparation=fit\(1, 0.333333\)"):
        sq.Repairman(sq.Exponential(1), sq.Uniform(0, 2)).transition_matrix()
    with pytest.raises(sq.InputError, match=r"use preparation=fit\(1, 0.333333\)"):
        sq.Repairman(sq.Exponential(1), sq.Uniform(0, 2)).symbolic.transition_matrix()


@pytest.mark.parametrize("preparation", ["erlang(2, 2)", "hyperexp([0.5, 0.5], [2, 3])"])
def test_a_divergent_transform_is_refused(preparation):
    model = sq.load("alternating", service="exp(1)", preparation=preparation)
    assert model.wait_lst(-1) == close(model.symbolic.wait_lst(-1))
    with pytest.raises(sq.InputError, match="diverges"):
        model.wait_lst(-2.5)


def test_results_come_in_the_callers_symbols():
    lam, mu = sympy.symbols("lambda mu")
    wait = sq.Alternating(sq.Exponential(lam), sq.Exponential(mu)).symbolic.mean_wait()
    assert wait == 2 * lam / (mu * (3 * lam + 2 * mu))


def test_small_numeric_work_loads_neither_sympy_nor_numba():
    program = (
        "import sys, numpy, symqueue as sq;"
        "sq.Alternating(sq.Deterministic(10), sq.Erlang(5, numpy.arange(1, 999))).mean_wait();"
        "print(sorted({'sympy', 'numba', 'lark', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True) == "[]\n"
