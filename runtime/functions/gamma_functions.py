"""Gamma, Poisson and negative binomial probabilities that stay accurate for any shape or count.

For a large shape the usual logarithms cancel, so each form is taken about its saddle point.
"""

import numpy as np
import scipy.special

from symqueue.runtime.functions.elementary import log_gamma, log_rising
from symqueue.runtime.kernels.arrays import Array, Scalar

_LARGE_SHAPE = 5000.0
_STIRLING_SERIES_FROM = 100.0
_DEVIANCE_SERIES_TERMS, _DEVIANCE_SERIES_BELOW = 14, 0.25
_CENTRAL_DEVIATIONS = 2  # SciPy is accurate this near the mean, where Temme's terms cancel


def log_gamma_density(shape: Scalar, x: Scalar) -> Array:
    """log(x**(shape - 1) exp(-x) / Gamma(shape)); at shape k + 1, the Poisson probability of k."""
    plain = scipy.special.xlogy(shape - 1, x) - x - log_gamma(shape)
    if not np.count_nonzero(is_large := shape > _LARGE_SHAPE):
        return plain
    return np.where(is_large, _log_poisson(shape - 1, x), plain)


def log_negative_binomial(k: Scalar, shape: Scalar, ratio: Scalar) -> Array:
    """log P[k Poisson events of rate `ratio` during a Gamma(shape, 1) time]."""
    powers = scipy.special.xlogy(k, ratio) - (shape + k) * np.log1p(ratio)
    plain = powers + log_rising(shape, k) - log_gamma(k + 1)
    if not np.count_nonzero(is_large := k > _LARGE_SHAPE):
        return plain
    total = k + shape
    share = total / (1 + ratio)
    split = _log_poisson(k, share * ratio) + _log_poisson(shape, share) - _log_poisson(total, total)
    return np.where(is_large & (shape > 0), split + np.log(shape / total), plain)


def log_geometric(k: Scalar, ratio: Scalar) -> Array:
    """The same for shape 1."""
    return -scipy.special.xlog1py(k, np.divide(1, ratio)) - np.log1p(ratio)


def gamma_below(shape: Scalar, x: Scalar) -> Array:
    """P[Gamma(shape, 1) <= x]."""
    return _with_far_tails(
        np.where(shape == 0, 1.0, scipy.special.gammainc(shape, x)), shape, x, -1
    )


def gamma_above(shape: Scalar, x: Scalar) -> Array:
    """P[Gamma(shape, 1) > x]."""
    return _with_far_tails(
        np.where(shape == 0, 0.0, scipy.special.gammaincc(shape, x)), shape, x, 1
    )


def _with_far_tails(plain: Array, shape: Scalar, x: Scalar, side: int) -> Array:
    """Temme's uniform expansion, where SciPy would cut off a series that has not converged."""
    if not np.count_nonzero(is_large := shape > _LARGE_SHAPE):
        return plain
    is_far = is_large & (np.abs(x - shape) > _CENTRAL_DEVIATIONS * np.sqrt(shape)) & (x < np.inf)
    deviance = _deviance(shape, x)
    u = np.divide(shape, x - shape)
    v = np.sign(u) * np.sqrt(shape / (2 * deviance))
    first = u - v
    second = v**3 - u**3 - u**2 - u / 12
    third = 3 * (u**5 - v**5) + 5 * u**4 + 25 / 12 * u**3 + u**2 / 12 + u / 288
    correction = (first + (second + third / shape) / shape) / np.sqrt(2 * np.pi * shape)
    tail = np.exp(-deviance) * (
        scipy.special.erfcx(np.sqrt(deviance)) / 2 + np.sign(u) * correction
    )
    return np.where(is_far, np.where(side * u > 0, tail, 1 - tail), plain)


def _log_poisson(k: Scalar, mean: Scalar) -> Array:
    """log(mean**k exp(-mean) / Gamma(k + 1)) for a real k > 0."""
    at_mode = scipy.special.xlogy(k, k) - k - scipy.special.gammaln(k + 1)
    step = np.divide(1, k)
    stirling = np.log(step / (2 * np.pi)) / 2 - step * (
        1 / 12 - step**2 * (1 / 360 - step**2 / 1260)
    )
    return np.where(k < _STIRLING_SERIES_FROM, at_mode, stirling) - _deviance(k, mean)


def _deviance(k: Scalar, mean: Scalar) -> Array:
    """k log(k / mean) + mean - k, by the series of the inverse hyperbolic tangent near its zero."""
    gap = np.divide(k - mean, k + mean)
    series = np.polyval(1 / np.arange(2 * _DEVIANCE_SERIES_TERMS + 1, 1, -2), gap**2)
    near = gap * (k - mean + 2 * k * gap**2 * series)
    far = k * np.log(np.divide(k, mean)) + mean - k
    return np.where(np.abs(gap) < _DEVIANCE_SERIES_BELOW, near, far)
