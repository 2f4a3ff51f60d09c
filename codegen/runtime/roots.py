"""Root finding on every point of a batch at once."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .arrays import Array, Scalar

_SEARCH_UP_TO = 1e200


def least_where(holds: Callable[..., Any]) -> Array:
    """The least float x >= 0 at which a monotone condition holds.

    Floats order like their bit patterns, so 64 bisections of those give the last digit at any scale.
    """
    at_zero = np.asarray(holds(np.zeros((1, 1))))
    low = np.zeros(at_zero.shape, dtype=np.int64)
    high = np.where(at_zero, 0.0, _SEARCH_UP_TO).view(np.int64)
    while np.any(high - low > 1):
        middle = low + (high - low) // 2
        is_past = holds(middle.view(float))
        low, high = np.where(is_past, low, middle), np.where(is_past, middle, high)
    found = high.view(float)
    return np.where(found < _SEARCH_UP_TO, found, np.inf)


def quantile(cdf: Callable[..., Any], sf: Callable[..., Any], level: Scalar) -> Array:
    """The least x >= 0 with cdf(x) >= level; high levels are found from the tail."""
    if np.all(level > 0.5):
        return least_where(lambda x: sf(x) <= 1 - level)
    return least_where(lambda x: np.where(level > 0.5, sf(x) <= 1 - level, cdf(x) >= level))
