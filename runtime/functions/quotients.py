"""Quotients that are 0/0 at one point, accurate at and beside it, for complex arguments too."""

import numpy as np
import scipy.special

from symqueue.runtime.kernels.arrays import Array, Scalar

_SERIES_TERMS = 16
_SERIES_RADIUS = 0.5


def quotient(top: Scalar, bottom: Scalar, limit: Scalar) -> Array:
    return np.where(bottom == 0, limit, np.divide(top, bottom))


def exprel2(x: Scalar) -> Array:
    """(exp(x) - 1 - x) / x**2"""
    series: Scalar = 1.0
    for order in range(_SERIES_TERMS, 2, -1):
        series = 1 + x * series / order
    return np.where(np.abs(x) < _SERIES_RADIUS, series / 2, (scipy.special.expm1(x) / x - 1) / x)


def powrel(x: Scalar, power: Scalar) -> Array:
    """(1 - (1 + x)**-power) / x"""
    exact = -scipy.special.expm1(-power * scipy.special.log1p(x)) / x
    return np.where(np.abs(x) < 1e-100, power, exact)
