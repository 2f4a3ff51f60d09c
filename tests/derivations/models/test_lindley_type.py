"""The solver of Lindley-type recursions, on recursions that no built-in model gives it."""

import itertools

import numpy as np
import pytest
import sympy
from sympy import Max, Min

import symqueue as sq
from reference.vlasiou_zwart import stationary
from symqueue._numeric import numeric
from symqueue.codegen.backends.numpy.numpy_printer import NumpyPrinter
from symqueue.derivations.core.distribution_queries import DistributionSymbol
from symqueue.derivations.solvers.lindley_type import lindley_type
from symqueue.runtime.kernels.kernel import KernelError, OverloadedError
from symqueue.runtime.lindley.lattice_solver import LatticeSolver

pytestmark = pytest.mark.filterwarnings("error::symqueue.AccuracyWarning")


def kernel_of(distribution):
    value = numeric("law", distribution)
    return value.build(**{name: np.full((1, 1, 1), x) for name, x in value.inputs.items()})


def solved(step, *distributions, **observed):
    """From the derivation's node, through the code that a kernel would hold."""
    given = {f"time{i}": kernel_of(x) for i, x in enumerate(distributions)}
    node = lindley_type(step, *map(DistributionSymbol, given), **observed)
    names = {"np": np, "LatticeSolver": LatticeSolver, **given}
    return eval(NumpyPrinter().doprint(node), names)  # noqa: S307


def near(value, within=1e-6):
    return pytest.approx(value, rel=within, abs=within)


def lindley(w, a, b):
    return Max(0, b - a + w)


@pytest.mark.parametrize(
    ("service", "mean", "square"),
    [
        (sq.Exponential(2), 1 / 2, 1 / 2),
        (sq.Deterministic(0.8), 0.8, 0.64),
        (sq.Uniform(0, 1), 1 / 2, 1 / 3),
    ],
)
def test_lindley_s_recursion_gives_the_pollaczek_khinchine_mean(service, mean, square):
    waits = solved(lindley, sq.Exponential(1), service)
    assert waits.cdf(0).item() == near(1 - mean)
    assert waits.moment(1).item() == near(square / (2 * (1 - mean)))


def test_a_long_tail_that_is_cut_counts_in_the_mean_and_in_its_error():
    waits = solved(lindley, sq.Exponential(1), sq.LogNormal(-1, 1))
    with pytest.warns(sq.AccuracyWarning), np.errstate(divide="ignore"):  # as kernels run
        error = abs(waits.moment(1).item() - 1 / (2 - 2 * np.exp(-0.5)))
        assert error < 1e-5 < waits.error_of_moment(1).item() < 1e-3


def test_lindley_s_recursion_gives_the_waits_of_the_d_m_1_queue():
    waits, exact = solved(lindley, sq.Deterministic(1), sq.Exponential(2)), sq.Lindley("det(1)", 2)
    assert waits.quantile(0.99).item() == near(exact.wait_quantile(0.99))
    assert waits.nth_cdf(0, 4, 0.7).item() == near(exact.nth_wait_cdf(5, 0.7))
    assert waits.cycle_pmf(3).item() == near(exact.cycle_pmf(3))
    with pytest.raises(KernelError, match="cannot start as high as 1e"):
        waits.nth_mean(1e6, 2)


@pytest.mark.parametrize("rate", [1, 0.9])
def test_a_recursion_that_drifts_up_has_no_steady_state(rate):
    with pytest.raises(OverloadedError, match="no steady state"):
        solved(lindley, sq.Exponential(1), sq.Exponential(rate)).moment(1)


def test_absolute_differences_settle_to_the_equilibrium_distribution():
    """W = |W - B| has the density P[B > x] / E[B]."""
    values = solved(lambda w, b: abs(w - b), sq.Uniform(1, 3))
    assert [values.cdf(x).item() for x in (0, 0.5, 2)] == near([0, 1 / 4, 7 / 8])
    assert values.moment(1).item() == near(13 / 12)
    assert values.pdf(2.5).item() == near(1 / 8, 1e-4)


@pytest.mark.parametrize(
    ("step", "observed"),
    [
        (lambda w, a, b, c: Min(c, Max(0, w + b - a)), lambda w, *_: w),
        (lambda w, a, b, c: Max(0, c + b - a - w), lambda w, *_: w),
        (lambda w, a, b, c: Max(b, w - a - c), lambda w, a, b, c: w + a),
        (lambda w, a, b, c: abs(Min(w + a, c) - b), lambda w, a, b, c: Max(0, w - a)),
        (lambda w, a, b, c: Max(0, c - abs(w + a - b)), lambda w, a, b, c: Min(w, b)),
        (lambda w, a, b, c: Max(0, w + b - a - c), lambda w, *_: w),
    ],
)
def test_recursions_in_integer_times_match_their_chains(step, observed):
    samples, states = ([1, 2, 2, 5], [0, 3, 4, 9], [2, 6, 11]), np.arange(120)
    names = sympy.symbols("w a b c", real=True)

    def matrix(function):
        moves, after = np.zeros((len(states),) * 2), sympy.lambdify(names, function(*names), "math")
        for w, *times in itertools.product(states, *samples):
            moves[w, min(after(w, *times), states[-1])] += 1
        return moves / moves.sum(axis=1, keepdims=True)

    probabilities = stationary(matrix(step)) @ matrix(observed)
    values = solved(step, *(sq.Empirical(np.divide(x, 10)) for x in samples), observed=observed)
    assert values.cdf(states / 10).ravel() == near(probabilities.cumsum(), 1e-9)
    assert values.moment(2).item() == near(probabilities @ (states / 10) ** 2, 1e-9)


def test_an_atom_off_the_lattice_is_not_interpolated():
    """With equal rates, the work in a dam of size 1 has a constant density between two atoms."""
    times = sq.Exponential(1), sq.Exponential(1), sq.Deterministic(1)
    work = solved(lambda w, a, b, size: Min(size, Max(0, w + b - a)), *times)
    points = np.array([0.3, 1 - 1e-9])
    with pytest.warns(sq.AccuracyWarning):
        errors, estimates = (
            abs(work.cdf(points).ravel() - (1 + points) / 3),
            work.error_of_cdf(points),
        )
    assert np.all(errors <= estimates.ravel())
    assert errors[0] < 1e-4


@pytest.mark.parametrize(
    "step", [lambda w, a: Max(0, abs(w - a) - a), lambda w, a: abs(w - a) + w, lambda w, a: a - w]
)
def test_what_the_operations_cannot_express_is_refused(step):
    with pytest.raises(TypeError, match="once|negative"):
        solved(step, sq.Uniform(0, 1)).moment(1)
