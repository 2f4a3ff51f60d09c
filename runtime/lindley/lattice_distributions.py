"""Reading a law off a lattice, with the error that goes with each reading.

A `law` holds the tails of a time before it is cut off at 0: entry j is its chance of reaching node
j. On a smooth lattice that is the chance of exceeding (j - 1/2) step, and values between are
interpolated.
"""

from typing import Any, ClassVar, NamedTuple

import numpy as np

from symqueue.runtime.kernels.arrays import Array
from symqueue.runtime.kernels.kernel import KernelError
from symqueue.runtime.lindley.hankel import chances_of
from symqueue.runtime.lindley.lattices import Difference

ROUNDING_OF_CHANCES = 1e-13
_ON_A_NODE = 1e-8  # of a step: x = 0.3 must count the atom at 3 * 0.1
_SMALL_MOMENT = 1e-6  # of a usual B's power: smaller moments are accurate to this scale
_DENSITY_SLACK = 100
_MOVED_BY_ROUNDING = 2  # steps
_LARGEST_TIE = 1e-9
_TIE_SHARE = 1e-3  # of the tail


class Reading(NamedTuple):
    """`error` is the part that a finer lattice would not reveal; accuracy is a share of `scale`."""

    value: Any
    scale: float = 1.0
    error: float = 0.0

    def complement(self) -> "Reading":
        return self._replace(value=1 - self.value)


class SteadyWaits:
    """The steady state of some waits, on one lattice. Subclasses solve for it."""

    is_from_zero: ClassVar[bool] = False
    most_cells: ClassVar[int] = 1 << 20

    def __init__(self, difference: Difference, cells: int, is_exact: bool) -> None:
        self._difference, self._is_exact = difference, is_exact
        self._step = difference.span / cells or 1.0
        self._times = self._step * np.arange(cells + 1)
        self._is_smooth = difference.is_smooth and not is_exact
        self.is_solvable = True

    def sf(self, x: float) -> Reading:
        return self._with_bound(self._above(self._steady, x))

    def cdf(self, x: float) -> Reading:
        return self.sf(x).complement()

    def pdf(self, x: float) -> Reading:
        law = self._steady
        if self._difference.has_atoms or not self._difference.span or x > self._difference.longest:
            return Reading(0.0)
        value = self._steady_density(x)
        typical = law[1] ** 2 / max(self._moment(law, 1).value, np.finfo(float).tiny)
        return self._with_bound(Reading(value, _DENSITY_SLACK * max(value, typical)))

    def quantile(self, level: float) -> Reading:
        tail, longest = 1 - level, self._difference.longest
        if level == 1 and longest == np.inf:
            raise KernelError("the wait has no upper bound; give a q below 1")
        first = self._time_with(tail)
        if level in (0, 1):
            return Reading(level and longest)
        lost = self._difference.cut + self._tail_error
        if not self._is_exact:
            blur = 0 if self._is_smooth or not first else self._step
            error = self._time_with(max(tail - lost, 0)) - first + blur
        elif lost < _TIE_SHARE * tail:
            error = 0.0
        else:  # so far out, a level that is within rounding of an atom's need not be a tie
            error = min(longest, self._difference.span) - first
        scale = np.maximum(first, self._difference.usual)
        return self._with_bound(Reading(min(first, longest), float(scale), error))

    def lst(self, s: complex) -> Reading:
        value = chances_of(self._steady[1:]) @ np.exp(-s * self._times)
        return self._with_bound(Reading(value, error=self._difference.cut))

    def moment(self, power: int) -> Reading:
        return self._with_bound(self._moment(self._steady, power)) if power else Reading(1.0)

    @property
    def _steady(self) -> Array:
        raise NotImplementedError

    @property
    def _unsolved(self) -> float:
        """The error of the fixed point, as a share of the chance of waiting."""
        raise NotImplementedError

    @property
    def _tail_error(self) -> float:
        """How far a steady tail may be off. A level as near as this to an atom's is a tie."""
        return ROUNDING_OF_CHANCES + min(self._unsolved * self._steady[1], _LARGEST_TIE)

    def _beyond_the_cut(self, law: Array, power: int) -> tuple[float, float]:
        """What the part of B that was cut adds to a moment, and the error of that."""
        raise NotImplementedError

    def _with_bound(self, reading: Reading) -> Reading:
        return reading._replace(error=reading.error + self._unsolved * reading.scale)

    def _tails(self, law: Array) -> Array:
        tails = np.append(law, 0)
        if self._is_smooth:  # the density may jump at 0, so only its right side is trusted
            tails[0] = 2 * tails[1] - tails[2]
        return tails

    def _above(self, law: Array, x: float) -> Reading:
        if x >= self._difference.longest:
            return Reading(0.0)
        place, tails = min(x / self._step, len(law) + _MOVED_BY_ROUNDING), self._tails(law)
        if self._is_smooth:
            value = np.interp(place + 0.5, np.arange(len(tails)), tails)
            return Reading(np.clip(value, 0, 1), error=self._difference.cut)
        node = int(place + _ON_A_NODE) + 1
        near = [node, node - _MOVED_BY_ROUNDING, node + _MOVED_BY_ROUNDING]
        value, before, after = tails.take(near, mode="clip")
        # Off the exact lattice an atom near x may be on either side, but a tie at 0 is a tie.
        blur = 0 if self._is_exact else (before - after) / 2 if x else value - after
        return Reading(np.clip(value, 0, 1), error=blur)

    def _steady_density(self, x: float) -> float:
        return self._density(self._steady, x)

    def _density(self, law: Array, x: float) -> float:
        densities = -np.diff(law, append=0) / self._step
        # The density may jump at 0, so the nodes that see both sides are left out.
        return max(float(np.interp(x, self._times[2:], densities[2:], right=0)), 0.0)

    def _time_with(self, tail: float) -> float:
        """The least time that is exceeded with at most this chance."""
        tails = np.minimum.accumulate(self._tails(self._steady))
        if not self._is_smooth:
            return self._step * float(np.argmax(tails[1:] <= tail + self._tail_error))
        node = int(np.argmax(tails <= tail + 1e-15))
        share = (tails[node - 1] - tail) / (tails[node - 1] - tails[node]) if node else 0
        return max(self._step * (node - 1.5 + min(share, 1)), 0.0)

    def _moment(self, law: Array, power: int) -> Reading:
        value, error = law[1:] @ np.diff(self._times**power), 0.0
        if self._difference.cut:
            self._difference.first.moment(power)  # refuses a law that lacks this moment
            added, error = self._beyond_the_cut(law, power)
            value += added
        scale = max(float(value), _SMALL_MOMENT * self._difference.usual**power)
        return Reading(max(value, 0), scale, error)
