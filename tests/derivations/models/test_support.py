"""Quantiles at ties and at the ends of a wait's support, where rounding must decide nothing."""

import itertools

import numpy as np
import pytest
import scipy.sparse.csgraph
import scipy.stats

import symqueue as sq
from reference import vlasiou_zwart as paper

pytestmark = pytest.mark.filterwarnings("error::symqueue.AccuracyWarning")

each_model = pytest.mark.parametrize("name", ["alternating", "repairman"])


def measured(name, services, preparations):
    return sq.load(name, service=sq.Empirical(services), preparation=sq.Empirical(preparations))


@each_model
def test_the_longest_wait_is_the_longest_that_recurs(name):
    for services, preparations in itertools.product(
        [[0], [1], [2], [1, 3], [4, 9]], [[3, 7], [2, 9], [4, 5], [0, 11], [5, 8, 13]]
    ):
        moves, waits = paper.integer_times(name == "repairman", services, preparations)
        reaches = np.isfinite(scipy.sparse.csgraph.shortest_path(moves))
        recurs = reaches[0] & (reaches <= reaches.T).all(axis=1)
        longest = np.flatnonzero(waits[recurs].any(axis=0))[-1]
        model = measured(name, services, preparations)
        assert model.wait_quantile([0, 1]).tolist() == [0, longest], (services, preparations)
        assert (model.wait_sf(longest), model.wait_cdf(longest)) == (0, 1)


@each_model
@pytest.mark.parametrize("seed", range(5))
def test_the_level_of_an_atom_gives_that_atom(name, seed):
    rng = np.random.default_rng(seed)
    services, preparations = rng.integers(1, 9, 4), rng.integers(0, 60, 12)
    moves, waits = paper.integer_times(name == "repairman", services, preparations)
    probabilities = paper.stationary(moves) @ waits
    atoms = np.flatnonzero(probabilities > 1e-6)[:-1]
    levels, model = probabilities.cumsum()[atoms], measured(name, services, preparations)
    assert model.wait_quantile(levels) == pytest.approx(atoms, rel=1e-12)
    assert np.all(model.wait_quantile(levels + 1e-7) > atoms + 0.5)


@each_model
@pytest.mark.parametrize(
    ("service", "preparation", "longest"),
    [
        ("det(0.5)", "uniform(0, 2)", 1.5),
        ("uniform(0.25, 1)", "uniform(1, 2)", 1.75),
        ("erlang(20, 20)", "uniform(0, 2)", 2),
        ("lognormal(0, 0.1)", "det(2)", 2),
        ("exp(50)", scipy.stats.beta(2, 200), 1),
        ("det(3)", "uniform(0, 2)", 0),
    ],
)
def test_the_longest_wait_with_a_density(name, service, preparation, longest):
    model = sq.load(name, service=service, preparation=preparation)
    assert model.wait_quantile([0, 1]).tolist() == [0, longest]
    assert model.wait_sf(longest) == model.wait_pdf(longest + 0.01) == 0


@each_model
@pytest.mark.parametrize(
    "preparation", ["gamma(1e4, 1e4)", "weibull(30, 1)", scipy.stats.poisson(2)]
)
def test_a_tail_that_underflows_has_no_end(name, preparation):
    with pytest.raises(sq.InputError, match="no upper bound"):
        sq.load(name, service="det(1)", preparation=preparation).wait_quantile(1)


def test_rounding_past_the_support_does_not_reach_a_high_moment():
    services, preparations = [20, 21], [3, 22, 23]
    moves, waits = paper.integer_times(True, services, preparations)
    expected = (paper.stationary(moves) @ waits)[:4] @ np.arange(4.0) ** 30
    found = measured("repairman", services, preparations).wait_moment(30)
    assert found == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize(
    "model",
    [
        sq.Alternating("erlang(2, 3)", "erlang(3, 2)"),
        sq.Repairman("det(2)", "hyperexp([0.5, 0.5], [1, 3])"),
    ],
    ids=["below one half", "above one half"],
)
def test_a_level_within_rounding_of_the_atom_at_0_gives_0(model):
    assert not model.wait_quantile(model.p_zero() + np.arange(-2, 3) * 2.0**-53).any()
