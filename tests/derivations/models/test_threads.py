"""Several threads get the values that one does, and leave global settings as they were."""

import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import flint
import mpmath
import pytest

import symqueue as sq

EXAMPLES = Path(__file__).parents[3] / "examples"


@pytest.fixture(autouse=True)
def frequent_switches():
    before = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    yield
    sys.setswitchinterval(before)


def test_many_digits():
    def values(spread):
        shared = sq.Alternating("erlang(2, 3)", "erlang(4, 2)")
        by_quadrature = sq.Alternating("lognormal(0, 0.5)", "exp(2)")
        from_file = sq.load(EXAMPLES / "repair_shop.toml", lam=1, mu=2)
        asked = [
            (shared, "wait_quantile(0.9)"),
            (by_quadrature, "p_zero"),
            (from_file, "mean_down"),
        ]
        jobs = [(*pair, digits) for digits in (5, 60, 20, 35) for pair in asked]
        return list(spread(lambda job: job[0].evaluate(*job[1:]), jobs))

    before = mpmath.mp.prec, flint.ctx.prec
    with ThreadPoolExecutor(4) as pool:
        together = values(pool.map)
    assert (mpmath.mp.prec, flint.ctx.prec) == before
    assert together == values(map)


def test_accuracy_warnings_stay_switched_on():
    def quantile(level):
        return sq.Vacations(1, "gamma(1.5, 3)", "gamma(2.5, 3)").wait_quantile(level)

    levels = [0.1, 0.3, 0.5, 0.6, 0.7, 0.8, 0.9, 0.99]
    alone = list(map(quantile, levels))
    before = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(quantile, levels)) == pytest.approx(alone, rel=1e-12)
    assert warnings.filters == before
