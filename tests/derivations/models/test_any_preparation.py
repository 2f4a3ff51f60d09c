"""The numerical solvers of `alternating` and `repairman`, for preparations without phases."""

import json

import numpy as np
import pytest
import scipy.stats

import symqueue as sq
from reference import vlasiou_zwart as paper

pytestmark = pytest.mark.filterwarnings("error::symqueue.AccuracyWarning")

each_model = pytest.mark.parametrize("name", ["alternating", "repairman"])
STEADY = ["p_zero", "mean_wait", "throughput", "wait_cdf(0.5)", "wait_sf(1)", "wait_lst(2)"]
SUCCESSIVE = [
    "nth_wait_cdf(4, 0.5, 0.25)",
    "nth_mean_wait(3, 1)",
    "nth_covariance(3, 2, 0.5)",
    "cycle_pmf(3)",
    "covariance(1)",
]
SERVICES, PREPARATIONS = [1, 2, 2, 7], [0, 3, 4, 4, 9, 23]


def quantities_of(name):
    return STEADY + SUCCESSIVE * (name == "alternating")


@each_model
@pytest.mark.parametrize("service", ["erlang(2, 4)", "det(0)", "det(0.7)", "lognormal(-1, 1)"])
@pytest.mark.parametrize(("distribution", "phases"), [("gamma(5, 5)", 5), ("weibull(1, 0.2)", 1)])
def test_the_solver_finds_what_the_chain_of_phases_does(name, service, distribution, phases):
    solved = sq.load(name, service=service, preparation=distribution)
    exact = sq.load(name, service=service, preparation=sq.Erlang(phases, 5))
    sums = ["asymptotic_variance", "wait_cdf_series(0.5, 0.4, 0.1)", "covariance_bound(2)"]
    others = ["wait_moment(2)", "wait_quantile(0.99)", *sums * (name == "alternating")]
    for quantity in [*quantities_of(name), *others]:
        expected = pytest.approx(exact.evaluate(quantity), rel=1e-6, abs=1e-6)
        assert solved.evaluate(quantity) == expected, quantity
    assert solved.wait_pdf(0.3) == pytest.approx(exact.wait_pdf(0.3), rel=1e-4)
    assert abs(solved.mean_wait() - exact.mean_wait()) - 1e-10 <= solved.wait_moment_error(1) < 1e-6
    assert abs(solved.wait_cdf(0.5) - exact.wait_cdf(0.5)) <= solved.wait_cdf_error(0.5) <= 1e-6
    assert exact.wait_cdf_error(0.5) == exact.wait_moment_error(1) == 0


@each_model
@pytest.mark.parametrize("unit", [1, 0.1, 1 / 60, 1e-8, 1e8])
def test_rounded_measurements_are_solved_exactly(name, unit):
    moves, waits = paper.integer_times(name == "repairman", SERVICES, PREPARATIONS)
    distribution = paper.stationary(moves) @ waits
    times = unit * np.arange(len(distribution))
    service, preparation = (sq.Empirical(unit * np.array(x)) for x in (SERVICES, PREPARATIONS))
    model = sq.load(name, service=service, preparation=preparation)
    assert model.wait_cdf(times) == pytest.approx(distribution.cumsum(), abs=1e-9)
    assert model.mean_wait() == pytest.approx(distribution @ times, rel=1e-9)
    assert model.wait_quantile(0.9) == pytest.approx(
        times[distribution.cumsum() >= 0.9][0], rel=1e-12
    )
    assert model.wait_quantile(1) == pytest.approx(times[distribution > 1e-12][-1], rel=1e-12)


def test_successive_waits_of_rounded_measurements():
    moves, _ = paper.integer_times(False, SERVICES, PREPARATIONS)
    distribution, times = paper.stationary(moves), np.arange(len(moves))
    model = sq.Alternating(sq.Empirical(SERVICES), sq.Empirical(PREPARATIONS))
    expected = (distribution * times) @ moves @ moves @ times - (distribution @ times) ** 2
    assert model.covariance(2) == pytest.approx(expected, rel=1e-9)
    assert model.nth_wait_cdf(4, 2, 5) == pytest.approx((moves @ moves @ moves)[5, :3].sum())
    assert model.cycle_pmf(3) == pytest.approx(moves[0, 1:] @ moves[1:, 1:] @ moves[1:, 0])


@each_model
def test_ties_that_are_lost_count_as_error(name):
    """With one time off the lattice, rounding splits the ties B = A + W."""
    services, preparations = np.arange(1.0, 401), np.arange(1.0, 801)
    rounded = sq.load(name, service=sq.Empirical(services), preparation=sq.Empirical(preparations))
    preparations[-1] += np.pi * 1e-4
    nudged = sq.load(name, service=sq.Empirical(services), preparation=sq.Empirical(preparations))
    with pytest.warns(sq.AccuracyWarning):
        error, estimate = abs(nudged.p_zero() - rounded.p_zero()), nudged.wait_cdf_error(0)
    assert error == pytest.approx(estimate, rel=0.1)


@each_model
@pytest.mark.parametrize(
    ("service", "preparation"),
    [
        ("det(0.5)", "uniform(0, 2)"),
        ("uniform(0, 1)", "det(2)"),
        ("lognormal(-1, 0.5)", "lognormal(0, 0.7)"),
        ("gamma(2.5, 5)", "weibull(1.5, 1)"),
        (sq.Empirical(np.sqrt([0.1, 0.2, 0.7])), sq.Empirical(np.log([2, 3, 30]))),
        ("exp(2)", sq.Empirical([0.3, 0.5, 2.5])),
        ("exp(2)", scipy.stats.triang(0.3, scale=2)),
    ],
)
def test_the_solver_matches_simulation(name, service, preparation):
    model = sq.load(name, service=service, preparation=preparation)
    asked = [*quantities_of(name), "wait_moment(2)"]
    estimates = sq.simulate(model, asked, seed=4, length=60_000, confidence=0.99999, exact=False)
    for quantity in asked:
        assert model.evaluate(quantity) in estimates[quantity], quantity


@each_model
def test_a_fixed_preparation_and_exponential_service_give_a_uniform_wait(name):
    model = sq.load(name, service="exp(1)", preparation=sq.Deterministic(np.array([2, 6])))
    assert model.p_zero() == pytest.approx([1 / 3, 1 / 7], abs=1e-6)
    assert model.mean_wait() == pytest.approx([2 / 3, 18 / 7], rel=1e-6)


@each_model
def test_two_fixed_times_have_a_mean_wait_but_no_limit(name):
    model = sq.load(name, service="det(1)", preparation="det(3)")
    assert (model.mean_wait(), model.throughput()) == (1, 1 / 2)
    with pytest.raises(sq.InputError, match="alternate between 2 and 0"):
        model.p_zero()
    for preparation in ("det(1)", "det(0)", "uniform(0, 1)"):
        never = sq.load(name, service="det(1)", preparation=preparation)
        assert (never.p_zero(), never.mean_wait()) == pytest.approx((1, 0), abs=1e-12)


@each_model
def test_a_missed_accuracy_is_reported_with_an_error_that_holds(name):
    """A preparation with two scales, passed in a form that hides its phases."""

    class TwoScales(scipy.stats.rv_continuous):
        def _sf(self, x):
            return 0.999 * np.exp(-x) + 0.001 * np.exp(-x / 3000)

        def _cdf(self, x):
            return 1 - self._sf(x)

        def _isf(self, q):
            return np.where(q < 1e-3, 3000 * np.log(1e-3 / q), -np.log(q))

    exact = sq.load(name, service="exp(1)", preparation="hyperexp([0.999, 0.001], [1, 1/3000])")
    solved = sq.load(name, service="exp(1)", preparation=TwoScales(a=0)())
    with pytest.warns(sq.AccuracyWarning, match="error of about"):
        assert abs(solved.p_zero() - exact.p_zero()) <= solved.wait_cdf_error(0)


def test_the_repairman_s_successive_waits_ask_for_a_fit():
    with pytest.raises(sq.InputError, match=r"use preparation=fit\(1, 0.333333\)"):
        sq.Repairman(sq.Exponential(1), sq.Uniform(0, 2)).covariance(1)


def test_a_large_sample_gives_nearly_the_waits_of_its_law():
    levels = (np.arange(200_000) + 0.5) / 200_000
    samples = (sq.Empirical(scipy.stats.gamma(n, scale=0.25).ppf(levels)) for n in (2, 4))
    given = dict(zip(["service", "preparation"], samples, strict=True))
    for name in ("alternating", "repairman"):
        exact = sq.load(name, service="erlang(2, 4)", preparation="erlang(4, 4)").mean_wait()
        assert sq.load(name, **given).mean_wait() == pytest.approx(exact, rel=1e-4)


def test_a_spreadsheet_shows_what_the_repairman_gains(cli, tmp_path):
    path = tmp_path / "times.csv"
    rows = zip(SERVICES * 3, PREPARATIONS * 2, strict=True)
    path.write_text("operation,preparation\n" + "".join(f"{a},{b}\n" for a, b in rows))
    given = [f'service=data("{path}", "operation")', f'preparation=data("{path}", "preparation")']
    for name in ("alternating", "repairman"):
        moves, waits = paper.integer_times(name == "repairman", SERVICES, PREPARATIONS)
        expected = paper.stationary(moves) @ waits @ np.arange(len(waits))
        run = cli("eval", name, "mean_wait", *given, "--format", "json")
        assert (run.err, json.loads(run.out)) == ("", {"mean_wait": pytest.approx(expected)})


@each_model
def test_a_generated_module_carries_the_solver(name, cli, tmp_path, import_file):
    run = cli("generate", name, "service=exp(lam)", "preparation=uniform(0, b)", "--out", tmp_path)
    assert run.status == 0, run.err
    module = import_file(tmp_path / f"{name}.py")
    expected = sq.load(name, service="exp(2)", preparation="uniform(0, 3)").mean_wait()
    assert module.mean_wait(lam=2, b=np.array([1, 3]))[1] == pytest.approx(expected, rel=1e-12)
