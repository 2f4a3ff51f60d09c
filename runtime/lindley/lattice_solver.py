"""A Lindley-type recursion in arbitrary distributions, solved on lattices.

Where all times lie on one lattice, as rounded measurements do, that lattice is exact. Otherwise the
lattice is halved until the answer settles, and a warning gives the error if it does not.
"""

from collections.abc import Callable
from copy import copy
from functools import cache, partial
from typing import Any

import numpy as np

from symqueue.runtime.distributions.distribution import Distribution
from symqueue.runtime.kernels.arrays import Array, Scalar
from symqueue.runtime.kernels.kernel import require, warn_of_accuracy
from symqueue.runtime.lindley.lattice_readings import Reading, SteadyReadings, SuccessiveReadings
from symqueue.runtime.lindley.lattice_times import CUT_TAIL
from symqueue.runtime.lindley.recursions import Recursion

_ACCURACY, _ACCURACY_WITH_ATOMS = 1e-6, 1e-4
_FIRST_CELLS, _FIRST_CELLS_WITH_ATOMS = 1 << 11, 1 << 14
_MOST_SPANS = 30
_UNSETTLED = "these waits settle too slowly for the solver to bound its error; simulate them"


class _Refinement:
    """One point of a batch, with the lattices solved so far."""

    def __init__(self, recursion: Recursion) -> None:
        self._recursion = recursion
        if recursion.is_unbounded:
            _find_span(recursion)
        kind = SuccessiveReadings if recursion.observed.kind == "state" else SteadyReadings
        self._on, self._exact_cells = cache(partial(kind, recursion)), cache(recursion.exact_cells)

    def answer(self, method: str, arguments: list[Any]) -> Reading:
        def read(cells: int, is_exact: bool = False) -> Reading:
            reading: Reading = getattr(self._on(cells, is_exact), method)(*arguments)
            return reading

        # The methods about the n-th value take the first value first.
        start = arguments[0] if method.startswith("nth_") else 0.0
        require(self._recursion.covers(start), "the solver cannot start as high as {}", start)
        cells = self._exact_cells(start)
        accuracy = _ACCURACY_WITH_ATOMS if self._recursion.has_atoms and not cells else _ACCURACY
        reading = read(cells, is_exact=True) if cells else self._refined(read, accuracy)
        if not reading.error <= accuracy * reading.scale:
            error = f"an error of about {reading.error:.1e}"
            warn_of_accuracy(
                f"the numerical solver gives {np.real_if_close(reading.value):.6g} with "
                f"{error if reading.error < np.inf else 'no error bound'}, "
                f"where it aims for {accuracy * reading.scale:.1e}"
            )
        return reading

    def _refined(self, read: Callable[[int], Reading], accuracy: float) -> Reading:
        cells = _FIRST_CELLS_WITH_ATOMS if self._recursion.has_atoms else _FIRST_CELLS
        reading, change = read(cells), np.inf
        while True:
            cells *= 2
            coarser, reading = reading, read(cells)
            # Two lattices can agree by accident, so the change before counts too.
            before, change = change, abs(reading.value - coarser.value)
            if not self._recursion.is_smooth:  # a lattice that splits a tie counts that itself
                change = max(change - max(coarser.error, reading.error), 0)
            error = max(change, before / 4) + reading.error
            is_last = 2 * cells >= self._recursion.most_cells
            is_stuck = self._on(cells, False).is_unsolved and before < np.inf
            if error <= accuracy * reading.scale or is_last or is_stuck:
                return Reading(reading.value, reading.scale, error)


def _find_span(recursion: Recursion) -> None:
    """Double the range of a state without a bound, until its upper half is rarely reached."""
    means = [np.ravel(x.distribution.moment(1))[0] for x in recursion.times]
    drift = recursion.functions[0](2 * sum(means), *means) - 2 * sum(means)
    message = "a large wait grows by {} a step on average, so there is no steady state"
    require(drift < 0, message, drift, is_overload=True)
    for _ in range(_MOST_SPANS):
        recursion.set_span(2 * recursion.span)
        coarse = SteadyReadings(recursion, _FIRST_CELLS_WITH_ATOMS, False)
        tails, error = coarse.stationary
        require(error < np.inf, _UNSETTLED)
        if tails[len(tails) // 2] < CUT_TAIL:
            return
    require(False, _UNSETTLED)


class LatticeSolver:
    """The readings of a recursion, over a batch. With `error_of_` in front, each gives its error.

    `step` and `observed` take the state and one independent time for each distribution. They may
    add and subtract these, each once, and use np.abs, np.minimum and np.maximum.
    """

    def __init__(self, step: Any, observed: Any, *distributions: Distribution) -> None:
        self._functions, self._distributions = (step, observed), distributions
        self._points = max((len(x) for y in distributions for x in _batched(y).values()), default=1)
        self._latest: tuple[int, _Refinement] | None = None

    def __getattr__(self, name: str) -> Callable[..., Array]:
        method = name.removeprefix("error_of_")
        if name.startswith("_") or not hasattr(SuccessiveReadings, method):
            raise AttributeError(name)
        return partial(self._at_each_point, method, "value" if method == name else "error")

    def _at_each_point(self, method: str, part: str, *arguments: Scalar) -> Array:
        points, *columns = np.broadcast_arrays(np.arange(self._points), *map(np.ravel, arguments))
        rows = zip(points, *(column.tolist() for column in columns), strict=True)
        readings = (self._at(point).answer(method, given) for point, *given in rows)
        values = np.reshape([getattr(reading, part) for reading in readings], (-1, 1, 1))
        require(part == "value" or np.isfinite(values), _UNSETTLED)
        return values

    def _at(self, point: int) -> _Refinement:
        """Only one point's lattices are kept, since they may take a hundred megabytes."""
        latest = self._latest  # another thread may replace it
        if latest is None or latest[0] != point:
            singles = list(map(copy, self._distributions))
            for one in singles:
                vars(one).update({name: x[point : point + 1] for name, x in _batched(one).items()})
            latest = self._latest = point, _Refinement(Recursion(*self._functions, singles))
        return latest[1]


def _batched(distribution: Distribution) -> dict[str, Array]:
    return {name: x for name, x in vars(distribution).items() if np.ndim(x) == 3 and len(x) > 1}
