"""The lemmas of the vacation queue, from its rules alone."""

import numpy as np
import pytest
import scipy.stats
import sympy

import symqueue as sq
from reference import vacations as direct
from symqueue.derivations.instance import Instance
from symqueue.derivations.models.registry import find_model

LAM = 0.5
# Erlang distributions: two phases of rate 3 for a service, and three of rate 2 for a vacation.
SERVICE = [1, 0], [[-3, 3], [0, -3]]
VACATION = [1, 0, 0], [[-2, 2, 0], [0, -2, 2], [0, 0, -2]]


def test_the_wait_factors_in_the_whole_chain():
    """An arrival waits for the rest of what the server is doing, and then for all who wait."""
    probabilities, s = direct.whole_chain(LAM, SERVICE, VACATION, 60), 0.7
    service = (3 / (3 + s)) ** 2
    rests = np.concatenate([(2 / (2 + s)) ** np.arange(3, 0, -1), [1, 1 + s / 3]])
    wait = service ** np.arange(61) @ probabilities @ rests
    plain = (1 - LAM * 2 / 3) * s / (s - LAM + LAM * service)
    away = probabilities[:, :3].sum(axis=0)
    assert wait == pytest.approx(plain * (away @ rests[:3]) / away.sum(), rel=1e-12)
    assert wait == pytest.approx(sq.Vacations(LAM, "erlang(2, 3)", "erlang(3, 2)").wait_lst(s))


def test_the_wait_factors_for_any_distributions():
    """The chain at departures gives the same transform, with both distributions left open."""
    instance, s = Instance(find_model("vacations"), {}), sympy.Symbol("s", positive=True)
    assert instance.exact("departure_wait_lst", s) == instance.exact("wait_lst", s)
    steps = instance.evaluator("departure_wait_lst").derivation.needed_for(["departure_wait_lst"])
    assert not {"wait_lst", "plain_wait_lst", "delay_lst"} & {step.name for step in steps}


def test_left_behind():
    """A departure's view, the view at a random moment, and the arrivals in a sojourn agree."""
    counts = np.arange(60)
    during = (scipy.stats.nbinom(n, r / (r + LAM)).pmf(counts) for n, r in ((2, 3), (3, 2)))
    at_departures = direct.left_behind(*during)[:10]
    at_random = direct.whole_chain(LAM, SERVICE, VACATION, 60).sum(axis=1)[:10]
    assert at_departures == pytest.approx(at_random, rel=1e-10)
    model = sq.Vacations(LAM, "erlang(2, 3)", "erlang(3, 2)")
    assert model.in_system_pmf(counts[:10]) == pytest.approx(at_departures, rel=1e-10)


def test_left_behind_with_fixed_times():
    counts = np.arange(80)
    expected = direct.left_behind(*(scipy.stats.poisson(LAM * t).pmf(counts) for t in (1, 2.5)))
    found = sq.Vacations(LAM, "det(1)", "det(2.5)").in_system_pmf(counts[:10])
    assert found == pytest.approx(expected[:10], rel=1e-10)
