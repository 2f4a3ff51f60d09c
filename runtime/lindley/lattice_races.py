"""The waits min(R, B), where R' = max(0, |R - B| - A), on one lattice.

The map of R's law is no contraction, so its fixed point is found by GMRES, and the error is
estimated by solving once more for the residual.
"""

from functools import cached_property

import numpy as np

from symqueue.runtime.functions.roots import least_where
from symqueue.runtime.kernels.arrays import Array
from symqueue.runtime.lindley.lattice_distributions import Reading, SteadyWaits
from symqueue.runtime.lindley.lattices import Difference, fft_size, law_at

_RACE_RESIDUAL, _RACE_SOLVED = 1e-11, 1e-7
_KRYLOV_VECTORS = 60
_SPREAD_OF_A_MOVE = 3  # steps by which rounding to the lattice may lengthen R
# Moves of the chain, counted in cells; a small lattice counts as _LEAST_RACE_CELLS.
_MOST_RACE_MOVES, _LEAST_RACE_CELLS = 1 << 23, 1 << 12


class LatticeRace(SteadyWaits):
    is_from_zero = True
    most_cells = 1 << 18

    def __init__(self, difference: Difference, cells: int, is_exact: bool) -> None:
        super().__init__(difference, cells, is_exact)
        self._nodes, self._size = cells + 1, fft_size(2 * cells + 2)
        self._fresh = difference.chances(0, self._step, 0, cells, self._is_smooth)
        taken = difference.chances(1, self._step, 0, cells + 1, self._is_smooth)
        self._fresh_spectrum = np.fft.rfft(self._fresh, self._size)
        self._taken_spectrum = np.fft.rfft(taken, self._size).conj()
        self._pace = self._fresh @ self._times + taken @ np.arange(cells + 2) * self._step

    def sf(self, x: float) -> Reading:
        """On a smooth lattice B keeps its own law, whose jumps interpolation would blur."""
        if not self._is_smooth:
            return super().sf(x)
        value = self._above(self._rest[0], x).value * law_at(self._difference.first.sf, x)[0]
        return self._with_bound(Reading(value, error=self._difference.cut))

    @cached_property
    def _steady(self) -> Array:
        return self._rest[0] * _reaching(self._fresh)

    @property
    def _unsolved(self) -> float:
        return self._rest[1]

    def _beyond_the_cut(self, law: Array, power: int) -> tuple[float, float]:
        times, chances = self._difference.beyond
        return 0.0, law[-1] / self._fresh[-1] * (chances @ times**power)

    def _steady_density(self, x: float) -> float:
        rest, fresh = self._rest[0], self._difference.first
        own = 0.0 if self._difference.atoms[0] else law_at(fresh.pdf, x)[0]
        return self._density(rest, x) * law_at(fresh.sf, x)[0] + self._above(rest, x).value * own

    def _time_with(self, tail: float) -> float:
        if not self._is_smooth:
            return super()._time_with(tail)
        return least_where(lambda x: np.full((1, 1), self.sf(x.item()).value <= tail)).item()

    @cached_property
    def _rest(self) -> tuple[Array, float]:
        """The law of R, and its error as a share of the chance of waiting."""
        start = np.eye(1, self._nodes)[0]
        chances, has_settled = self._solved(start, _RACE_RESIDUAL)
        law, error = self._moved(chances), np.inf
        if has_settled:
            correction, has_settled = self._solved(start - self._balance(chances), 0.1)
            error = abs(np.cumsum(correction)).max() if has_settled else np.inf
        self.is_solvable = error < _RACE_SOLVED
        # While a B outlasts the cut, the other station works alone for this many more customers.
        times, chances = self._difference.beyond
        alone = chances @ (times - self._difference.top) / self._pace
        law = np.maximum(law + alone, 0) / (1 + alone)
        # Past the support there is only rounding, which a high moment would magnify.
        spread = 0.5 if self._is_exact else _SPREAD_OF_A_MOVE
        law[self._times > self._difference.longest + spread * self._step] = 0
        error += alone * self._pace / self._difference.span
        return law, error / max(law[1], _RACE_SOLVED)

    def _moved(self, chances: Array) -> Array:
        """The tails of |R - B| - A."""
        spectrum = np.fft.rfft(chances, self._size) * self._fresh_spectrum.conj()
        gaps = np.fft.irfft(2 * spectrum.real, self._size)[: self._nodes]
        gaps[0] /= 2
        spectrum = np.fft.rfft(_reaching(gaps), self._size) * self._taken_spectrum
        return np.fft.irfft(spectrum, self._size)[: self._nodes]

    def _balance(self, chances: Array) -> Array:
        """The chances less those after a move, plus their total at 0."""
        tails = self._moved(chances)
        tails[0] = 0
        return chances + np.diff(tails, append=0)

    def _solved(self, right: Array, within: float) -> tuple[Array, bool]:
        from scipy.sparse.linalg import LinearOperator, gmres

        # A long R falls by B + A a move. Summing those moves at once saves as many iterations.
        kept = max(1 - 4 * self._pace / self._difference.span, 0)
        descent = 1 / (1 - kept * self._fresh_spectrum.conj() * self._taken_spectrum)

        def descended(chances: Array) -> Array:
            spectrum = np.fft.rfft(chances, self._size) * descent
            return np.fft.irfft(spectrum, self._size)[: self._nodes]

        shape = self._nodes, self._nodes
        system = LinearOperator(shape, lambda x: self._balance(descended(x)), dtype=float)
        rounds = _MOST_RACE_MOVES // max(self._nodes, _LEAST_RACE_CELLS) // _KRYLOV_VECTORS
        found, status = gmres(
            system, right, rtol=within, restart=_KRYLOV_VECTORS, maxiter=max(rounds, 3)
        )
        return descended(found), status == 0


def _reaching(chances: Array) -> Array:
    return np.cumsum(chances[::-1])[::-1]
