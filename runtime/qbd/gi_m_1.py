"""A count that rises by one and then falls by a random amount, and the root that goes with it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symqueue.runtime.functions.roots import least_where
from symqueue.runtime.kernels.arrays import Array

_VANISHED_CHANCE = 1e-290


def countdown_walk(falls: Array, to_zero: Array) -> Array:
    """The law on 0 to n - 1 after n - 1 moves from 0, where n is the length of the two rows.

    A move takes i to i + 1 - k > 0 with chance falls[k], and to 0 with chance to_zero[i].
    """
    falls, to_zero = np.broadcast_arrays(falls, to_zero)
    size = falls.shape[-1]
    pairs = zip(falls.reshape(-1, size), to_zero.reshape(-1, size), strict=True)
    return np.reshape([_one_countdown(*pair) for pair in pairs], falls.shape)


def _one_countdown(falls: Array, to_zero: Array) -> Array:
    """Direct convolutions add only positive terms, so tails keep their relative accuracy."""
    falls, law = _without_vanished(falls), np.ones(1)
    for _ in range(len(to_zero) - 1):
        above_zero = np.convolve(law[::-1], falls[: len(law)])[: len(law)][::-1]
        law = _without_vanished(np.append(law @ to_zero[: len(law)], above_zero))
    return np.pad(law, (0, len(to_zero) - len(law)))


def _without_vanished(chances: Array) -> Array:
    return chances[: np.flatnonzero(~(chances < _VANISHED_CHANCE)).max(initial=0) + 1]


def unit_root(function: Callable[..., Any]) -> Array:
    """The zero in (0, 1] of a function that is positive before it and negative after."""
    root = least_where(lambda x: (function(np.minimum(x, 1.0)) <= 0) & (x > 0) | (x >= 1))
    return np.minimum(root, 1.0)
