"""The waits of two stations for any two laws B and A, solved on lattices.

Where B and A lie on one lattice, as rounded measurements do, that lattice is exact. Otherwise the
lattice is halved until the answer settles, and a warning gives the error if it does not.
"""

import copy
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from symqueue.runtime.distributions.distribution import Distribution
from symqueue.runtime.kernels.arrays import Array, Scalar
from symqueue.runtime.kernels.kernel import KernelError, require, warn_of_accuracy
from symqueue.runtime.lindley.lattice_distributions import Reading, SteadyWaits
from symqueue.runtime.lindley.lattice_races import LatticeRace
from symqueue.runtime.lindley.lattice_waits import LatticeWaits
from symqueue.runtime.lindley.lattices import Difference, longest_wait

_ACCURACY = 1e-6
_ACCURACY_WITH_ATOMS = 1e-4
_FIRST_CELLS, _FIRST_CELLS_WITH_ATOMS = 1 << 11, 1 << 14


class _Refinement:
    """One point of a batch, with the lattices solved so far."""

    def __init__(self, first: Distribution, second: Distribution, kind: type[SteadyWaits]) -> None:
        # A fixed time is never overtaken by one that began later, so there is no race.
        is_ordered = np.all(first.fixed_time()) or np.all(first.cdf(np.zeros((1, 1))) == 1)
        self._kind = LatticeWaits if is_ordered or not longest_wait(first, second) else kind
        self._difference = Difference(first, second, self._kind.is_from_zero)
        if not self._difference.span < 1e150:
            raise KernelError("a law's tail is too long for the numerical solver; rescale it")
        self._solved: dict[tuple[int, bool], SteadyWaits] = {}
        self._exact_cells: dict[float, int] = {}

    def answer(self, method: str, arguments: list[Any]) -> Reading:
        def read(cells: int, is_exact: bool = False) -> Reading:
            reading: Reading = getattr(self._on(cells, is_exact), method)(*arguments)
            return reading

        # The methods about the n-th wait take the first wait first.
        start = arguments[0] if method.startswith("nth_") else 0.0
        if start not in self._exact_cells:
            self._exact_cells[start] = self._difference.exact_cells(start, self._kind.most_cells)
        cells = self._exact_cells[start]
        accuracy = _ACCURACY_WITH_ATOMS if self._difference.has_atoms and not cells else _ACCURACY
        reading = read(cells, is_exact=True) if cells else self._refined(read, accuracy)
        if not reading.error <= accuracy * reading.scale:
            warn_of_accuracy(_shortfall(reading, accuracy))
        return reading

    def _refined(self, read: Callable[[int], Reading], accuracy: float) -> Reading:
        cells = _FIRST_CELLS_WITH_ATOMS if self._difference.has_atoms else _FIRST_CELLS
        reading, change = read(cells), np.inf
        while True:
            cells *= 2
            coarser, reading = reading, read(cells)
            # Two lattices can agree by chance, so the change before counts too.
            before, change = change, abs(reading.value - coarser.value)
            error = max(change, before / 4) + reading.error
            is_stuck = not self._on(cells, False).is_solvable and before < np.inf
            if error <= accuracy * reading.scale or 2 * cells >= self._kind.most_cells or is_stuck:
                return Reading(reading.value, reading.scale, error)

    def _on(self, cells: int, is_exact: bool) -> SteadyWaits:
        if (cells, is_exact) not in self._solved:
            self._solved[cells, is_exact] = self._kind(self._difference, cells, is_exact)
        return self._solved[cells, is_exact]


def _shortfall(reading: Reading, accuracy: float) -> str:
    error = f"an error of about {reading.error:.1e}" if reading.error < np.inf else "no error bound"
    return (
        f"the numerical solver gives {np.real_if_close(reading.value):.6g} with {error}, "
        f"where it aims for {accuracy * reading.scale:.1e}"
    )


class LatticeSolver:
    """The methods of `kind`, over a batch. With `error_of_` in front, each gives its error."""

    def __init__(self, first: Distribution, second: Distribution, kind: type[SteadyWaits]) -> None:
        self._laws, self._kind = (first, second), kind
        self._points = max(
            (len(x) for law in self._laws for x in _batched(law).values()), default=1
        )
        self._latest: tuple[int, _Refinement] | None = None

    def __getattr__(self, name: str) -> Callable[..., Array]:
        method = name.removeprefix("error_of_")
        if name.startswith("_") or not hasattr(self._kind, method):
            raise AttributeError(name)
        return partial(self._at_each_point, method, "value" if method == name else "error")

    def _at_each_point(self, method: str, part: str, *arguments: Scalar) -> Array:
        points, *columns = np.broadcast_arrays(np.arange(self._points), *map(np.ravel, arguments))
        rows = zip(points, *(column.tolist() for column in columns), strict=True)
        readings = (self._at(point).answer(method, given) for point, *given in rows)
        values = np.reshape([getattr(reading, part) for reading in readings], (-1, 1, 1))
        message = "these waits settle too slowly for the solver to bound its error; simulate them"
        require(part == "value" or np.isfinite(values), message)
        return values

    def _at(self, point: int) -> _Refinement:
        """Only one point's lattices are kept, since they may take a hundred megabytes."""
        if self._latest is None or self._latest[0] != point:
            first, second = (_one_point(law, point) for law in self._laws)
            self._latest = point, _Refinement(first, second, self._kind)
        return self._latest[1]


def reflection(first: Distribution, second: Distribution) -> LatticeSolver:
    return LatticeSolver(first, second, LatticeWaits)


def overtaking(first: Distribution, second: Distribution) -> LatticeSolver:
    return LatticeSolver(first, second, LatticeRace)


def _batched(law: Distribution) -> dict[str, Array]:
    return {name: x for name, x in vars(law).items() if np.ndim(x) == 3 and len(x) > 1}


def _one_point(law: Distribution, point: int) -> Distribution:
    single = copy.copy(law)
    vars(single).update({name: x[point : point + 1] for name, x in _batched(law).items()})
    return single
