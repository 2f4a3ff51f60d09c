"""Numba loops for batches of small matrices. Generated modules get a copy of those they use."""

import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numba
import numpy as np

_MATRICES_PER_THREAD = 2_048


def fused(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, and keep the machine code on disk where that is possible."""
    options = {"nogil": True, "error_model": "numpy", "fastmath": {"contract"}}
    # Numba reloads a cached function by importing its module.
    is_importable = function.__module__ in sys.modules
    try:
        loop: Callable[..., Any] = numba.njit(cache=is_importable, **options)(function)
    except RuntimeError:  # no folder for the cache can be written
        loop = numba.njit(**options)(function)
    return loop


@fused
def _fundamental_loop(inverses: Any, all_rates: Any, all_exits: Any) -> None:
    size = inverses.shape[-1]
    work = np.empty((size, 2 * size + 1))
    for point in range(len(inverses)):
        for i in range(size):
            for j in range(size):
                work[i, j] = all_rates[point, i, j]
                work[i, size + 1 + j] = i == j
            work[i, size] = all_exits[point, i, 0]
        for step in range(size):
            leaving = 0.0
            for j in range(step + 1, size + 1):
                leaving += work[step, j]
            for j in range(step + 1, size + 2 + step):
                work[step, j] /= leaving
            for i in range(size):
                if i != step:
                    for j in range(step + 1, size + 2 + step):
                        work[i, j] += work[i, step] * work[step, j]
        for i in range(size):
            for j in range(size):
                inverses[point, i, j] = work[i, size + 1 + j]


@fused
def _stationary_loop(rows: Any, all_moves: Any) -> None:
    size = rows.shape[-1]
    work = np.empty((size, size))
    for point in range(len(rows)):
        for i in range(size):
            for j in range(size):
                work[i, j] = all_moves[point, i, j]
        for last in range(size - 1, 0, -1):
            leaving = 0.0
            for j in range(last):
                leaving += work[last, j]
            for i in range(last):
                work[i, last] /= leaving
                for j in range(last):
                    work[i, j] += work[i, last] * work[last, j]
        rows[point, 0, 0] = total = 1.0
        for j in range(1, size):
            inflow = 0.0
            for i in range(j):
                inflow += rows[point, 0, i] * work[i, j]
            rows[point, 0, j] = inflow
            total += inflow
        for j in range(size):
            rows[point, 0, j] /= total


def _over_points(loop: Callable[..., None], rows: int, *matrices: Any) -> Any:
    batch = np.broadcast_shapes(*(matrix.shape[:-2] for matrix in matrices))
    result = np.empty((*batch, rows, matrices[0].shape[-1]))
    flat = [
        np.require(np.broadcast_to(x, batch + x.shape[-2:]), float, ("C", "W")).reshape(
            -1, *x.shape[-2:]
        )
        for x in matrices
    ]
    flat.insert(0, result.reshape(-1, *result.shape[-2:]))
    threads = max(min(numba.get_num_threads(), len(flat[0]) // _MATRICES_PER_THREAD), 1)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(loop, *(np.array_split(x, threads) for x in flat)))
    return result


def compiled_routines() -> dict[str, Callable[..., Any]]:
    """Replacements for the runtime's routines of the same names."""
    return {
        "fundamental": lambda rates, exits: _over_points(
            _fundamental_loop, rates.shape[-1], rates, exits
        ),
        "stationary": lambda moves: _over_points(_stationary_loop, 1, moves),
    }
