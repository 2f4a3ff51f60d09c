"""`replacing-servers` where floating point is strained, against mpmath."""

from fractions import Fraction

import numpy as np
import pytest

import symqueue as sq
from reference.replacing_servers import CYCLE, SYSTEMS

STEADY = ["p_empty", "p_serving", "mean_queue", "queue_pmf_by_server(40)", "wait_moment(3)"]
BESIDE_ONE = 1 - 2.0**-40


def assert_accurate(model, texts):
    for text in texts:
        precise = np.array(model.evaluate(text, digits=20), dtype=complex).ravel()
        assert np.ravel(model.evaluate(text)) == pytest.approx(precise, rel=1e-10, abs=0), text


def at_load(load, given):
    lam = load / sq.ReplacingServers(**{**given, "lam": 1}).load()
    return sq.ReplacingServers(**{**given, "lam": Fraction(lam)})


@pytest.mark.parametrize("given", SYSTEMS.values(), ids=SYSTEMS)
@pytest.mark.parametrize("load", [1e-6, 0.9999])
def test_extreme_loads(given, load):
    assert_accurate(at_load(load, given), [*STEADY, "wait_sf(100)", "wait_cdf(0.001)"])


def test_the_m_m_1_queue_at_load_0_9999():
    model = sq.ReplacingServers(0.9999, [1, 1, 1], [1, 0, 0], CYCLE)
    assert model.mean_queue() == pytest.approx(0.9999**2 / 1e-4, rel=1e-10)


@pytest.mark.parametrize("load", [1e-3, 0.9999])
@pytest.mark.parametrize("leaving", [Fraction(1, 2), Fraction(1, 10**9)])
def test_rates_sixteen_orders_apart(load, leaving):
    handover = [[1 - leaving, leaving, 0], [0, 1 - leaving, leaving], [0, 1, 0]]
    given = {"mu": [1e-8, 1e8, 1], "start": [0.5, 0.5, 0], "handover": handover}
    assert_accurate(at_load(load, given), [*STEADY, "empty_transform(1e-12)", "wait_lst(1e-9)"])


def test_tails_near_1e_200():
    model = sq.ReplacingServers(**SYSTEMS["general"])
    texts = ["queue_pmf(500)", "wait_sf(310)", "queue_pmf_at(0.5, 105)"]
    assert all(1e-260 < model.evaluate(text) < 1e-180 for text in texts)
    assert_accurate(model, texts)


def test_the_last_of_many_servers_at_a_low_load():
    start, cycle = np.eye(9)[0].tolist(), np.roll(np.eye(9), 1, axis=1).tolist()
    assert_accurate(sq.ReplacingServers(1e-20, list(range(1, 10)), start, cycle), ["p_serving"])


@pytest.mark.parametrize("name", ["general", "periodic, one slow", "equal rates, defective"])
def test_at_and_beside_the_removable_points(name):
    model = sq.ReplacingServers(**SYSTEMS[name])
    assert [model.queue_pgf(1), model.wait_lst(0)] == pytest.approx([1, 1], rel=1e-14)
    assert model.determinant(0, 1) == 0
    z = Fraction(BESIDE_ONE)
    transforms = [f"{x}(1e-12, {y})" for x in ("determinant", "numerators") for y in (1, z)]
    assert_accurate(model, [*transforms, f"queue_pgf({z})", f"determinant(0, {z})"])


def test_a_load_too_near_1_for_ten_digits_warns():
    with pytest.warns(sq.AccuracyWarning, match="load is so near 1"):
        at_load(1 - 1e-9, SYSTEMS["general"]).mean_queue()


def test_a_repeated_root_that_rounding_splits_warns():
    handover = [[0.5, 0.25, 0.25], [0.5, 0.25, 0.25], [0.25, 0.5, 0.25]]
    model = sq.ReplacingServers(1, [2, 2, 2], [1, 0, 0], handover)
    assert list(model.evaluate("roots(0)", digits=20)) == pytest.approx([0, 0, 1], abs=1e-20)
    with pytest.warns(sq.AccuracyWarning, match="roots are so close"):
        model.roots(0)
