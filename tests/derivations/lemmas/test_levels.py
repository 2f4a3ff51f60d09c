"""The lemmas on chains that move one level at a time, from the chain written out level by level."""

import mpmath
import numpy as np
import pytest
import scipy.optimize
import sympy

from symqueue.derivations.primitives.qbd.rate_matrix import InsideRoots, LevelLoad, LevelSums
from symqueue.runtime.qbd.cyclic_reduction import inside_roots, level_load, level_sums

# The rates up, within a level, and down.
CHAINS = {
    "two speeds": ([[1, 0], [0, 1]], [[0, 1], [2, 0]], [[4, 0], [0, 1]]),
    "Erlang arrivals": (
        [[0, 0, 0], [0, 0, 0], [3, 0, 0]],
        [[0, 3, 0], [0, 0, 3], [0, 0, 0]],
        [[2, 0, 0], [0, 2, 0], [0, 0, 2]],
    ),
    "Erlang services": ([[1, 0], [0, 1]], [[0, 4], [0, 0]], [[0, 0], [4, 0]]),
    "periodic in the level": ([[0, 1], [2, 0]], [[0, 0], [0, 0]], [[0, 3], [4, 0]]),
    "a rising phase that is left": ([[5, 0], [0, 1]], [[0, 2], [0, 0]], [[1, 0], [0, 3]]),
}
every_chain = pytest.mark.parametrize("blocks", CHAINS.values(), ids=CHAINS)


def times_by_level(blocks, s, levels):
    """Discounted times from level 0 until the level below it, with no move up from the top."""
    up, local, down = map(np.array, blocks)
    rates = sum(np.kron(np.eye(levels, k=k), x) for k, x in ((1, up), (0, local), (-1, down)))
    leaving = rates.sum(axis=1) + s
    leaving[: len(up)] += down.sum(axis=1)
    first_rows = np.linalg.solve((np.diag(leaving) - rates).T, np.eye(len(rates), len(up))).T
    return np.split(first_rows, levels, axis=1)


def three_ways(primitive, routine, blocks, s):
    values = (*map(sympy.ImmutableMatrix, blocks), sympy.Rational(s))
    with mpmath.workdps(30):
        precise = primitive.compute(*values, digits=30)
    found = primitive.compute(*values, digits=None).evalf(30), precise
    floats = routine(*(np.array(x, dtype=float) for x in blocks), s)
    return [np.array(x, dtype=complex) for x in (*found, floats)]


@every_chain
@pytest.mark.parametrize("s", [0, 0.5])
def test_matrix_geometric(blocks, s):
    times = times_by_level(blocks, s, 150)
    for sums in three_ways(LevelSums, level_sums, blocks, s):
        visits, powers = np.split(sums, 2, axis=1)
        assert visits == pytest.approx(times[0], rel=1e-10)
        for lower, higher in zip(times[:5], times[1:], strict=False):
            assert lower @ np.array(blocks[0]) @ visits == pytest.approx(higher, rel=1e-10)
        assert visits @ powers == pytest.approx(sum(times), rel=1e-10)


@every_chain
def test_the_roots_are_those_of_the_passage_down(blocks):
    passage = times_by_level(blocks, 0.5, 150)[0] @ np.array(blocks[2])
    for roots in three_ways(InsideRoots, inside_roots, blocks, 0.5):
        assert np.poly(roots.ravel()) == pytest.approx(np.poly(passage))


TWO_CLASSES = (np.eye(3, dtype=int), [[0, 1, 1], [0, 0, 0], [0, 0, 0]], np.diag([0, 2, 5]))


@pytest.mark.parametrize("blocks", [*CHAINS.values(), TWO_CLASSES], ids=[*CHAINS, "two classes"])
def test_mean_drift(blocks):
    """The mean time to fall a level settles as the top is raised if the load is below 1, only."""
    up, local, down = (np.array(x, dtype=float) for x in blocks)

    def slowed(factor):
        return up, local, down / factor

    def growth(load):
        factor = scipy.optimize.brentq(lambda x: level_load(*slowed(x)).item() - load, 0.5, 100)
        exact = LevelLoad.compute(*map(sympy.Matrix, slowed(factor)), digits=None)
        assert float(exact) == pytest.approx(load)
        low, high = (sum(times_by_level(slowed(factor), 0, n)).sum() for n in (100, 200))
        return high / low

    assert growth(0.95) < 1.02
    assert growth(1.05) > 50
