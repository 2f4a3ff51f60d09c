"""In every model the transform, distribution, density, quantiles and moments agree."""

import itertools
from functools import cache

import numpy as np
import pytest

import symqueue as sq
from reference.samples import SAMPLES

pytestmark = pytest.mark.filterwarnings("error::symqueue.AccuracyWarning")

NAMES = {"wait_lst", "wait_cdf", "wait_sf", "wait_pdf", "wait_quantile", "wait_moment"}
WITH_WAITS = [
    name for name in sq.model_names() if NAMES & {q.name for q in sq.describe(name).quantities}
]
CASES = [(name, place) for name in WITH_WAITS for place in range(len(SAMPLES[name]))]
every_wait = pytest.mark.parametrize(("name", "place"), CASES)
TOLERANCE = 1e-8


@cache
def model_of(name, place):
    return sq.load(name, **SAMPLES[name][place])


def nodes_and_weights(ends):
    """Gauss's rule between these ends. The samples' kinks lie at multiples of 1/2."""
    nodes, weights = np.polynomial.legendre.leggauss(12)
    halves = np.diff(ends)[:, None] / 2
    return ends[:-1, None] + halves * (nodes + 1), halves * weights


@cache
def tail_on_nodes(name, place):
    model = model_of(name, place)
    last = next(x for x in 8 * 2 ** np.arange(8) if model.wait_sf(x) < 1e-15)
    ends = np.concatenate([[0, 1 / 64, 1 / 8], np.arange(0.5, 4, 0.5), np.geomspace(4, last, 8)])
    times, weights = nodes_and_weights(ends)
    return times, weights * model.wait_sf(times)


def test_models_with_a_wait_offer_all_of_it():
    assert {"alternating", "repairman", "lindley", "vacations", "replacing-servers"} <= {
        *WITH_WAITS
    }
    for name in WITH_WAITS:
        assert NAMES | {"mean_wait"} <= {q.name for q in sq.describe(name).quantities}, name


@every_wait
def test_cdf_and_sf_make_one(name, place):
    model, times = model_of(name, place), np.array([0, 1e-9, 0.3, 1, 2.7, 40, 1e6])
    below = model.wait_cdf(times)
    assert below + model.wait_sf(times) == pytest.approx(1, abs=1e-10)
    assert all(a <= b + 1e-12 for a, b in itertools.pairwise(below))
    assert below[-1] == pytest.approx(1, abs=1e-10)
    assert model.wait_cdf(0.3) == pytest.approx(below[2], rel=1e-12)


@every_wait
def test_the_density_integrates_to_the_distribution(name, place):
    model, ends = model_of(name, place), np.array([0.125, 0.5, 1, 1.5, 2])
    times, weights = nodes_and_weights(ends)
    masses = (weights * model.wait_pdf(times)).sum(axis=1)
    assert masses == pytest.approx(np.diff(model.wait_cdf(ends)), abs=TOLERANCE)


@every_wait
def test_moments_are_integrals_of_the_tail(name, place):
    model, (times, weighted) = model_of(name, place), tail_on_nodes(name, place)
    expected = [1, *((k * times ** (k - 1) * weighted).sum() for k in (1, 2, 3))]
    assert model.wait_moment([0, 1, 2, 3]) == pytest.approx(expected, rel=TOLERANCE)
    assert model.mean_wait() == pytest.approx(model.wait_moment(1), rel=1e-12)


@every_wait
def test_the_transform_is_an_integral_of_the_tail(name, place):
    model, (times, weighted) = model_of(name, place), tail_on_nodes(name, place)
    for s in (0, 1e-9, 0.7, 1 + 1j):
        expected = 1 - s * (np.exp(-s * times) * weighted).sum()
        assert model.wait_lst(s) == pytest.approx(expected, rel=TOLERANCE), s


@every_wait
def test_quantiles_invert_the_distribution(name, place):
    model, levels = model_of(name, place), np.array([0, 0.05, 0.5, 0.9, 0.9999])
    times = model.wait_quantile(levels)
    # Times from the numerical solver for a preparation that is not phase-type aim for six digits.
    share = 1e-6 if SAMPLES[name][place].get("preparation", "").startswith("uniform") else 1e-9
    assert np.all(model.wait_cdf(times * (1 + share)) >= levels)
    assert np.all((model.wait_cdf(times * (1 - share)) < levels) | (times == 0))
    assert np.array_equal(times == 0, levels <= model.wait_cdf(0))


@pytest.mark.parametrize("name", WITH_WAITS)
@pytest.mark.parametrize("quantity", ["wait_cdf(-1)", "wait_quantile(1.5)", "wait_moment(0.5)"])
def test_arguments_out_of_range_are_refused(name, quantity):
    with pytest.raises(sq.InputError, match="must be"):
        model_of(name, 0).evaluate(quantity)
