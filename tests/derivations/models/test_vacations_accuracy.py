"""The vacation queue where plain formulas cancel or overflow, and its many-digit values."""

import mpmath
import numpy as np
import pytest

import symqueue as sq
from reference import vacations as direct

pytestmark = pytest.mark.filterwarnings("error::symqueue.AccuracyWarning")

WITHOUT_INVERSION = [
    "mean_wait",
    "wait_moment(7)",
    "wait_lst(0)",
    "wait_lst(1e-12)",
    "in_system_pgf(1)",
    "in_system_pgf(0.99999)",
    "in_system_pmf(0)",
    "in_system_pmf(12)",
]


def close(expected, rel=1e-10):
    return pytest.approx(float(expected), rel=rel, abs=0)


@pytest.mark.parametrize(
    ("lam", "service", "vacation", "others"),
    [
        ("0.9999", "erlang(1000, 1000)", "erlang(1000, 500)", []),
        ("0.9999", "exp(1)", "exp(1)", ["wait_sf(4e6)", "wait_quantile(1e-12)"]),
        ("0.9999", "gamma(1.5, 1.5)", "det(1)", ["wait_cdf(0.9)", "wait_pdf(1e4)"]),
        ("1e-8", "exp(1e8)", "exp(1e-8)", ["wait_cdf(1e-8)", "wait_sf(4e10)"]),
        ("5e7", "erlang(3, 3e8)", "hyperexp([0.5, 0.5], [1e-8, 1e8])", ["wait_sf(4e10)"]),
        ("5e-9", "erlang(3, 3e-8)", "erlang(2, 1e8)", ["wait_cdf(1e-9)", "wait_pdf(1)"]),
        ("5e7", "det(1e-8)", "det(1e8)", ["wait_cdf(1e-8)", "wait_pdf(1e8)"]),
        ("0.01", "exp(1)", "gamma(2.5, 0.1)", ["wait_sf(300)"]),
        ("1e-8", "det(1e-8)", "det(1e-8)", []),
    ],
)
def test_extreme_parameters(lam, service, vacation, others):
    model = sq.load("vacations", lam=lam, service=service, vacation=vacation)
    for quantity in WITHOUT_INVERSION + others:
        assert model.evaluate(quantity) == close(model.evaluate(quantity, 15)), quantity


def test_a_thousand_phases_agree_with_inversion():
    """The same distribution, once as a chain of phases and once by its transform."""
    phases, shape = (sq.Vacations(0.9, f"{x}(1000, 1000)", "exp(2)") for x in ("erlang", "gamma"))
    for quantity in ("wait_cdf(1)", "wait_pdf(1.01)", "wait_sf(2000)"):
        assert phases.evaluate(quantity) == close(shape.evaluate(quantity, 15)), quantity


def test_tails_near_1e_minus_200():
    lift = sq.Vacations(0.125, "det(1)", "det(1)")
    _, sf, pdf = direct.discrete_times(0.125, [1], [1], 138, 260)
    assert 1e-210 < sf < 1e-190
    assert lift.wait_sf(138) == close(sf, 1e-8)
    assert lift.wait_pdf(138) == close(pdf, 1e-8)
    # With both times exponential, L is the sum of two geometric numbers.
    exact = 0.75 * 0.875 * (0.25**333 - 0.125**333) / (0.25 - 0.125)
    assert sq.Vacations(1, "exp(4)", "exp(7)").in_system_pmf(332) == close(exact)


def test_a_heavy_tail_beyond_the_accuracy_of_inversion_warns():
    with pytest.warns(sq.AccuracyWarning, match="inversion missed"):
        assert 0 <= sq.Vacations(0.6, "lognormal(0, 0.05)", "exp(2)").wait_sf(60) < 1e-12


def test_a_quantile_of_a_failed_distribution_is_not_a_number():
    from symqueue.runtime.functions.roots import smooth_quantile

    def failing(x):
        return np.where(x > 0, np.nan, 1.0)

    with np.errstate(all="ignore"):
        assert np.isnan(smooth_quantile(failing, failing, np.full((1, 1), 0.9), 1.0)).all()


@pytest.mark.parametrize(
    ("services", "x"), [([1], 1), ([1], 2.5), ([1], 100), ([0.5, 1.5], 1.25)], ids=str
)
def test_fifty_digits_of_the_distribution(services, x):
    service = sq.Empirical(services) if len(services) > 1 else "det(1)"
    model = sq.Vacations(0.5, service, "det(1)")
    expected = direct.discrete_times(0.5, services, [1], x, 200)
    with mpmath.workdps(60):
        for name, value in zip(("cdf", "sf", "pdf"), expected, strict=True):
            if x < 10 or name == "sf":
                assert abs(model.evaluate(f"wait_{name}({x})", 50) / value - 1) < 1e-49, name


def test_fifty_digits_of_a_quantile():
    found = sq.Vacations(0.5, "det(1)", "det(1)").evaluate("wait_quantile(0.25)", 50)
    with mpmath.workdps(60):
        assert abs(found / (2 * mpmath.log(1.25)) - 1) < 1e-49


@pytest.mark.parametrize(
    ("service", "cause"),
    [("lognormal(-1, 1)", "closed form"), ("erlang(100, 100)", "at most 60 phases")],
)
def test_digits_that_are_out_of_reach_are_refused(cli, service, cause):
    given = "lam=0.5", f"service={service}", "vacation=exp(1)"
    run = cli("eval", "vacations", "wait_cdf(1)", *given, "--digits", 50)
    assert (run.status, run.out) == (2, "")
    assert cause in run.err
