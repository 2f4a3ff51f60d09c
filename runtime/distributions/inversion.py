"""Numerical inversion of Laplace transforms, with an estimate of the error.

The trapezoid rule on a vertical line gives the Fourier series of the damped function, as in Abate
and Whitt's method. The series is cut off by a smooth window and doubled in length until three
windows agree. Only the transform to the right of its singularities is used.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.special

from symqueue.runtime.distributions.distribution import counting_work
from symqueue.runtime.kernels.arrays import Array, Scalar
from symqueue.runtime.kernels.kernel import warn_of_accuracy

INVERSION_ACCURACY = 1e-8
PERIOD_IN_TIMES = 8
FEWEST_TERMS = 256

_ALIASING_EXPONENT = 40.0  # the next period's copy is damped by exp(-40)
_NOISE_TERMS, _NOISE_STEP = 12, 1e-7
_MOST_TERMS = 1 << 19
_MANY_TERMS = 1 << 12
_AIM, _AIM_WITH_MANY_TERMS = 1e-12, 1e-10
_TERMS_PER_CALL = 1 << 14
_TERMS_HELD = 1 << 22
_MOST_WORK_PER_POINT = 2e7
_WINDOWS = (1.0, 0.85, 0.7)
_EPSILON = 2.0**-52


def invert(transform: Callable[..., Any], time: Scalar, abscissa: Scalar = 0.0) -> Array:
    """f(time) for time > 0, where f is real and its transform is regular right of `abscissa`.

    It warns if the error may exceed 1e-8, or that share of a value above 1. Time 0 gives NaN.
    """
    value, error = fourier_inverse(transform, time, abscissa, 1.0, np.greater(time, 0))
    warn_of_inversion(error, INVERSION_ACCURACY * np.maximum(np.abs(value), 1))
    return np.where(np.greater(time, 0), value, np.nan)


def warn_of_inversion(error: Array, allowed: Array) -> None:
    if np.any(missed := error > allowed):
        worst = np.broadcast_to(error, missed.shape)[missed].max()
        message = f"transform inversion missed its accuracy; the result may be off by {worst:.1e}"
        warn_of_accuracy(message)


def line_of_inversion(time: Array, abscissa: Array) -> Array:
    """The real part of s times the time, at every node."""
    return abscissa * time + _ALIASING_EXPONENT / PERIOD_IN_TIMES


def fourier_inverse(
    transform: Callable[..., Any],
    time: Scalar,
    abscissa: Scalar,
    scale: Scalar,
    wanted: Any,
    fewest_terms: int = FEWEST_TERMS,
    is_integrated: bool = False,
) -> tuple[Array, Array]:
    """The inverse and its error at the `wanted` points, and 0 at the others.

    Errors are judged against the larger of the value and `scale`. With `is_integrated` the
    transform is divided by s.
    """
    own_shape = np.shape(transform(np.full((1, 1), np.max(abscissa, initial=0) + 1 + 0j)))
    shape = np.broadcast_shapes((1, 1), own_shape, *map(np.shape, (time, abscissa, scale, wanted)))
    time, abscissa, scale, wanted = (
        np.broadcast_to(x, shape).reshape(-1) for x in (time, abscissa, scale, wanted)
    )
    # A transform that holds parameters for each point must be called on all the points at once.
    is_shared = np.prod(own_shape) == 1
    time = np.where(time > 0, time, 1.0)
    abscissa = np.where(wanted, abscissa, np.maximum(abscissa, 0))
    line = line_of_inversion(time, abscissa)

    def terms(first: int, last: int, points: Array, nudge: float = 0.0) -> Array:
        asked = points if is_shared else np.arange(len(time))
        parts = []
        for start in range(first, last, per_call := max(_TERMS_PER_CALL // len(asked), 16)):
            k = np.arange(start, min(start + per_call, last))[:, None]
            scaled = line[asked] + nudge + 2j * np.pi / PERIOD_IN_TIMES * k
            s = (scaled / time[asked]).reshape(len(k), *((-1, 1, 1) if is_shared else shape))
            values = np.broadcast_to(transform(s), s.shape).reshape(scaled.shape)
            values = values / (scaled if is_integrated else time[asked])
            turn = np.exp(2j * np.pi / PERIOD_IN_TIMES * (k % PERIOD_IN_TIMES))
            values = values * turn * np.where(k, 2, 1) / PERIOD_IN_TIMES
            parts.append(values.real if is_shared else values.real[:, points])
        return np.concatenate(parts) * np.exp(line[points] / 2) * np.exp(line[points] / 2)

    value, error = np.zeros(len(time)), np.zeros(len(time))
    points = np.flatnonzero(wanted)
    at_once = 1 if is_shared and fewest_terms > FEWEST_TERMS else 64 if is_shared else len(time)
    for start in range(0, len(points), at_once):
        part = points[start : start + at_once]
        value[part], error[part] = _summed(terms, part, scale[part], fewest_terms)
    return value.reshape(shape), error.reshape(shape)


def _summed(
    terms: Callable[..., Array], points: Array, scale: Array, length: int
) -> tuple[Array, Array]:
    value, error = np.zeros(len(points)), np.zeros(len(points))
    unsettled, held = np.arange(len(points)), np.zeros((0, len(points)))
    # A second difference shows the transform's own rounding, which is large beside a pole.
    left, middle, right = (terms(0, _NOISE_TERMS, points, n * _NOISE_STEP) for n in (-1, 0, 1))
    noise = np.abs(left + right - 2 * middle).sum(axis=0)
    while True:
        with counting_work() as work:
            held = np.concatenate([held, terms(len(held), length, points[unsettled])])
        sums = np.stack([_window(length, share) @ held for share in _WINDOWS])
        # At a kink the sums creep like 1 / length, and the windows differ by a part of the error.
        cut_off = 4 * np.ptp(sums, axis=0)
        rounding = 8 * _EPSILON * np.abs(held).sum(axis=0)
        value[unsettled], error[unsettled] = sums[0], cut_off + rounding
        aim = _AIM if length < _MANY_TERMS else _AIM_WITH_MANY_TERMS
        size = np.maximum(np.abs(sums[0]), scale[unsettled])
        goes_on = cut_off > np.maximum(aim * size, 4 * rounding)
        is_spent = work[0] > _MOST_WORK_PER_POINT * len(unsettled)
        unsettled, held, length = unsettled[goes_on], held[:, goes_on], 2 * length
        if is_spent or not len(unsettled) or length > _MOST_TERMS or held.size > 4 * _TERMS_HELD:
            return value, error + noise


def _window(length: int, share: float) -> Array:
    return scipy.special.erfc(12 * (np.arange(length) / (share * length) - 0.5)) / 2
