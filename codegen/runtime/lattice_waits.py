"""What one lattice says about the waits W' = max(0, X - W).

A `law` below is a result of `Hankel.move`. On a smooth lattice its entry j is the chance that
X - W exceeds (j - 1/2) step, and values between are interpolated.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from .arrays import Array
from .hankel import Hankel, chances_of, tails_of
from .kernel import KernelError
from .lattices import Difference, Lattice

_ON_A_NODE = 1e-8  # of a step: x = 0.3 must count the atom at 3 * 0.1
_ROUNDING_OF_CHANCES = 1e-13
_SMALL_MOMENT = 1e-6  # of a usual B's power: smaller moments are accurate to this scale
_DENSITY_SLACK = 100
_MOVED_BY_ROUNDING = 2  # steps


class Reading(NamedTuple):
    """`error` is the part that a finer lattice would not reveal; accuracy is a share of `scale`."""

    value: Any
    scale: float = 1.0
    error: float = 0.0


class LatticeWaits:
    def __init__(self, difference: Difference, hankel: Hankel, is_exact: bool) -> None:
        self._difference, self._hankel, self._is_exact = difference, hankel, is_exact
        self._step, self._is_smooth = hankel.lattice.step, hankel.lattice.is_smooth
        self._reached: tuple[tuple[float, int], Array] | None = None
        self.is_solvable = True

    @classmethod
    def always_zero(cls, difference: Difference) -> "LatticeWaits":
        """For an X that is never positive."""
        return cls(difference, Hankel(Lattice(1.0, np.zeros(2), np.zeros(2), False)), True)

    # The steady state.

    def sf(self, x: float) -> Reading:
        return self._with_bound(self._above(self._steady, x))

    def cdf(self, x: float) -> Reading:
        return _complement(self.sf(x))

    def pdf(self, x: float) -> Reading:
        law = self._steady
        if self._difference.has_atoms or not self._difference.span:
            return Reading(0.0)
        densities = -np.diff(law, append=0) / self._step
        # The density may jump at 0, so the nodes that see both sides are left out.
        value = np.interp(x, self._hankel.times[2:], densities[2:], right=0)
        typical = law[1] ** 2 / max(self._moment(law, 1).value, np.finfo(float).tiny)
        return self._with_bound(Reading(max(value, 0), _DENSITY_SLACK * max(value, typical)))

    def quantile(self, level: float) -> Reading:
        law, tail = self._steady, 1 - level
        if level == 1 and self._difference.cut:
            raise KernelError("the wait has no upper bound; give a q below 1")
        first, second = self._time_with(law, tail), self._time_with(law, max(tail - self._lost, 0))
        if level == 1:
            first = second = self._difference.span
        blur = 0 if self._is_exact or self._is_smooth or not first else self._step
        error = 0 if self._is_exact else second - first + blur
        return self._with_bound(Reading(first, max(first, self._difference.usual), error))

    def lst(self, s: complex) -> Reading:
        value = chances_of(self._steady[1:]) @ np.exp(-s * self._hankel.times)
        return self._with_bound(Reading(value, error=self._difference.cut))

    def moment(self, power: int) -> Reading:
        if power == 0:
            return Reading(1.0)
        if power == 1 and self._difference.is_fixed:
            # Each two waits in a row come to add up to X, whatever the first one was.
            return Reading(self._difference.span / 2)
        return self._with_bound(self._moment(self._steady, power))

    def covariance(self, lag: int) -> Reading:
        return self._with_bound(self._covariance(self._steady, lag))

    def asymptotic_variance(self) -> Reading:
        variance, centred = self._covariance(self._steady, 0), self._centred(self._steady)
        summed, bound = self._hankel.solve(centred)
        value = variance.value + 2 * self._step * (summed - centred).sum()
        error = variance.error + 2 * bound * self._difference.span
        return self._with_bound(Reading(max(value, 0), variance.scale, error))

    # From a given first wait; `steps` is 1 or more.

    def nth_sf(self, start: float, steps: int, x: float) -> Reading:
        return self._above(self._after(start, steps), x)

    def nth_cdf(self, start: float, steps: int, x: float) -> Reading:
        return _complement(self.nth_sf(start, steps, x))

    def nth_mean(self, start: float, steps: int) -> Reading:
        return self._moment(self._after(start, steps), 1)

    def nth_covariance(self, start: float, steps: int, lag: int) -> Reading:
        return self._covariance(self._after(start, steps), lag)

    def nth_mixture_cdf(self, start: float, r: float, x: float) -> Reading:
        """The sum of (1 - r) r**(steps - 1) nth_cdf over all steps."""
        hankel = self._hankel
        right = (1 - r) * hankel.point(start) + r * hankel.lattice.above[1:]
        tails, bound = hankel.solve(right, r)
        value, scale, error = self._above(hankel.move(tails), x)
        return Reading(1 - value, scale, error + bound)

    def cycle_pmf(self, length: int) -> Reading:
        tails, going, ended, error = np.zeros(self._hankel.cells), 1.0, 0.0, 0.0
        for done in range(length):
            if going < _ROUNDING_OF_CHANCES**2:
                return Reading(0.0)
            self._hankel.allow(done)
            law = self._hankel.move(tails, going)
            left, _, blur = self._above(law, 0.0)
            tails, going, ended, error = law[1:], left, going - left, blur + going * error
        return Reading(max(ended, 0), error=error)

    @cached_property
    def _steady(self) -> Array:
        if self._difference.is_fixed and (gap := self._difference.span):
            raise KernelError(
                f"with both times fixed the waits have no limit: from 0 they alternate between "
                f"{gap:.6g} and 0; ask for mean_wait, throughput or nth_wait_cdf(n, x, w1)"
            )
        law, bound = self._hankel.stationary
        self.is_solvable = bound < 1e-7
        return law

    @property
    def _lost(self) -> float:
        return self._difference.cut + _ROUNDING_OF_CHANCES

    def _with_bound(self, reading: Reading) -> Reading:
        """Add the error of the fixed point, as a share of the chance of waiting."""
        law, bound = self._hankel.stationary
        share = bound / law[1] if bound else 0.0
        return reading._replace(error=reading.error + share * reading.scale)

    def _after(self, start: float, steps: int) -> Array:
        if self._reached is None or self._reached[0] != (start, steps):
            self._reached = (start, steps), self._hankel.moved(self._hankel.point(start), steps)
        return self._reached[1]

    def _above(self, law: Array, x: float) -> Reading:
        place, tails = min(x / self._step, len(law) + _MOVED_BY_ROUNDING), np.append(law, 0)
        if self._is_smooth:
            value = np.interp(place + 0.5, np.arange(len(tails)), tails)
            return Reading(np.clip(value, 0, 1), error=self._difference.cut)
        node = int(place + _ON_A_NODE) + 1
        near = [node, node - _MOVED_BY_ROUNDING, node + _MOVED_BY_ROUNDING]
        value, before, after = tails.take(near, mode="clip")
        # Off the exact lattice an atom near x may be on either side, but a tie at 0 is a tie.
        blur = 0 if self._is_exact else (before - after) / 2 if x else value - after
        return Reading(np.clip(value, 0, 1), error=blur)

    def _time_with(self, law: Array, tail: float) -> float:
        """The least time that is exceeded with at most this chance."""
        tails = np.append(np.minimum.accumulate(law), 0)
        if not self._is_smooth:
            return self._step * float(np.argmax(tails[1:] <= tail + _ROUNDING_OF_CHANCES))
        node = int(np.argmax(tails <= tail + 1e-15))
        share = (tails[node - 1] - tail) / (tails[node - 1] - tails[node]) if node else 0
        return max(self._step * (node - 1.5 + min(share, 1)), 0.0)

    def _moment(self, law: Array, power: int) -> Reading:
        """A B beyond the cut is so long that only the mean of A + W matters beside it."""
        difference, times = self._difference, self._hankel.times
        value, error = law[1:] @ np.diff(times**power), 0.0
        if difference.cut:
            difference.first.moment(power)  # refuses a law that lacks this moment
            beyond, chances = difference.beyond
            taken = min(difference.mean_excess + self._step * law[1:].sum(), difference.span)
            longer = np.maximum(beyond - difference.origin - taken, 0) ** power
            added = chances @ (longer - (difference.span - taken) ** power)
            value += added
            error = added * min(power * taken / max(difference.span, taken, 1e-300), 1) ** 2
        scale = max(value, _SMALL_MOMENT * difference.usual**power)
        return Reading(max(value, 0), scale, error)

    def _centred(self, law: Array) -> Array:
        """The tails of the signed measure (w - E[W]) P[W in dw]."""
        mean = self._moment(law, 1).value
        weighted = (self._hankel.times - mean) * chances_of(law[1:])
        weighted[-1] += mean - self._step * law[1:].sum()  # what was cut
        return tails_of(weighted)

    def _covariance(self, law: Array, lag: int) -> Reading:
        mean, square = self._moment(law, 1), self._moment(law, 2)
        if lag == 0:
            return square._replace(value=max(square.value - mean.value**2, 0))
        carried = self._hankel.moved(self._centred(law), lag, mass=0.0)
        return Reading(self._step * carried[1:].sum(), square.scale, mean.error * mean.value)


def _complement(reading: Reading) -> Reading:
    return reading._replace(value=1 - reading.value)
