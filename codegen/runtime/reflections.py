"""The recursion W' = max(0, B - A - W) for any two laws, solved on lattices.

Where B and A lie on one lattice, as rounded measurements do, that lattice is exact. Otherwise the
lattice is halved until the answer settles, and a warning gives the error if it does not.
"""

import copy
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .arrays import Array, Scalar
from .hankel import Hankel
from .kernel import AccuracyWarning, KernelError
from .lattice_waits import LatticeWaits, Reading
from .lattices import Difference
from .laws import Law

_ACCURACY = 1e-6
_ACCURACY_WITH_ATOMS = 1e-4
_FIRST_CELLS, _FIRST_CELLS_WITH_ATOMS, _LAST_CELLS = 1 << 11, 1 << 15, 1 << 19


@dataclass
class _Refinement:
    """One point of a batch, with the lattices solved so far."""

    difference: Difference
    solved: dict[tuple[int, bool], LatticeWaits]
    exact_cells: dict[float, int]

    def answer(self, read: Callable[[LatticeWaits], Reading], start: float) -> Any:
        difference = self.difference
        if not difference.span:
            return read(LatticeWaits.always_zero(difference)).value
        if start not in self.exact_cells:
            self.exact_cells[start] = difference.exact_cells(start)
        accuracy = _ACCURACY
        if cells := self.exact_cells[start]:
            value, scale, error = read(self._on(cells, is_exact=True))
        else:
            accuracy = _ACCURACY_WITH_ATOMS if difference.has_atoms else _ACCURACY
            value, scale, error = self._refined(read, accuracy)
        if not error <= accuracy * scale:
            message = (
                f"the numerical solver gives {np.real_if_close(value):.6g} with an error of "
                f"about {error:.1e}, where it aims for {accuracy * scale:.1e}"
            )
            warnings.warn(message, AccuracyWarning, stacklevel=2)
        return value

    def _refined(self, read: Callable[[LatticeWaits], Reading], accuracy: float) -> Reading:
        cells = _FIRST_CELLS_WITH_ATOMS if self.difference.has_atoms else _FIRST_CELLS
        reading, change = read(self._on(cells)), np.inf
        while True:
            cells *= 2
            coarser, reading = reading, read(self._on(cells))
            # Two lattices can agree by chance, so the change before counts too.
            before, change = change, abs(reading.value - coarser.value)
            error = max(change, before / 4) + reading.error
            is_stuck = not self._on(cells).is_solvable and before < np.inf
            if error <= accuracy * reading.scale or cells == _LAST_CELLS or is_stuck:
                return Reading(reading.value, reading.scale, error)

    def _on(self, cells: int, is_exact: bool = False) -> LatticeWaits:
        if (cells, is_exact) not in self.solved:
            lattice = self.difference.lattice(cells, self.difference.is_smooth and not is_exact)
            self.solved[cells, is_exact] = LatticeWaits(self.difference, Hankel(lattice), is_exact)
        return self.solved[cells, is_exact]


class Reflection:
    """The waits, over a batch. Each method is that of `LatticeWaits` with the same name."""

    def __init__(self, first: Law, second: Law) -> None:
        self._laws = first, second
        self._points = max(len(x) for law in self._laws for x in [[0], *_batched(law).values()])
        self._latest: tuple[int, _Refinement] | None = None

    def __getattr__(self, method: str) -> Callable[..., Array]:
        if method.startswith("_") or not hasattr(LatticeWaits, method):
            raise AttributeError(method)
        return partial(self._at_each_point, method)

    def _at_each_point(self, method: str, *arguments: Scalar) -> Array:
        points, *columns = np.broadcast_arrays(np.arange(self._points), *map(np.ravel, arguments))
        values = []
        for point, *given in zip(points, *(column.tolist() for column in columns), strict=True):
            # The methods about the n-th wait take the first wait first.
            start = given[0] if method.startswith("nth_") else 0.0
            values.append(self._at(point).answer(partial(_read_waits, method, given), start))
        return np.reshape(values, (-1, 1, 1))

    def _at(self, point: int) -> _Refinement:
        """Only one point's lattices are kept, since they may take a hundred megabytes."""
        if self._latest is None or self._latest[0] != point:
            difference = Difference(*(_one_point(law, point) for law in self._laws))
            if not np.isfinite(difference.span) or difference.span > 1e150:
                raise KernelError("a law's tail is too long for the numerical solver; rescale it")
            self._latest = point, _Refinement(difference, {}, {})
        return self._latest[1]


def reflection(first: Law, second: Law) -> Any:
    return Reflection(first, second)


def _read_waits(method: str, arguments: list[Any], waits: LatticeWaits) -> Reading:
    reading: Reading = getattr(waits, method)(*arguments)
    return reading


def _batched(law: Law) -> dict[str, Array]:
    return {name: x for name, x in vars(law).items() if np.ndim(x) == 3 and len(x) > 1}


def _one_point(law: Law, point: int) -> Law:
    single = copy.copy(law)
    vars(single).update({name: x[point : point + 1] for name, x in _batched(law).items()})
    return single
