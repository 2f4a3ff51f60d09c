"""Special functions in forms that keep their relative accuracy."""

import numpy as np
import scipy.special

from symqueue.runtime.kernels.arrays import Array, Index, Scalar

_STIRLING_FROM = 2000.0
_LARGEST_PLAIN_RATIO = 100
_LARGEST_PLAIN_TABLE = 200
_LARGEST_BINOMIAL = 50_000
_SPREAD_SERIES_TERMS, _SPREAD_SERIES_BELOW = 24, 0.1


def log_gamma(x: Scalar) -> Array:
    """Tables of indices repeat few values, so integer arguments are looked up."""
    values = np.asarray(x)
    is_large_table = values.dtype.kind == "i" and values.size > _LARGEST_PLAIN_TABLE
    if is_large_table and (top := int(values.max())) < values.size:
        return scipy.special.gammaln(np.arange(max(top, 0) + 1.0)).take(values, mode="clip")
    return scipy.special.gammaln(values)


def log_rising(base: Scalar, count: Scalar) -> Array:
    """log(base (base + 1) ... (base + count - 1)) for base >= 0."""
    if not getattr(count, "ndim", 0) and count == 1:
        return np.log(base)  # a mean needs every digit, since a load near 1 magnifies its error
    result = log_gamma(base + count) - log_gamma(base)
    if isinstance(base, int) and 0 < base < _STIRLING_FROM:
        return result
    bases = np.asarray(base)
    if bases.max(initial=0) >= _STIRLING_FROM:
        # The two logarithms are large and close; Stirling's series gives their difference.
        top = base + count
        series = count * (np.log(base) - 1) + (top - 0.5) * np.log1p(count / base)
        series = series + (1 / top - 1 / base) / 12 - ((1 / top) ** 3 - (1 / base) ** 3) / 360
        result = np.where(base >= _STIRLING_FROM, series, result)
    return result if bases.all() else np.where(count == 0, 0.0, result)


def gamma_spread(x: Scalar) -> Array:
    """Gamma(1 + 2 x) / Gamma(1 + x)**2 - 1 for x >= 0."""
    plain = scipy.special.gammaln(1 + 2 * x) - 2 * scipy.special.gammaln(1 + x)
    orders = np.arange(_SPREAD_SERIES_TERMS, 1, -1)
    series = x**2 * np.polyval(scipy.special.zeta(orders) * (2.0**orders - 2) / orders, -x)
    return np.expm1(np.where(x < _SPREAD_SERIES_BELOW, series, plain))


def gamma_race(phases: Index, shape: Scalar, ratio: Scalar) -> Array:
    """P[Gamma(phases, ratio) <= Gamma(shape, 1)], from the side whose argument is not near 1."""
    if np.ndim(shape) == 0 and shape == 1:
        return np.exp(-phases * np.log1p(1 / ratio))
    if np.count_nonzero(phases + shape > _LARGEST_BINOMIAL):
        # For two integers SciPy sums a binomial series, whose error grows with the larger one.
        shape = shape * (1 + np.finfo(float).eps)
    a, b, r = np.broadcast_arrays(phases, shape, ratio)
    probability = np.asarray(scipy.special.betainc(a, b, r / (1 + r)))
    near_one = r > _LARGEST_PLAIN_RATIO
    probability[near_one] = scipy.special.betaincc(b[near_one], a[near_one], 1 / (1 + r[near_one]))
    return np.where(a == 0, 1.0, np.where(b == 0, 0.0, probability))


def exprel(x: Scalar) -> Array:
    """(exp(x) - 1) / x, for complex x too."""
    return np.where(np.abs(x) < 1e-100, 1.0, scipy.special.expm1(x) / x)


def normal_quantile(q: Scalar) -> Array:
    return scipy.special.ndtri(q)
