"""The vacation queue's kernels against its derivation, directly written forms, and simulation."""

import json

import mpmath
import numpy as np
import pytest
import scipy.stats
import sympy

import symqueue as sq
from reference import vacations as direct
from reference.samples import SAMPLES

pytestmark = pytest.mark.filterwarnings("error::symqueue.AccuracyWarning")

OBSERVED = [
    "mean_wait",
    "mean_sojourn",
    "mean_in_system",
    "mean_queue",
    "wait_lst(0.7)",
    "sojourn_lst(0.7)",
    "wait_cdf(1.3)",
    "wait_sf(2.6)",
    "wait_quantile(0.8)",
    "wait_moment(2)",
    "in_system_pgf(-0.4)",
    "in_system_pmf(0)",
    "in_system_pmf(3)",
]
OTHERS = ["load", "vacation_fraction", "mean_plain_wait", "mean_delay", "wait_pdf(1.3)"]
OTHERS += ["plain_wait_lst(-0.05)", "delay_lst(0.7)"]
LIFT = {"lam": "0.7", "service": "det(1)", "vacation": "det(1)"}
SERVICE = [0.6, 0.4], [[-3, 1], [0.5, -4]]
VACATION = [0.5, 0, 0.5], [[-2, 2, 0], [0, -1, 0.5], [1, 0, -3]]


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


def load(given):
    return sq.load("vacations", **given)


@pytest.mark.parametrize("given", [*SAMPLES["vacations"][1:], LIFT], ids=str)
def test_kernels_agree_with_the_derivation_at_fifty_digits(given):
    model = load(given)
    for quantity in OBSERVED + OTHERS:
        assert model.evaluate(quantity) == close(float(model.evaluate(quantity, 50))), quantity


@pytest.mark.parametrize(
    ("service", "vacation"),
    [
        ("det(1)", "det(1)"),
        (sq.PhaseType(*SERVICE), sq.PhaseType(*VACATION)),
        (sq.Empirical([0, 0.5, 0.5, 2]), "weibull(2, 3)"),
        ("uniform(0, 2)", sq.Empirical([0, 0.2, 3])),
    ],
    ids=str,
)
def test_kernels_agree_with_simulation(service, vacation):
    model = sq.Vacations(0.6, service, vacation)
    for quantity, found in sq.simulate(model, OBSERVED, length=100_000, confidence=0.9999).items():
        assert found.low <= found.exact <= found.high, quantity


@pytest.mark.parametrize("s", [0.01, 3, 1 + 2j, -0.1])
def test_the_transform_is_the_papers(s):
    distributions = (lambda s: (2 / (2 + s)) ** 1.5, 0.75, lambda s: mpmath.exp(-3 * s), 3)
    expected = complex(direct.wait_lst(0.5, *distributions, mpmath.mpmathify(s)))
    assert sq.Vacations(0.5, "gamma(1.5, 2)", "det(3)").wait_lst(s) == close(expected)


def test_moments_are_the_derivatives_of_the_papers_transform():
    distributions = (lambda s: (2 / (2 + s)) ** 1.5, 0.75, lambda s: mpmath.exp(-3 * s), 3)
    with mpmath.workdps(40):
        circle = [mpmath.expjpi(mpmath.mpf(n) / 16) / 20 for n in range(32)]
        values = [direct.wait_lst(0.5, *distributions, s) for s in circle]
        expected = [
            complex(mpmath.factorial(k) * mpmath.fdot(values, [(-s) ** -k for s in circle]) / 32)
            for k in range(9)
        ]
    assert sq.Vacations(0.5, "gamma(1.5, 2)", "det(3)").wait_moment(range(9)) == close(expected)


def test_the_number_present_is_that_of_the_whole_chain():
    model = sq.Vacations(1, sq.PhaseType(*SERVICE), sq.PhaseType(*VACATION))
    probabilities, counts = direct.whole_chain(1, SERVICE, VACATION, 90).sum(axis=1), np.arange(91)
    assert model.in_system_pmf(counts[:12]) == close(probabilities[:12])
    assert model.mean_in_system() == close(probabilities @ counts)
    assert model.mean_queue() == close(probabilities @ counts - model.load())
    for z in (0, 0.5, -1, 0.6j, 1.05):
        assert model.in_system_pgf(z) == close(probabilities @ z**counts, 1e-9)


@pytest.mark.parametrize(
    ("lam", "service", "vacation"),
    [(0.5, 1, 1), (0.9999, 1, 1), (0.01, 1, 1), (0.7, 1, 0.375), (0.7, 0.5, 8), (0.7, 1, 2**-20)],
)
def test_fixed_times_at_and_beside_their_kinks(lam, service, vacation):
    kinks = np.array([i * vacation + j * service for i in (0, 1) for j in (0, 1, 2, 5, 6, 7)])
    times = np.abs(kinks[:, None] + [-1e-9, 0, 1e-9, 0.3]).ravel()
    expected = [direct.discrete_times(lam, [service], [vacation], x) for x in times]
    model = sq.Vacations(lam, sq.Deterministic(service), sq.Deterministic(vacation))
    found = np.transpose([model.wait_cdf(times), model.wait_sf(times), model.wait_pdf(times)])
    assert found == close(np.array(expected, float))


@pytest.mark.parametrize(
    ("services", "vacations"),
    [
        ([0.5, 1, 1.5], [2]),
        ([1], [0.25, 0.25, 3]),
        ([n / 16 for n in range(1, 31)], [n / 8 for n in range(1, 31)]),
    ],
    ids=["few services", "few vacations", "many of both"],
)
def test_measured_times_and_the_error_estimate(services, vacations):
    model = sq.Vacations(0.6, sq.Empirical(services), sq.Empirical(vacations))
    for x in (0.25, 1, 1 + 1e-6, 1.1):
        cdf, sf, pdf = map(float, direct.discrete_times(0.6, services, vacations, x, 25))
        assert abs(model.wait_cdf(x) - cdf) <= model.wait_cdf_error(x) + 1e-16 < 1e-9
    assert [model.wait_sf(x), model.wait_pdf(x)] == close([sf, pdf])


def test_a_density_at_a_kink_of_measured_times_warns():
    model = sq.Vacations(0.6, sq.Empirical([0.5, 1, 1.5]), sq.Empirical([1, 2]))
    expected = float(direct.discrete_times(0.6, [0.5, 1, 1.5], [1, 2], 1)[2])
    with pytest.warns(sq.AccuracyWarning, match="may be off by"):
        assert model.wait_pdf(1) == close(expected, 1e-6)


def test_a_large_sample_gives_the_wait_of_the_distribution_that_it_follows():
    frozen = scipy.stats.beta(2, 3, scale=2)
    times = frozen.ppf((np.arange(20_000) + 0.5) / 20_000)
    expected = [direct.by_renewal_equation(lam, frozen, frozen, 2) for lam in (0.3, 0.9)]
    model = sq.Vacations([0.3, 0.9], sq.Empirical(times), sq.Empirical(times))
    assert model.wait_cdf(2) == close(expected, 1e-5)


@pytest.mark.parametrize(
    ("service", "vacation", "frozen"),
    [
        (
            "lognormal(0, 0.5)",
            "weibull(2, 1)",
            (scipy.stats.lognorm(0.5), scipy.stats.weibull_min(2)),
        ),
        (
            "uniform(0.5, 1.5)",
            "uniform(0, 2)",
            (scipy.stats.uniform(0.5), scipy.stats.uniform(0, 2)),
        ),
        (
            "erlang(150, 150)",
            "exp(1)",
            (scipy.stats.gamma(150, scale=1 / 150), scipy.stats.expon()),
        ),
        (
            scipy.stats.lomax(1.5, scale=0.5),
            "exp(1)",
            (scipy.stats.lomax(1.5, scale=0.5), scipy.stats.expon()),
        ),
    ],
    ids=["by quadrature", "kinks", "many phases", "infinite mean wait"],
)
def test_distributions_with_densities_solve_the_renewal_equation(service, vacation, frozen):
    expected = direct.by_renewal_equation(0.6, *frozen, 2)
    assert sq.Vacations(0.6, service, vacation).wait_cdf(2) == close(expected)


@pytest.mark.parametrize("real", [0, 1e-9, 0.5])
def test_the_transform_of_many_times_along_a_line(real):
    """Evenly spaced points share an FFT, which must give what each point gives alone."""
    model = sq.Vacations(0.6, sq.Empirical(np.linspace(0, 2, 50) ** 2 / 2), "lognormal(-2, 0.2)")
    line = real + 0.125j * np.arange(-30, 31)
    assert model.wait_lst(line)[::6] == close([model.wait_lst(s) for s in line[::6]])


def test_parameters_of_both_distributions_broadcast():
    times, shapes = np.array([[0], [0.5], [1]]), np.array([1.5, 3])
    found = sq.Vacations(0.6, sq.Weibull(shapes, 1), sq.Deterministic(times)).wait_cdf(1)
    alone = [
        [sq.Vacations(0.6, sq.Weibull(a, 1), sq.Deterministic(t)).wait_cdf(1) for a in shapes]
        for t in times.ravel()
    ]
    assert found == close(np.array(alone))


def test_a_distribution_with_a_very_steep_start():
    """The lowest quadrature nodes of this distribution are below the normal range of floats."""
    model, times = sq.Vacations(0.6, "det(0)", "weibull(0.5, 0.5)"), np.array([0.1, 3])
    assert model.wait_cdf(times) == close(scipy.stats.gamma(2).cdf(np.sqrt(2 * times)))


def test_vacations_of_no_length_leave_the_plain_queue():
    model, times = sq.Vacations(0.5, "exp(2)", "det(0)"), np.array([0, 0.5, 200])
    assert model.wait_sf(times) == close(0.25 * np.exp(-1.5 * times))
    assert model.wait_pdf(times) == close(0.375 * np.exp(-1.5 * times))
    assert model.wait_quantile([0.75, 0.9]) == close([0, np.log(2.5) / 1.5])
    assert model.in_system_pmf([0, 5]) == close([0.75, 0.75 * 0.25**5])
    assert model.mean_delay() == 0


def test_closed_forms():
    lam, mu, nu, d, x = sympy.symbols("lam mu nu d x", positive=True)
    lift = sq.Vacations(lam, sq.Deterministic(d), sq.Deterministic(d)).symbolic
    assert sympy.cancel(lift.mean_wait() - d / (2 * (1 - lam * d))) == 0
    first_cycle = sq.Vacations(lam, "det(1)", "det(1)").symbolic.wait_cdf(sympy.S.Half)
    assert sympy.cancel(first_cycle - (1 - lam) * (sympy.exp(lam / 2) - 1) / lam) == 0
    tail = sq.Vacations(lam, sq.Exponential(mu), sq.Exponential(nu)).symbolic.wait_sf(x)
    at = {lam: 1, mu: 3, nu: 5, x: sympy.S.Half}
    assert float(tail.subs(at)) == close(sq.Vacations(1, "exp(3)", "exp(5)").wait_sf(0.5))


@pytest.mark.parametrize("quantity", ["mean_wait", "wait_cdf(1)", "in_system_pmf(0)"])
@pytest.mark.parametrize("command", [["eval"], ["eval", "--digits", "20"], ["derive"]], ids=str)
def test_overload_is_refused_with_its_load(cli, command, quantity):
    run = cli(*command, "vacations", quantity, "lam=2.5", "service=det(0.5)", "vacation=exp(1)")
    assert (run.status, run.out) == (2, "")
    assert "its load is 1.25" in run.err


@pytest.mark.parametrize("rate", [10, 49, 93])
def test_a_load_that_rounding_puts_below_one_is_refused(rate):
    for model in (sq.Vacations(rate, f"exp({rate})", "exp(1)"), sq.Lindley(f"exp({rate})", rate)):
        with pytest.raises(sq.OverloadError):
            model.mean_wait()


@pytest.mark.parametrize(
    ("quantity", "cause"),
    [
        ("wait_lst(-0.6)", "diverges"),
        ("delay_lst(-3)", "diverges"),
        ("plain_wait_lst(-2)", "diverges"),
        ("in_system_pgf(-2.5)", "diverges"),
        ("wait_quantile(1)", "no upper bound"),
        ("wait_moment(500)", "range of floating point"),
        ("in_system_pmf(1000000)", "over the limit"),
    ],
)
def test_values_that_do_not_exist_are_refused(quantity, cause):
    with pytest.raises(sq.InputError, match=cause):
        sq.Vacations(0.5, "exp(1)", "exp(3)").evaluate(quantity)


def test_the_emitted_module_inverts_without_symqueue(tmp_path, import_file):
    model = sq.load("vacations", service="det(d)", vacation="det(d)")
    module = import_file(model.generate(tmp_path))
    expected = [float(direct.discrete_times(lam, [1], [1], 2)[0]) for lam in (0.3, 0.8)]
    assert module.wait_cdf(x=2, lam=np.array([0.3, 0.8]), d=1) == close(expected)


def test_steps_show_the_decomposition(cli):
    run = cli("derive", "vacations", "wait_lst(s)", "--steps")
    assert "W* + D" in run.out
    derived = json.loads(
        cli("derive", "vacations", "mean_delay", "vacation=det(T)", "--format", "json").out
    )
    assert derived["mean_delay"]["expr"] == "T/2"
