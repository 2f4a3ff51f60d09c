"""The distribution of a time from its transform, with kinks at fixed delays and with far tails.

`pieces(s, i, j)` is the coefficient of exp(-s (i a + j b)) in the transform, where a and b are two
fixed delays; the index -1 leaves that delay inside. A kink at i a + j b is then the start of a
smooth function. Later kinks are ever milder, so only the first few are taken apart.
"""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from symqueue.runtime.distributions.inversion import (
    FEWEST_TERMS,
    INVERSION_ACCURACY,
    PERIOD_IN_TIMES,
    fourier_inverse,
    line_of_inversion,
    warn_of_inversion,
)
from symqueue.runtime.kernels.arrays import Array, Scalar
from symqueue.runtime.kernels.kernel import trial_values

_KINKS_TAKEN_APART = 6
_TERMS_FOR_MANY_KINKS = 1 << 13
_LEAST_RELATIVE_ACCURACY = 1e-4
_TILTED_BELOW = 1e-10  # a tail whose relative error is worse gets a second, tilted inversion
_TILTS = -3.0 * np.arange(1, 257)
_UNDERFLOW = 1e-300

Pieces = Callable[[Any, int, int], Any]


class _Shape(NamedTuple):
    """The entries of the row `shape`."""

    first: Array  # the two fixed delays; 0 for none
    second: Array
    growth: Array  # the exponential growth of a piece with j >= 0
    decay: Array  # the whole transform diverges left of minus this
    first_atoms: Array  # the mass that each delay's distribution puts on single times after 0
    second_atoms: Array

    @classmethod
    def of(cls, row: Array) -> "_Shape":
        return cls(*np.split(row, len(cls._fields), axis=-1))

    @property
    def fewest_terms(self) -> int:
        """Many small, evenly spaced kinks show only far out in the series."""
        pairs = (self.first, self.first_atoms), (self.second, self.second_atoms)
        is_rough = any(np.any((delay == 0) & (mass > 0)) for delay, mass in pairs)
        return _TERMS_FOR_MANY_KINKS if is_rough else FEWEST_TERMS


def inverted_cdf(pieces: Pieces, x: Scalar, known: Scalar, shape: Array) -> Array:
    """`known` plus the mass up to x."""
    value, error = _from_left(pieces, x, known, shape, True)
    return np.minimum(_judged(known + value, error, 1.0), 1)


def inversion_error(pieces: Pieces, x: Scalar, known: Scalar, shape: Array) -> Array:
    """The estimated error of `inverted_cdf`."""
    return _from_left(pieces, x, known, shape, True)[1]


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


def _from_left(
    pieces: Pieces, x: Scalar, scale: Scalar, shape: Array, is_integrated: bool
) -> tuple[Array, Array]:
    """The sum of the inverted pieces, and its error."""
    first, second, growth, *_ = parts = _Shape.of(shape)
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
            parts.fewest_terms,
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
    parts = _Shape.of(shape)
    wanted = (error > _TILTED_BELOW * np.abs(known + value)) & (parts.decay > 0)
    if not wanted.any():
        return known + value, error
    time = np.where(x > 0, x, 1.0)
    least, tilt = np.full(wanted.shape, np.inf), np.zeros(wanted.shape)
    converges = wanted
    with trial_values():
        for tilts in _TILTS.reshape(16, -1, *(1,) * wanted.ndim):
            s = tilts / time
            bounds = np.log(np.real(pieces(np.where(converges, s, 0), -1, -1))) + tilts
            for at, bound in zip(s, bounds, strict=True):
                converges = converges & (at > -parts.decay) & (bound < least)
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
        parts.fewest_terms,
        mass is not None,
    )
    if mass is not None:
        tail = -tail - mass / np.expm1(-PERIOD_IN_TIMES * line)  # less the copies before time 0
    is_better = wanted & (doubt < error)
    return known + np.where(is_better, tail, value), np.where(is_better, doubt, error)
