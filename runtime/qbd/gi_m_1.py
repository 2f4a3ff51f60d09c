"""A GI/M/1-type chain: its transient distribution and its root."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symqueue.runtime.functions.roots import least_where
from symqueue.runtime.kernels.arrays import Array

_VANISHED_PROBABILITY = 1e-290


def gi_m_1_transient(falls: Array, to_zero: Array) -> Array:
    """The distribution after n - 1 moves from 0, where n is the length of the two rows.

    A move takes i to i + 1 - k > 0 with probability falls[k], and to 0 with probability to_zero[i].
    """
    falls, to_zero = np.broadcast_arrays(falls, to_zero)
    size = falls.shape[-1]
    pairs = zip(falls.reshape(-1, size), to_zero.reshape(-1, size), strict=True)
    return np.reshape([_one_transient(*pair) for pair in pairs], falls.shape)


def _one_transient(falls: Array, to_zero: Array) -> Array:
    """Direct convolutions add only positive terms, so tails keep their relative accuracy."""
    falls, row = _without_vanished(falls), np.ones(1)
    for _ in range(len(to_zero) - 1):
        above_zero = np.convolve(row[::-1], falls[: len(row)])[: len(row)][::-1]
        row = _without_vanished(np.append(row @ to_zero[: len(row)], above_zero))
    return np.pad(row, (0, len(to_zero) - len(row)))


def _without_vanished(row: Array) -> Array:
    return row[: np.flatnonzero(~(row < _VANISHED_PROBABILITY)).max(initial=0) + 1]


def unit_root(function: Callable[..., Any]) -> Array:
    """The zero in (0, 1] of a function that is positive before it and negative after."""
    root = least_where(lambda x: (function(np.minimum(x, 1.0)) <= 0) & (x > 0) | (x >= 1))
    return np.minimum(root, 1.0)
