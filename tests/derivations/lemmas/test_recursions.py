"""The lemmas on recursions and independent times, by counting paths."""

import functools
import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
import sympy

from reference.vlasiou_zwart import stationary
from symqueue.derivations.core.derivation import Derivation
from symqueue.derivations.inference.independent_times import minimum_of


@pytest.mark.parametrize(
    "f", [lambda x, w: max(0, x - w), lambda x, w: max(0, x) // (1 + w), lambda x, w: int(x > w)]
)
def test_coupling(f):
    """Every path of four steps over enough whole values to give each order and each tie."""
    for steps in itertools.product(range(-1, 5), repeat=4):
        for low, high in itertools.combinations(range(5), 2):
            has_met = False
            for step in steps:
                high, low = f(step, low), f(step, high)
                has_met = has_met or step <= 0
                assert 0 <= low <= high <= max(step, 0)
                assert low == high or not has_met


@pytest.mark.parametrize("falls", [[0.2, 0.1, 0.3, 0.4], [0.1, 0, 0.9], [0.6, 0.3, 0.1]])
@pytest.mark.parametrize("r", [0.5, 0.8, 1])
def test_geometric_levels(falls, r):
    size = 300
    moves = sum(weight * np.eye(size, k=1 - k) for k, weight in enumerate(falls))
    moves[-1, -1] += falls[0]
    moves[:, 0] += 1 - moves.sum(axis=1)
    roots = np.polynomial.Polynomial(r * np.array(falls) - np.eye(len(falls))[1]).roots()
    p = 1 - min(x.real for x in roots if x.real > 0 and abs(x.imag) < 1e-9)
    found = stationary(moves) if r == 1 else (1 - r) * np.linalg.inv(np.eye(size) - r * moves)[0]
    assert found[:30] == pytest.approx(p * (1 - p) ** np.arange(30), abs=1e-12)


def test_conditioning():
    """Every path of a recursion on a few integers, against one averaged step at a time."""
    steps = {-1: Fraction(1, 2), 2: Fraction(1, 3), 3: Fraction(1, 6)}
    by_paths, by_steps = Counter(), Counter({1: 1})
    for path in itertools.product(steps, repeat=5):
        end = functools.reduce(lambda w, x: abs(x - w), path, 1)
        by_paths[end] += math.prod(steps[x] for x in path)
    for _ in range(5):
        earlier, by_steps = by_steps, Counter()
        for w, x in itertools.product(earlier, steps):
            by_steps[abs(x - w)] += earlier[w] * steps[x]
    assert by_steps == by_paths


def test_independent_minimum():
    first, second = (0, 1, 1, 4), (1, 2, 5)
    name = Derivation("any", "").define("cdf", 0)
    for x in range(6):
        cdfs = (sympy.Rational(sum(t <= x for t in times), len(times)) for times in (first, second))
        pairs = [min(pair) <= x for pair in itertools.product(first, second)]
        assert minimum_of(name, *cdfs).right == sympy.Rational(sum(pairs), len(pairs))
