"""The n-th wait, cycles and covariances of `alternating` and `repairman`, compared three ways."""

import mpmath
import numpy as np
import pytest
import scipy.signal
import scipy.special
import scipy.stats
import sympy

import symqueue as sq
from reference import vlasiou_zwart as paper
from reference.samples import TWO_STATIONS

MODELS = ["alternating", "repairman"]
OBSERVABLE = [
    "nth_wait_cdf(2, 0.5, 0.25)",
    "nth_wait_sf(5, 0.5, 1)",
    "nth_mean_wait(3, 0)",
    "nth_covariance(2, 1, 0.5)",
    "nth_covariance(3, 0, 0)",
    "cycle_pmf(1)",
    "cycle_pmf(3)",
    "mean_cycle",
    "covariance(0)",
    "covariance(2)",
    "correlation(1)",
]
PHASES = {
    "exp(2)": ([1], [[-2]]),
    "erlang(3, 2)": ([1, 0, 0], [[-2, 2, 0], [0, -2, 2], [0, 0, -2]]),
    "mixed_erlang([0.2, 0.3, 0.5], 2)": ([0.5, 0.3, 0.2], [[-2, 2, 0], [0, -2, 2], [0, 0, -2]]),
    "ph([0.6, 0.4], [[-3, 1], [0.5, -2]])": ([0.6, 0.4], [[-3, 1], [0.5, -2]]),
}
each_model = pytest.mark.parametrize("name", MODELS)
each_sample = pytest.mark.parametrize("given", TWO_STATIONS, ids=lambda x: x["preparation"])


def close(expected, rel=1e-10, abs=0):
    return pytest.approx(float(expected), rel=rel, abs=abs)


@each_model
@each_sample
def test_kernels_match_the_derivation_at_50_digits(name, given):
    model = sq.load(name, **given)
    own = ["covariance_bound(3)", "wait_cdf_series(-0.5, 1, 2)"] * (name == "alternating")
    for quantity in [*OBSERVABLE, "asymptotic_variance", "run_length(0.01, 0.95)", *own]:
        assert model.evaluate(quantity) == close(model.evaluate(quantity, digits=50)), quantity


@each_model
@each_sample
def test_kernels_match_simulation(name, given):
    model = sq.load(name, **given)
    estimates = sq.simulate(model, OBSERVABLE, seed=3, length=60_000, confidence=0.99999)
    for quantity in OBSERVABLE:
        assert model.evaluate(quantity) in estimates[quantity], quantity


@each_model
@pytest.mark.parametrize("preparation", PHASES)
def test_kernels_match_the_chain_in_continuous_time(name, preparation):
    model = sq.load(name, service="exp(3)", preparation=preparation)
    chain = paper.Stations(name == "repairman", 3, *PHASES[preparation])
    for n in (2, 3, 7):
        assert model.nth_wait_cdf(n, 0.4, 0.7) == close(chain.cdf(n, 0.4, 0.7))
        assert model.nth_mean_wait(n, 0.7) == close(chain.mean(n, 0.7))
        assert model.cycle_pmf(n - 1) == close(chain.cycle_pmf(n - 1))
        for k in (0, 1, 4):
            expected = chain.covariance(n, k, 0.7)
            assert model.nth_covariance(n, k, 0.7) == close(expected, abs=1e-14)
    lags = [chain.covariance(None, k, 0) for k in range(100)]
    assert model.covariance(np.arange(100)) == pytest.approx(lags, rel=1e-10, abs=1e-14)
    assert model.asymptotic_variance() == close(2 * sum(lags) - lags[0])


def test_exponential_preparation_matches_theorems_3_to_5():
    model, alpha = sq.Alternating(sq.Deterministic(0.3), sq.Exponential(2)), np.exp(-0.6)
    for n in (2, 3, 40):
        assert model.nth_wait_cdf(n, 0.4, 0.7) == close(paper.theorem_3(alpha, 2, n - 1, 0.4, 0.7))
        assert model.cycle_pmf(n - 1) == close(paper.theorem_4(alpha, n - 1))
        assert model.nth_covariance(n, 30, 0.7) == close(paper.theorem_5(alpha, 2, n, 30, 0.7))


def test_closed_forms_hold_for_a_symbolic_customer_and_lag():
    n, k = sympy.symbols("n k", integer=True, positive=True)
    model = sq.Alternating(sq.Exponential(3), sq.Exponential(2))
    formula = model.symbolic.nth_covariance(n + 1, k, 1)
    assert float(formula.subs({n: 4, k: 3})) == close(paper.theorem_5(3 / 5, 2, 5, 3, 1))
    assert model.symbolic.cycle_pmf(k).subs(k, 9) == close(paper.theorem_4(3 / 5, 9))


def test_erlang_preparation_matches_section_5():
    with mpmath.workdps(40):
        moves, second = paper.section_5(lambda s: (1 + s / 4) ** -2.5, 4, mpmath.mpf(3), 0.5)
    model = sq.Alternating(sq.Gamma(2.5, 4), sq.Erlang(4, 3))
    erlang = np.append(1, scipy.special.gammainc(np.arange(1, 5), 3 * 0.4))
    among = moves[1:, 1:]
    assert model.nth_wait_cdf(5, 0.4, 0.5) == close(second @ moves @ moves @ moves @ erlang)
    assert model.cycle_pmf(4) == close((moves[0, 1:] @ among @ among @ (np.eye(4) - among)).sum())


@each_model
def test_the_first_wait_is_given(name):
    model = sq.load(name, service="exp(1)", preparation="erlang(2, 1)")
    assert [model.nth_wait_cdf(1, x, 2) for x in (1, 2)] == [0, 1]
    assert (model.nth_mean_wait(1, 2), model.nth_covariance(1, 3, 2)) == (2, 0)
    assert model.cycle_pmf(0) == 0


@each_sample
def test_covariances_alternate_within_their_bound(given):
    model, lags = sq.load("alternating", **given), np.arange(1, 30)
    signed = (-1.0) ** lags * model.covariance(lags)
    assert np.all(signed > 0)
    assert np.all(signed <= model.covariance_bound(lags))


@each_sample
def test_the_series_sums_the_nth_waits(given):
    model, n = sq.load("alternating", **given), np.arange(90)
    for r in (-0.7, 0.7):
        expected = r**n @ model.nth_wait_cdf(n + 1, 0.8, 0.3)
        assert model.wait_cdf_series(r, 0.8, 0.3) == close(expected)


def test_a_run_of_the_advised_length_has_the_precision_asked_for():
    model = sq.Alternating(sq.Exponential(3), sq.Erlang(4, 2))
    length, runs = int(model.run_length(0.03, 0.9)), 4_000
    rng, waits, total = np.random.default_rng(5), np.zeros(runs), 0
    for customer in range(-50, length):
        waits = np.maximum(rng.gamma(4, 1 / 2, runs) - rng.exponential(1 / 3, runs) - waits, 0)
        total += waits * (customer >= 0)
    hits = np.sum(abs(total / length / model.mean_wait() - 1) <= 0.03)
    assert scipy.stats.binomtest(int(hits), runs, 0.9).pvalue > 1e-4


@pytest.mark.parametrize(
    ("quantity", "message"),
    [
        ("run_length(0.01, 1)", "confidence below 1"),
        ("wait_cdf_series(1, 1)", "between -1 and 1"),
        ("nth_wait_cdf(0, 1)", "from 1 up, not 0"),
    ],
)
def test_bad_arguments_are_refused(quantity, message):
    with pytest.raises(sq.InputError, match=message):
        sq.load("alternating", service="exp(1)", preparation="exp(1)").evaluate(quantity)


@each_model
@pytest.mark.parametrize(
    ("service", "preparation"),
    [
        ("exp(1e-8)", "erlang(4, 1e8)"),
        ("exp(1e8)", "erlang(4, 1e-8)"),  # the repairman almost never has a wait of 0
        ("det(0)", "erlang(3, 1)"),  # and here never
        ("det(47)", "erlang(3, 10)"),  # the mean wait is near 1e-200
        ("det(1e-8)", "mixed_erlang([0.5, 0, 0.5], 1e-8)"),
        ("hyperexp([0.25, 0.75], [1e8, 1e-8])", "hyperexp([0.5, 0.5], [1e-8, 1e8])"),
    ],
)
def test_extreme_rates(name, service, preparation):
    model = sq.load(name, service=service, preparation=preparation)
    for quantity in [
        "nth_wait_cdf(2, 0, 0)",
        "nth_wait_sf(1000000000, 1e-8, 0)",
        "nth_mean_wait(3, 0)",
        "nth_covariance(3, 1, 0)",
        "cycle_pmf(4)",
        "covariance(0)",
        "covariance(1)",
        "asymptotic_variance",
    ]:
        exact = model.evaluate(quantity, digits=20)
        assert model.evaluate(quantity) == close(exact, abs=1e-300), quantity


def test_tails_near_1e_minus_200():
    model = sq.Alternating(sq.Exponential(1), sq.Erlang(3, 5))
    for quantity in ["nth_wait_sf(4, 94, 1)", "cycle_pmf(250)", "covariance(260)"]:
        exact = model.evaluate(quantity, digits=20)
        assert 1e-280 < abs(exact) < 1e-120, quantity
        assert model.evaluate(quantity) == close(exact), quantity


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="needs extended precision")
def test_a_thousand_phases():
    size, wide = 1000, np.longdouble
    with mpmath.workdps(30):
        poisson = [
            mpmath.exp(-500) * mpmath.mpf(500) ** k / mpmath.factorial(k) for k in range(size)
        ]
        ended = [np.array([wide(str(probability)) for probability in poisson])]
    for _ in range(size + 1):  # one more phase of waiting adds a geometric count
        ended.append(scipy.signal.lfilter(wide([1]), wide([2, -1]), ended[-1]))
    rows = np.array(ended)[:, ::-1]
    rows = np.column_stack([1 - rows.sum(axis=1), rows])
    moves, means = rows[:-1], np.arange(size + 1) / wide(size)
    third = moves[0] @ moves
    # Weighting an Erlang time by its length adds a phase.
    product = (third * means) @ rows[1:] @ moves @ means
    covariance = product - (third @ means) * (third @ moves @ moves @ means)
    model = sq.Alternating(sq.Deterministic(0.5), sq.Erlang(size, size))
    assert model.nth_mean_wait(3) == close(third @ means)
    assert model.nth_covariance(3, 2) == close(covariance)
    assert model.cycle_pmf(2) == close(moves[0, 1:] @ moves[1:, 0])


@pytest.mark.parametrize("service", ["erlang(2, 3)", "det(0.3)", "gamma(0.7, 9)", "uniform(0, 1)"])
def test_independent_waits_have_a_covariance_of_exactly_0(service):
    """With exponential preparation, each of the repairman's waits starts afresh."""
    model = sq.Repairman(service, sq.Exponential(np.geomspace(0.01, 100, 200)))
    assert not model.correlation(1).any()
    assert not model.nth_covariance(3, 2, 0.01).any()


def test_many_digits_tell_a_tiny_covariance_from_0():
    def covariance(gap):
        model = sq.Repairman("exp(1)", f"hyperexp([0.5, 0.5], [1, 1 + {gap}])")
        return float(model.evaluate("covariance(1)", digits=15))

    assert covariance(0) == 0
    assert covariance(1e-60) == close(covariance(1e-12) * 1e-96)  # it goes as the gap squared
    assert covariance(1e-60) > 0
