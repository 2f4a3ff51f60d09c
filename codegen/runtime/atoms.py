"""The Laplace transform of a large sample's tail, at the evenly spaced points of an inversion."""

import numpy as np

from .arrays import Array

_TAYLOR_ORDER = 18


def are_evenly_spaced(lines: Array) -> bool:
    """Whether each column rises by equal imaginary steps."""
    offsets = (lines[-1] - lines[0]) / (len(lines) - 1) * np.arange(len(lines))[:, None]
    is_even = np.abs(lines[0] + offsets - lines) <= 1e-15 * np.abs(lines)
    return bool(is_even.all() and offsets[-1].imag.all() and not offsets.real.any())


def tail_transform_on_line(times: Array, chances: Array, line: Array) -> Array:
    """The mean of (1 - exp(-s t)) / s, in time that grows as the sum of the two sizes."""
    longest = times.max()
    values = (1 - _exponential_sums(times, chances, line)) / line
    if np.any(is_small := np.abs(line) * longest < 1):
        # That difference cancels here, and the series in the moments does not.
        terms, series = chances * times, []
        for order in range(2, _TAYLOR_ORDER + 2):
            series.append(terms.sum())
            terms = terms * times / (order * (longest or 1))
        values[is_small] = np.polyval(series[::-1], -line[is_small] * longest)
    return values


def _exponential_sums(times: Array, chances: Array, line: Array) -> Array:
    """Each time is rounded to a grid for the FFT, and Taylor's series restores what that drops."""
    count, middle = len(line), len(line) // 2
    cells = 2 << (count - 1).bit_length()
    places = times * ((line[-1] - line[0]).imag / (count - 1) * cells / (2 * np.pi))
    nearest = np.rint(places)
    cell, rest = (nearest % cells).astype(np.intp), (places - nearest) * (2 * np.pi / cells)
    # The series is taken about the middle of the line, which halves its largest argument.
    turns = np.exp(-line[0] * times - 1j * middle * rest)
    real, imaginary = chances * turns.real, chances * turns.imag
    sums, factor = np.zeros(count, complex), np.ones(count, complex)
    for order in range(1, _TAYLOR_ORDER + 1):
        gridded = np.bincount(cell, real, cells) + 1j * np.bincount(cell, imaginary, cells)
        sums += factor * np.fft.fft(gridded)[:count]
        factor *= -1j * (np.arange(count) - middle) / order
        real *= rest
        imaginary *= rest
    return sums
