"""Power series held in rows. Nothing is subtracted, so tiny coefficients keep their accuracy."""

from collections.abc import Callable

import numpy as np
import scipy.special

from symqueue.runtime.kernels.arrays import Array, beside
from symqueue.runtime.kernels.kernel import KernelError

_LONGEST_SERIES = 100_000
_SMALLEST_NORMAL = 2.3e-308
_RUN_OF_UNDERFLOW = 1e-290


def coefficient(row: Callable[[int], Array], k: int) -> Array:
    """Entry k. Lengths are rounded up, so that neighbouring k ask for the same row."""
    if k > _LONGEST_SERIES:
        raise KernelError(f"term {k:,} of a recursion is over the limit of {_LONGEST_SERIES:,}")
    step = 1 << max(k.bit_length() - 2, 0)
    return row((k // step + 1) * step)[..., k : k + 1]


def series_product(left: Array, right: Array) -> Array:
    """The first coefficients of the product, as many as `left` has."""
    length = left.shape[-1]
    batch = np.broadcast_shapes(left.shape[:-1], right.shape[:-1])
    result = np.zeros((*batch, length))
    if result.size > length**2:
        for j in range(min(length, right.shape[-1])):
            result[..., j:] += right[..., j : j + 1] * left[..., : length - j]
        return result
    left, right = (np.broadcast_to(x, (*batch, x.shape[-1])) for x in (left, right))
    for point in np.ndindex(batch):
        first, second = (np.trim_zeros(x[point][:length], "b") for x in (left, right))
        if len(first) and len(second):
            product = np.convolve(first, second)[:length]
            result[point][: len(product)] = product
    return result


def renewal(forcing: Array, kernel: Array) -> Array:
    """u_k = forcing_k + the sum of kernel_j u_(k-j) over j from 1, by doubling the known part."""
    length = forcing.shape[-1]
    response = np.ones_like(kernel[..., :1])
    while (known := response.shape[-1]) < length:
        carried = series_product(kernel[..., : 2 * known], response)[..., known:]
        response = beside(response, series_product(carried, response))
    return series_product(forcing, response)


def binomial_renewal(forcing: Array, kernel: Array) -> Array:
    """The same with weights binomial(k, j), for rows of moments, whose range is vast.

    An entry is NaN where it would rest on moments that have underflowed.
    """
    forcing, kernel = np.broadcast_arrays(forcing, kernel)
    result = _binomial_renewal_by_logs(forcing, kernel)
    floors = [np.where(x[..., 1:2] > 0, _SMALLEST_NORMAL, 0) for x in (forcing, kernel)]
    if forcing.shape[-1] == 1 or not (np.any(forcing < floors[0]) or np.any(kernel < floors[1])):
        return result
    most = _binomial_renewal_by_logs(np.maximum(forcing, floors[0]), np.maximum(kernel, floors[1]))
    return np.where(most - result <= 1e-11 * result + _RUN_OF_UNDERFLOW, result, np.nan)


def _binomial_renewal_by_logs(forcing: Array, kernel: Array) -> Array:
    factorials = scipy.special.gammaln(np.arange(forcing.shape[-1]) + 1.0)
    logs, steps = np.log(forcing) - factorials, np.log(kernel) - factorials
    for k in range(1, forcing.shape[-1]):
        terms = np.logaddexp.reduce(steps[..., k:0:-1] + logs[..., :k], axis=-1)
        logs[..., k] = np.logaddexp(logs[..., k], terms)
    return np.exp(logs + factorials)
