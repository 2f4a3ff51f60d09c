"""Means at a given time, for a QBD process that starts in its one boundary state.

`first` is the row of rates from that state to level 0, and `last` the column of rates back. `up`
and `down` hold the rates between the phases of neighbouring levels.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from symqueue.runtime.distributions.inversion import fourier_inverse, warn_of_inversion
from symqueue.runtime.kernels.arrays import Array, Scalar, row_sums, table

MOST_MEAN_JUMPS = 200
_INVERTED_ACCURACY = 1e-10
_CHAINS_AT_ONCE = 64
_NEGLIGIBLE_SHARE = 1e-17


def mean_from_empty(
    transform: Callable[..., Any],
    time: Scalar,
    first: Array,
    last: Array,
    up: Array,
    down: Array,
    when_empty: Scalar,
    when_busy: Callable[..., Any],
) -> Array:
    """The mean at `time` of `when_busy(level, phase)`, or of `when_empty` below the levels.

    Uniformisation only adds, so it keeps the relative accuracy of small values, but its work grows
    with time. Later times invert the mean's Laplace `transform`, with an absolute error of 1e-10.
    """
    leaving = row_sums(up) + np.maximum(row_sums(down), last)
    fastest = np.maximum(leaving.max(axis=-2, keepdims=True), row_sums(first))
    is_late = fastest * time > MOST_MEAN_JUMPS
    parts = [np.where(is_late, 0, fastest * time), *(x / fastest for x in (first, last, up, down))]
    count = max(len(x) if x.ndim == 3 else 1 for x in parts)
    parts = [x.reshape(-1, *x.shape[-2:]) for x in parts]
    length = count if all(len(x) == 1 for x in parts[1:]) else _CHAINS_AT_ONCE
    pieces = (
        [x[start : start + length] if len(x) > 1 else x for x in parts]
        for start in range(0, count, length)
    )
    mean = np.concatenate([_uniformised_mean(when_empty, when_busy, *piece) for piece in pieces])
    if not is_late.any():
        return mean
    late, error = fourier_inverse(transform, time, 0.0, 1.0, is_late)
    warn_of_inversion(error, _INVERTED_ACCURACY * np.maximum(np.abs(late), 1))
    return np.where(is_late, late, mean)


def _uniformised_mean(when_empty: Scalar, when_busy: Callable[..., Any], *parts: Array) -> Array:
    """The blocks are probabilities for one jump; `jumps` is the mean of their Poisson count."""
    jumps, first, last, up, down = parts
    size = up.shape[-1]
    stays = np.maximum(1 - row_sums(up) - row_sums(down), 0).mT
    stays_lowest = np.maximum(1 - row_sums(up) - last, 0).mT
    stays_empty = np.maximum(1 - row_sums(first), 0)
    empty, busy = np.ones_like(stays_empty), np.zeros((len(stays), 1, size))
    weight = np.exp(-jumps)
    total, done = weight * when_empty, 0
    while np.any((done < jumps) | (weight * (done + 1) > _NEGLIGIBLE_SHARE * total)):
        done += 1
        moved = np.zeros((len(busy), done + 1, size))
        moved[:, :1] = empty * first + busy[:, :1] * stays_lowest
        moved[:, 1:-1] = busy[:, 1:] * stays
        moved[:, 1:] += busy @ up
        moved[:, :-2] += busy[:, 1:] @ down
        empty, busy = empty * stays_empty + busy[:, :1] @ last, moved
        mean = (busy * table(when_busy, done + 1, size)).sum(axis=(1, 2), keepdims=True)
        weight = weight * jumps / done
        total = total + weight * (mean + empty * when_empty)
    return total
