"""What one lattice says about the waits W' = max(0, X - W)."""

from functools import cached_property

import numpy as np

from symqueue.runtime.kernels.arrays import Array
from symqueue.runtime.kernels.kernel import KernelError
from symqueue.runtime.lindley.hankel import Hankel, chances_of, tails_of
from symqueue.runtime.lindley.lattice_distributions import ROUNDING_OF_CHANCES, Reading, SteadyWaits
from symqueue.runtime.lindley.lattices import Difference


class LatticeWaits(SteadyWaits):
    def __init__(self, difference: Difference, cells: int, is_exact: bool) -> None:
        super().__init__(difference, cells, is_exact)
        self._hankel = Hankel(difference.lattice(cells, self._is_smooth))
        self._reached: tuple[tuple[float, int], Array] | None = None

    def moment(self, power: int) -> Reading:
        if power == 1 and self._difference.is_fixed:
            # Each two waits in a row come to add up to X, whatever the first one was.
            return Reading(self._difference.span / 2)
        return super().moment(power)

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
        return self.nth_sf(start, steps, x).complement()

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
            if going < ROUNDING_OF_CHANCES**2:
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
                f"{gap:.6g} and 0; ask for mean_wait or throughput"
            )
        law, bound = self._hankel.stationary
        self.is_solvable = bound < 1e-7
        return law

    @property
    def _unsolved(self) -> float:
        law, bound = self._hankel.stationary
        return bound / law[1] if bound else 0.0

    def _after(self, start: float, steps: int) -> Array:
        reached = self._reached  # another thread may replace it
        if reached is None or reached[0] != (start, steps):
            law = self._hankel.moved(self._hankel.point(start), steps)
            reached = self._reached = (start, steps), law
        return reached[1]

    def _beyond_the_cut(self, law: Array, power: int) -> tuple[float, float]:
        """Such a B is so long that only the mean of A + W matters beside it."""
        difference = self._difference
        beyond, chances = difference.beyond
        taken = min(difference.mean_excess + self._step * law[1:].sum(), difference.span)
        longer = np.maximum(beyond - difference.origin - taken, 0) ** power
        added = chances @ (longer - (difference.span - taken) ** power)
        return added, added * min(power * taken / max(difference.span, taken, 1e-300), 1) ** 2

    def _centred(self, law: Array) -> Array:
        """The tails of the signed measure (w - E[W]) P[W in dw]."""
        mean = self._moment(law, 1).value
        weighted = (self._times - mean) * chances_of(law[1:])
        weighted[-1] += mean - self._step * law[1:].sum()  # what was cut
        return tails_of(weighted)

    def _covariance(self, law: Array, lag: int) -> Reading:
        mean, square = self._moment(law, 1), self._moment(law, 2)
        if lag == 0:
            return square._replace(value=max(square.value - mean.value**2, 0))
        carried = self._hankel.moved(self._centred(law), lag, mass=0.0)
        return Reading(self._step * carried[1:].sum(), square.scale, mean.error * mean.value)
