"""The difference X = B - A of two independent times, on an even lattice from 0 up."""

import math
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import Any

import numpy as np

from symqueue.runtime.distributions.distribution import Distribution
from symqueue.runtime.kernels.arrays import Array

_CUT_TAIL, _DEEPEST_TAIL, _CHEAP_REACH = 1e-7, 1e-16, 8
_HEAVY_CELL, _HEAVY_CELL_NODES = 1e-3, 64
_TIMES_PER_CALL = 1 << 15
_TAIL_NODES, _COARSE_CELLS = 60, 1 << 12
_RARE_TIE = 1e-4
_BELOW = 2  # cells kept below 0, for the chances that decide a wait of exactly 0


@dataclass(frozen=True)
class Lattice:
    """`chances[j]` is P[X = j step], and `above[j]` is P[X > (j - 1) step].

    On a smooth lattice each value is shared between its two neighbours so that means are kept.
    Otherwise it goes to the nearest, so that ties are kept.
    """

    step: float
    chances: Array
    above: Array
    is_smooth: bool


class Difference:
    """B - A at one point of a batch. An unbounded B is cut at `top`, which it passes with `cut`.

    Both times are measured from `origin`, which is the least A unless `is_from_zero`.
    """

    def __init__(self, first: Distribution, second: Distribution, is_from_zero: bool) -> None:
        self.first, self.second = first, second
        self.atoms = _atoms_of(first), _atoms_of(second)
        mine, theirs = self.atoms
        least = theirs[0][0] if theirs else law_at(second.quantile, _DEEPEST_TAIL)[0]
        self.origin = 0.0 if is_from_zero else least
        if mine:
            self.top, self.cut, self.usual = mine[0][-1], 0.0, mine[0] @ mine[1]
        else:
            tails = [_CUT_TAIL, _DEEPEST_TAIL, 1e-2, 0.0, 0.25]
            needed, deepest, long, end, self.usual = law_at(first.upper_quantile, tails)
            reach = max(needed, min(deepest, _CHEAP_REACH * long))
            self.top = end if end <= 2 * reach else reach
            self.cut = law_at(first.sf, self.top)[0]
        self.span = max(self.top - self.origin, 0.0)
        self.longest = longest_wait(first, second)
        self.has_atoms = bool(mine and theirs)
        self.is_fixed = bool(mine and theirs and len(mine[0]) == len(theirs[0]) == 1)
        # X takes no value more often than B or A does.
        self.is_smooth = not (mine and theirs) or min(mine[1].max(), theirs[1].max()) <= _RARE_TIE

    def exact_cells(self, also: float, most: int) -> int:
        """The fewest cells whose ends hold every value of X and `also`; 0 if there are none."""
        if not self.span:
            return 1
        if not (self.atoms[0] and self.atoms[1]):
            return 0
        times = np.concatenate([self.atoms[0][0], self.atoms[1][0]]) - self.origin
        shares = np.append(times, also) / self.span
        shares, cells = shares[(shares > 0) & (shares < 1)], 1
        rounding = 1e-15 * self.top / self.span
        while len(shares := shares[abs(shares - np.rint(shares * cells) / cells) > rounding]):
            nearest = Fraction(shares[0]).limit_denominator(most)
            cells = math.lcm(cells, nearest.denominator)
            if cells > most or abs(nearest - shares[0]) > rounding / 2:
                return 0
        return cells

    def lattice(self, cells: int, is_smooth: bool) -> Lattice:
        if not self.span:
            return Lattice(1.0, np.zeros(cells + 1), np.zeros(cells + 1), is_smooth)
        step = self.span / cells
        # What lies off the lattice gives X < 0.
        first = self.chances(0, step, -_BELOW, cells, is_smooth)
        second = self.chances(1, step, 0, cells + _BELOW, is_smooth)
        first[0] = second[-1] = 0
        size = fft_size(2 * len(first))
        spectrum = np.fft.rfft(first, size) * np.fft.rfft(second, size).conj()
        chances = np.maximum(np.fft.irfft(spectrum, size)[_BELOW : len(first)], 0)
        return Lattice(step, chances, np.cumsum(chances[::-1])[::-1], is_smooth)

    @cached_property
    def mean_excess(self) -> float:
        """The mean of A - origin, as far as the lattice reaches."""
        if not (step := self.span / _COARSE_CELLS):
            return 0.0
        chances = self.chances(1, step, 0, _COARSE_CELLS, True)
        return float(step * chances @ np.arange(_COARSE_CELLS + 1))

    @cached_property
    def beyond(self) -> tuple[Array, Array]:
        """Times and chances that stand for the part of B that was cut."""
        if not self.cut:
            return np.zeros(0), np.zeros(0)
        nodes, weights = np.polynomial.laguerre.laggauss(_TAIL_NODES)
        return law_at(self.first.upper_quantile, self.cut * np.exp(-nodes)), self.cut * weights

    def chances(self, side: int, step: float, low: int, high: int, is_smooth: bool) -> Array:
        """One time's chances at nodes low to high; the end nodes take all beyond them."""
        if atoms := self.atoms[side]:
            places = (atoms[0] - self.origin) / step - low
            return on_nodes(places, atoms[1], high - low + 1, is_smooth)
        edges = self.origin + step * np.arange(low, high + 1)
        if side:
            return np.diff(_cell_means(self.second.cdf, edges), prepend=0, append=1)
        return -np.diff(_cell_means(self.first.sf, edges), prepend=1, append=0)


def longest_wait(first: Distribution, second: Distribution) -> float:
    """The upper end of the waits' support: the longest B less the shortest A, after a wait of 0.

    The solved tails cannot show it, since they hold rounding errors where they should be 0.
    """
    return max(first.support()[1] - second.support()[0], 0.0)


def fft_size(least: int) -> int:
    """A length with small factors only; lattices are often just over a power of two."""
    return min(odd << ((least - 1) // odd).bit_length() for odd in (1, 3, 5, 9, 135))


def on_nodes(places: Array, chances: Array, count: int, is_smooth: bool) -> Array:
    """Chances at places, counted in steps, moved to the nodes 0 to count - 1."""
    places = np.clip(places if is_smooth else np.rint(places), 0, count - 1)
    lower = np.minimum(places.astype(np.int64), count - 2)
    raised = chances * (places - lower)
    return np.bincount(lower, chances - raised, count) + np.bincount(lower + 1, raised, count)


def _atoms_of(law: Any) -> tuple[Array, Array] | None:
    if law.family == "det":
        return np.ravel(law.value), np.ones(1)
    if not hasattr(law, "chances"):
        return None
    return law.values[law.chances > 0], law.chances[law.chances > 0]


def law_at(function: Any, times: Any) -> Array:
    """A law's function at many numbers, which go on the batch axis."""
    flat = np.reshape(np.maximum(times, 0.0), (-1, 1, 1))
    parts = (flat[at : at + _TIMES_PER_CALL] for at in range(0, len(flat), _TIMES_PER_CALL))
    return np.concatenate([np.zeros(0), *(np.ravel(function(part)) for part in parts)])


def _cell_means(function: Any, edges: Array) -> Array:
    """The mean of a monotone function over each cell, with more nodes where it moves fast."""
    step, ends = edges[1] - edges[0], law_at(function, edges)
    means = (ends[:-1] + 4 * law_at(function, edges[:-1] + step / 2) + ends[1:]) / 6
    heavy = np.flatnonzero(abs(np.diff(ends)) > _HEAVY_CELL)
    nodes, weights = np.polynomial.legendre.leggauss(_HEAVY_CELL_NODES)
    inside = law_at(function, edges[heavy, None] + step * (nodes + 1) / 2)
    means[heavy] = inside.reshape(-1, len(nodes)) @ weights / 2
    return means
