"""The Laplace transform of the tail of many atoms, at the evenly spaced points of an inversion."""

import numpy as np

from symqueue.runtime.kernels.arrays import Array

_TAYLOR_ORDER = 18
_FEWEST_EVEN_STEPS = 8
_HEAD_OF_LINE = 256
_VANISHING_EXPONENT = 45.0


def are_evenly_spaced(s: Array) -> bool:
    """Whether s rises by equal imaginary steps along its first axis, and passes 0 at a distance."""
    if s.ndim == 0 or len(s) < _FEWEST_EVEN_STEPS:
        return False
    step = (s[-1] - s[0]) / (len(s) - 1)
    is_even = np.abs(s[0] + np.multiply.outer(np.arange(len(s)), step) - s) <= 1e-15 * np.abs(s)
    is_clear = np.all(np.abs(s[0].real) > np.abs(step))
    return bool(is_even.all() and is_clear and np.all(step.imag) and not np.any(step.real))


def tail_transform_on_lines(times: Array, masses: Array, s: Array) -> Array:
    """The sum of masses (1 - exp(-s t)) / s, in time that grows as the sum of the two sizes.

    Atoms run along the first axis of `times`; its other axes broadcast with those of s.
    """
    samples = times.reshape(len(times), -1).T
    owners = np.broadcast_to(np.arange(len(samples)).reshape(times.shape[1:]), s.shape[1:]).ravel()
    lines = s.reshape(len(s), -1).T
    keys = list(zip(owners, lines[:, 0], lines[:, -1], strict=True))
    different = dict(zip(keys, lines, strict=True))
    values = {key: _on_line(samples[key[0]], masses, line) for key, line in different.items()}
    return np.transpose([values[key] for key in keys]).reshape(s.shape)


def _on_line(times: Array, masses: Array, line: Array) -> Array:
    """The difference cancels where s t is small, so short times go by a series in their moments."""
    nearest, farthest = np.abs(line).min(), np.abs(line).max()
    if len(line) >= 2 * _HEAD_OF_LINE and farthest > _HEAD_OF_LINE * nearest:
        parts = np.split(line, [_HEAD_OF_LINE])
        return np.concatenate([_on_line(times, masses, part) for part in parts])
    if line[0].real > 0:
        times = np.minimum(times, _VANISHING_EXPONENT / line[0].real)
    is_long = times * farthest > 1
    short = times[~is_long]
    terms, series = masses[~is_long] * short, []
    for order in range(2, _TAYLOR_ORDER + 2):
        series.append(terms.sum())
        terms = terms * short * (farthest / order)
    times, masses = times[is_long], masses[is_long]
    of_long = (masses.sum() - _exponential_sums(times, masses, line)) / line
    return np.polyval(series[::-1], -line / farthest) + of_long


def _exponential_sums(times: Array, masses: Array, line: Array) -> Array:
    """Each time is rounded to a grid for the FFT, and Taylor's series restores what that drops."""
    count, middle = len(line), len(line) // 2
    cells = 2 << (count - 1).bit_length()
    places = times * ((line[-1] - line[0]).imag / (count - 1) * cells / (2 * np.pi))
    nearest = np.rint(places)
    cell, rest = (nearest % cells).astype(np.intp), (places - nearest) * (2 * np.pi / cells)
    # The series is taken about the middle of the line, which halves its largest argument.
    turns = np.exp(-line[0] * times - 1j * middle * rest)
    real, imaginary = masses * turns.real, masses * turns.imag
    sums, factor = np.zeros(count, complex), np.ones(count, complex)
    offsets = -1j * (np.arange(count) - middle)
    for order in range(1, _TAYLOR_ORDER + 1):
        gridded = np.bincount(cell, real, cells) + 1j * np.bincount(cell, imaginary, cells)
        sums += factor * np.fft.fft(gridded)[:count]
        factor *= offsets / order
        real *= rest
        imaginary *= rest
    return sums
