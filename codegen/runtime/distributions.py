"""The distribution of a time from its transform, with kinks at fixed delays and with far tails.

`pieces(s, i, j)` is the coefficient of exp(-s (i a + j b)) in the transform, where a and b are two
fixed delays; the index -1 leaves that delay inside. A kink at i a + j b is then the start of a
smooth function. Later kinks are ever milder, so only the first few are taken apart.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from .arrays import Array, Scalar
from .inversion import (
    FEWEST_TERMS,
    INVERSION_ACCURACY,
    PERIOD_IN_TIMES,
    fourier_inverse,
    line_of_inversion,
    warn_of_inversion,
)
from .kernel import AccuracyWarning

_KINKS_TAKEN_APART = 6
_TERMS_FOR_MANY_KINKS = 1 << 13
_LEAST_RELATIVE_ACCURACY = 1e-4
_TILTED_BELOW = 1e-9  # a tail whose relative error is worse gets a second, tilted inversion
_TILTS = -3.0 * np.arange(1, 257)
_UNDERFLOW = 1e-300
_MOST_QUANTILE_STEPS = 200

Pieces = Callable[[Any, int, int], Any]


def inverted_cdf(pieces: Pieces, x: Scalar, known: Scalar, shape: Array) -> Array:
    """`known` plus the mass up to x. See `_from_left` for the row `shape`."""
    value, error = _from_left(pieces, x, known, shape, True)
    return np.minimum(_judged(known + value, error, 1.0), 1)


def inverted_sf(pieces: Pieces, x: Scalar, known: Scalar, shape: Array) -> Array:
    """`known` plus the mass beyond x."""
    mass = np.real(pieces(np.zeros((1, 1)), -1, -1))
    value, error = _from_left(pieces, x, known, shape, True)
    error = np.where(x > 0, error + 2.0**-51 * mass, 0)
    value, error = _with_tail(pieces, x, known, shape, mass - value, error, mass)
    return np.minimum(_judged(value, error, 1.0), 1)


def inverted_pdf(pieces: Pieces, x: Scalar, known: Scalar, shape: Array) -> Array:
    """`known` plus the density just after x > 0."""
    value, error = _from_left(pieces, x, known + 1e-3 / x, shape, False)
    return _judged(*_with_tail(pieces, x, known, shape, value, error, None), 1 / x)


def _judged(value: Array, error: Array, unit: Scalar) -> Array:
    allowed = INVERSION_ACCURACY * np.maximum(value, unit)
    warn_of_inversion(
        error, np.minimum(allowed, _LEAST_RELATIVE_ACCURACY * abs(value)) + _UNDERFLOW
    )
    return np.maximum(value, 0)


def _fewest_terms(shape: Array) -> int:
    """Many small, evenly spaced kinks show only far out in the series."""
    is_rough = (shape[..., 4:6] > 0.5) & (shape[..., 0:2] == 0)
    return _TERMS_FOR_MANY_KINKS if is_rough.any() else FEWEST_TERMS


def _from_left(
    pieces: Pieces, x: Scalar, scale: Scalar, shape: Array, is_integrated: bool
) -> tuple[Array, Array]:
    """The sum of the inverted pieces, and its error.

    `shape` holds the two delays (0 for none), the exponential growth of a piece with j >= 0, the
    decay up to which the whole transform may converge, and for each delay's law 1 if it is discrete.
    """
    first, second, growth = (shape[..., n : n + 1] for n in range(3))
    value, error = np.zeros((2, *np.broadcast_shapes(np.shape(x), first.shape)))
    for i, j, time, wanted in _pieces_at(x, first, second):
        if not np.any(pieces(2 * growth + 1 / time + 0j, i, j)):
            continue
        part, doubt = fourier_inverse(
            lambda s, i=i, j=j: pieces(s, i, j),
            time,
            growth if j >= 0 else 0.0,
            scale,
            wanted,
            _fewest_terms(shape),
            is_integrated,
        )
        value, error = value + part, error + doubt
    return value, error


def _pieces_at(x: Scalar, first: Array, second: Array) -> Iterator[tuple[int, int, Array, Array]]:
    """Each piece that some point needs: its indices, the time since its start, and those points.

    The longer delay is taken out first. Pieces cancel, so a delay stays inside once the time left
    is many times as long.
    """
    for i in range(-1, _KINKS_TAKEN_APART):
        after_first = x - max(i, 0) * first
        for j in range(-1, _KINKS_TAKEN_APART):
            after_second = x - max(j, 0) * second
            time = np.where(
                first >= second, after_first - max(j, 0) * second, after_second - max(i, 0) * first
            )
            splits_first = np.where(first >= second, x, after_second) < _KINKS_TAKEN_APART * first
            splits_second = np.where(first >= second, after_first, x) < _KINKS_TAKEN_APART * second
            wanted = (
                (splits_first == (i >= 0)) & (splits_second == (j >= 0)) & (time >= 0) & (x > 0)
            )
            if wanted.any():
                yield i, j, np.where(x > 0, np.maximum(time, 1e-30 * x), 1.0), wanted


def _with_tail(
    pieces: Pieces,
    x: Scalar,
    known: Scalar,
    shape: Array,
    value: Array,
    error: Array,
    mass: Array | None,
) -> tuple[Array, Array]:
    """Invert again left of 0, where Chernoff's bound is least: a light tail then keeps its digits.

    With a `mass`, the inverse of the transform over s is there minus the mass beyond x.
    """
    wanted = (error > _TILTED_BELOW * np.abs(known + value)) & (shape[..., 3:4] > 0)
    if not wanted.any():
        return known + value, error
    time = np.where(x > 0, x, 1.0)
    least, tilt = np.full(wanted.shape, np.inf), np.zeros(wanted.shape)
    converges = wanted
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        for tilts in _TILTS.reshape(16, -1, *(1,) * wanted.ndim):
            s = tilts / time
            bounds = np.log(np.real(pieces(np.where(converges, s, 0), -1, -1))) + tilts
            for at, bound in zip(s, bounds, strict=True):
                converges = converges & (at > -shape[..., 3:4]) & (bound < least)
                least, tilt = np.where(converges, bound, least), np.where(converges, at, tilt)
            if not converges.any():
                break
    line = line_of_inversion(time, tilt)
    wanted = wanted & (line < 0)
    tail, doubt = fourier_inverse(
        lambda s: pieces(s, -1, -1),
        time,
        tilt,
        known,
        wanted,
        _fewest_terms(shape),
        mass is not None,
    )
    if mass is not None:
        tail, doubt = -tail, doubt + mass * np.exp(PERIOD_IN_TIMES * line)  # the copy before time 0
    is_better = wanted & (doubt < error)
    return known + np.where(is_better, tail, value), np.where(is_better, doubt, error)


def smooth_quantile(
    cdf: Callable[..., Any], sf: Callable[..., Any], level: Scalar, typical: Scalar
) -> Array:
    """The x with cdf(x) = level, for a costly distribution that is continuous after 0.

    It is found by regula falsi on log x, with the Anderson-Bjorck rule, starting from `typical`.
    """
    is_high = np.greater(level, 0.5)

    def excess(x: Array) -> Array:
        below = 0 if is_high.all() else np.log(cdf(np.where(is_high, 0.0, x)) / level)
        above = np.log((1 - level) / sf(np.where(is_high, x, 0.0))) if is_high.any() else 0
        return np.where(is_high, above, below)

    is_zero = ~(excess(np.zeros((1, 1))) < 0) | (typical == 0)
    unit = np.where(is_zero, 0.0, typical)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AccuracyWarning)
        new = old = np.zeros(unit.shape)
        at_new = at_old = np.where(is_zero, 0.0, excess(unit))
        for step in range(_MOST_QUANTILE_STEPS):
            is_bracketed = np.sign(at_new) != np.sign(at_old)
            is_done = (np.abs(at_new) < 1e-13) | (is_bracketed & (np.abs(new - old) < 1e-13))
            if is_done.all():
                break
            share = at_new / (at_new - at_old)
            inside = new + (old - new) * np.where((share > 0) & (share < 1), share, 0.5)
            outside = new - np.sign(at_new) * 0.7 * 1.3**step
            trial = np.where(is_done, new, np.where(is_bracketed, inside, outside))
            at_trial = np.where(is_done, at_new, excess(unit * np.exp(trial)))
            keeps_old = is_done | (is_bracketed & (np.sign(at_trial) == np.sign(at_new)))
            shrink = 1 - at_trial / at_new
            at_old = np.where(keeps_old, at_old * np.where(shrink > 0, shrink, 0.5), at_new)
            old, new, at_new = np.where(keeps_old, old, new), trial, at_trial
    found = unit * np.exp(new)
    excess(found)  # only here may the distribution warn of its accuracy
    return np.where(is_done, found, np.nan)
