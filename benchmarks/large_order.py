"""The stationary distribution of an alternating model of 1000 phases, against one dense solve."""

from collections.abc import Callable
from typing import Any

import numpy as np
from timing import best_times

import symqueue as sq


def _room(phases: int) -> sq.Model:
    return sq.Alternating(sq.Exponential(2), sq.Erlang(phases, phases))


def rows() -> list[tuple[str, str, float, float]]:
    order = 1001
    balance = _room(1000).transition_matrix().T - np.eye(order)
    balance[0] = 1
    total = np.eye(order)[0]
    np.testing.assert_allclose(
        _room(1000).phase_distribution(), np.linalg.solve(balance, total), rtol=1e-9, atol=1e-14
    )
    # A random matrix, since ours has tiny entries that would slow the solve down.
    dense = np.random.default_rng(1).random((order, order))
    solve, ours = best_times(
        lambda: np.linalg.solve(dense, total), lambda: _room(1000).phase_distribution()
    )
    return [
        (
            "alternating, Erlang-1000, stationary distribution",
            "numpy.linalg.solve",
            solve / ours,
            1 / 10,
        )
    ]


def larger() -> list[tuple[str, Callable[[], Any]]]:
    return [("alternating, Erlang-10000", lambda: _room(10_000).phase_distribution())]
