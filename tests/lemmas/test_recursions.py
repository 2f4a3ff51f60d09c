"""The lemmas on the two recursions, from the recursions themselves."""

import itertools

import numpy as np
import pytest
import scipy.optimize
import sympy

from reference.vlasiou_zwart import arrivals_chain, stationary


def test_coupling():
    """Every path of four steps over enough whole values to give each order and each tie."""
    for steps in itertools.product(range(-1, 5), repeat=4):
        for low, high in itertools.combinations(range(5), 2):
            has_met = False
            for step in steps:
                high, low = max(0, step - low), max(0, step - high)
                has_met = has_met or step <= 0
                assert 0 <= low <= high <= max(step, 0)
                assert low == high or not has_met


@pytest.mark.parametrize(("r", "mu"), [(0.5, 4), (0.8, 1), (1, 4)])
def test_geometric_queue(r, mu):
    moves = arrivals_chain(2, 4, mu, 200)
    found = stationary(moves) if r == 1 else (1 - r) * np.linalg.inv(np.eye(200) - r * moves)[0]
    p = scipy.optimize.brentq(lambda p: 1 - r * (4 / (4 + mu * p)) ** 2 - p, 1e-3, 1, xtol=1e-15)
    assert found[:30] == pytest.approx(p * (1 - p) ** np.arange(30), abs=1e-12)


def test_geometric_queue_waits_are_exponential():
    x, mu, p = sympy.symbols("x mu p", positive=True)
    j = sympy.Symbol("j", integer=True, nonnegative=True)
    erlang = mu * (mu * x) ** j * sympy.exp(-mu * x) / sympy.factorial(j)
    density = sympy.summation(p * (1 - p) ** j * erlang, (j, 0, sympy.oo))
    assert sympy.simplify(density - mu * p * sympy.exp(-mu * p * x)) == 0
