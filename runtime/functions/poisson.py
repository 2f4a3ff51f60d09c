"""Poisson probabilities for uniformisation."""

import numpy as np

from symqueue.runtime.kernels.arrays import Array


def poisson_weights(mean: float, count: int) -> Array:
    """The probabilities of 0, 1, ..., count, scaled to sum to 1; `count` must lie far in the tail.

    Ratios outward from the mode keep the digits that a difference of logarithms would lose.
    """
    mode = int(mean)
    later = np.cumprod(mean / np.arange(mode + 1, count + 1))
    sooner = np.cumprod(np.arange(mode, 0, -1) / mean)[::-1]
    every = np.concatenate([sooner, [1.0], later])
    return every / every.sum()
