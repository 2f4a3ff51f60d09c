"""The map from the law of W to that of max(0, X - W) on a lattice, and its fixed points.

A law is held as its tails P[W > j step]. The map is then T - K, where T holds the tails of X and
K[j, i] = P[X = (i + j + 1) step]. K is symmetric and its rows sum to at most P[X > 0].
"""

from functools import cached_property

import numpy as np

from symqueue.runtime.kernels.arrays import Array
from symqueue.runtime.kernels.kernel import KernelError
from symqueue.runtime.lindley.lattices import Lattice, fft_size, on_nodes

_SOLVED_WITHIN = 1e-11
_SMALLEST_RESIDUAL = 1e-15
_SETTLED = 1e-15
# Products by K, counted in cells; a small lattice counts as _LEAST_CELLS. Some ten seconds' worth.
_MOST_CELL_MOVES = 1 << 27
_LEAST_CELLS = 1 << 9


class Hankel:
    """A result of `move` has one more entry in front, P[X - W >= 0]."""

    def __init__(self, lattice: Lattice) -> None:
        self.lattice = lattice
        self.cells = len(lattice.chances) - 1
        self._size = fft_size(2 * self.cells + 1)
        self._spectrum = np.fft.rfft(lattice.chances, self._size)
        self._most_moves = _MOST_CELL_MOVES // max(self.cells, _LEAST_CELLS)

    def point(self, time: float) -> Array:
        """The tails of a fixed time."""
        place = np.array([time / self.lattice.step])
        chances = on_nodes(place, np.ones(1), self.cells + 1, self.lattice.is_smooth)
        return tails_of(chances)

    def move(self, tails: Array, mass: float = 1.0) -> Array:
        """One step, for a signed measure of this total mass."""
        return mass * self.lattice.above - self._reflected(tails)

    def moved(self, tails: Array, steps: int, mass: float = 1.0) -> Array:
        """One step or more. Pairs of steps are skipped once they change nothing."""
        result, left = self.move(tails, mass), steps - 1
        if left % 2:
            result = self.move(result[1:], mass)
        for done in range(left // 2):
            self.allow(2 * done)
            before, result = result, self.move(self.move(result[1:], mass)[1:], mass)
            if abs(result - before).max() <= _SETTLED * max(mass, abs(tails).max()):
                break
        return result

    def allow(self, moves: int) -> None:
        if moves > self._most_moves:
            raise KernelError(
                f"these waits have not settled after {moves:,} customers, the most that the "
                "numerical solver follows here; ask for fewer, or use a phase-type preparation"
            )

    @cached_property
    def stationary(self) -> tuple[Array, float]:
        """The fixed point, and a bound on its distance from the true one."""
        tails, error = self.solve(self.lattice.above[1:])
        return self.move(tails), error

    def solve(self, right: Array, weight: float = 1.0) -> tuple[Array, float]:
        """S with S + weight K S = right, and a bound on its error, for |weight| <= 1."""
        gap = 1 - abs(weight) * self.lattice.above[1]
        wanted = max(_SOLVED_WITHIN * gap, _SMALLEST_RESIDUAL) * abs(right).max()
        solution, residual = self._conjugate_gradients(right, weight, wanted)
        is_contraction = gap > 1e-6
        return solution, residual * (1 / gap if is_contraction else self._coupling_time)

    @cached_property
    def _coupling_time(self) -> float:
        """A bound on the norm of 1 + K + K**2 + ..., which stands in for 1 / (1 - P[X > 0])."""
        times, residual = self._conjugate_gradients(np.ones(self.cells), -1.0, 0.1)
        return times.max() / (1 - residual) if residual < 1 else np.inf

    def _conjugate_gradients(
        self, right: Array, weight: float, wanted: float
    ) -> tuple[Array, float]:
        """They take the best combination of the iterates of the contraction."""
        solution, residual = np.zeros(self.cells), right
        direction, square = residual, residual @ residual
        for _ in range(self._most_moves // 4):
            if not abs(residual).max() > wanted:
                break
            image = direction + weight * self._reflected(direction)[1:]
            length = square / (direction @ image)
            solution, residual = solution + length * direction, residual - length * image
            before, square = square, residual @ residual
            direction = residual + square / before * direction
        return solution, abs(right - solution - weight * self._reflected(solution)[1:]).max()

    def _reflected(self, tails: Array) -> Array:
        spectrum = self._spectrum * np.fft.rfft(tails, self._size).conj()
        return np.fft.irfft(spectrum, self._size)[: self.cells + 1]


def tails_of(chances: Array) -> Array:
    return np.cumsum(chances[:0:-1])[::-1]


def chances_of(tails: Array) -> Array:
    return -np.diff(tails, prepend=1, append=0)
