"""The erratum in Zijlstra's paper, confirmed by the whole chain and by simulation."""

import numpy as np
import pytest

import symqueue as sq
from reference.vacations import whole_chain


def mean_wait(lam, mean_service, square_service, mean_rest):
    return lam * square_service / (2 * (1 - lam * mean_service)) + mean_rest


def test_the_mean_wait_needs_the_vacation_and_not_the_idle_period():
    lam, exponential = 0.5, ([1], [[-1]])
    present = whole_chain(lam, exponential, exponential, 80).sum(axis=1) @ np.arange(81)
    by_littles_law = present / lam - 1
    assert mean_wait(lam, 1, 2, 1 / lam) == 3
    assert by_littles_law == pytest.approx(2) == mean_wait(lam, 1, 2, 1)


def test_the_printed_mean_wait_is_wrong_for_the_lift():
    lift = sq.Vacations(0.5, "det(1)", "det(1)")
    found = sq.simulate(lift, "mean_wait", length=50_000, confidence=0.9999, exact=False)[
        "mean_wait"
    ]
    assert found.low < mean_wait(0.5, 1, 1, 1 / 2) < found.high < mean_wait(0.5, 1, 1, 1 / 0.5)
