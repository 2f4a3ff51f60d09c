"""The lemmas of the tandems, from whole chains and from sample paths."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from reference.lillo_neuts import LAWS, model_one


def test_renewal_reward():
    """Mean times in one round, from the chain stopped at a start, give the steady state."""
    chain = model_one(LAWS["erlang(2, 4)"], LAWS["hyperexp([0.3, 0.7], [1, 3])"], 2)
    restarts = chain.entering(2)
    start = restarts.sum(axis=0) / restarts.sum()
    times = start @ np.linalg.inv(restarts - chain.generator)
    assert times / times.sum() == pytest.approx(chain.state, rel=1e-12)
    assert 1 / times.sum() == pytest.approx(chain.rate(restarts), rel=1e-12)


@pytest.mark.parametrize(("first", "second"), [((1, 9), (0, 1, 5)), ((0, 2, 7), (1, 2))])
def test_one_peak(first, second):
    """Each time takes its listed values with equal probabilities, and every path is counted."""

    def mean_round(m):
        paths = list(itertools.product(first, *[second] * m))
        return Fraction(sum(max(own, sum(batch)) for own, *batch in paths), len(paths))

    means = np.array([mean_round(m) for m in range(1, 9)])
    assert (np.diff(means, 2) >= 0).all()
    rises = (np.diff(np.arange(2, 10) / means) > 0).tolist()
    assert rises == sorted(rises, reverse=True)
    assert rises[0]
    assert not rises[-1]
