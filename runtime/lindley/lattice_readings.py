"""What one lattice says about a recursion, with the error that goes with each reading.

On a smooth lattice tail j is the probability of exceeding (j + 1/2) step, and values between are
interpolated.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from symqueue.runtime.functions.roots import least_where
from symqueue.runtime.kernels.arrays import Array
from symqueue.runtime.kernels.kernel import KernelError, require
from symqueue.runtime.lindley.lattice_chain import (
    MOVED_BY_ROUNDING,
    ON_A_NODE,
    LatticeChain,
    masses_of,
)
from symqueue.runtime.lindley.lattice_times import CUT_TAIL, RandomTime

_ROUNDING_OF_TAILS = 1e-13
_SMALL_MOMENT = 1e-6  # of a usual time's power: smaller moments are accurate to this scale
_DENSITY_SLACK = 100
_LARGEST_TIE = 1e-9
_TIE_SHARE = 1e-3  # of the tail


class Reading(NamedTuple):
    """`error` is the part that a finer lattice would not reveal; accuracy is a share of `scale`."""

    value: Any
    scale: float = 1.0
    error: float = 0.0

    def complement(self) -> "Reading":
        return self._replace(value=1 - self.value)


class SteadyReadings(LatticeChain):
    """The stationary distribution of what is observed."""

    def sf(self, x: float) -> Reading:
        tails, cap = self._uncapped
        reading = self._above(tails, x)
        value = reading.value * (cap.at("sf", x)[0] if cap else 1)
        return self._with_bound(reading._replace(value=value))

    def cdf(self, x: float) -> Reading:
        return self.sf(x).complement()

    def pdf(self, x: float) -> Reading:
        tails, cap = self._uncapped
        if (
            self.is_exact
            or x > self.recursion.longest
            or all(x.atoms for x in self.recursion.times)
        ):
            return Reading(0.0)
        # The density may jump at 0, so the nodes that see both sides are left out.
        masses = masses_of(np.append(tails, 0)).masses[2:]
        at = np.interp(x / self.step - 2, np.arange(len(masses)), masses, right=0)
        value = max(float(at) / self.step, 0.0)
        if cap:
            own = 0.0 if cap.atoms else cap.at("pdf", x)[0]
            value = value * cap.at("sf", x)[0] + self._above(tails, x).value * own
        typical = self._steady[0] ** 2 / max(self.moment(1).value, np.finfo(float).tiny)
        return self._with_bound(Reading(value, _DENSITY_SLACK * max(value, typical)))

    def quantile(self, level: float) -> Reading:
        tail, longest = 1 - level, self.recursion.longest
        require(level < 1 or longest < np.inf, "the wait has no upper bound; give a q below 1")
        first = self._time_with(tail)
        if level in (0, 1):
            return Reading(level and longest)
        lost = self.recursion.cut + self._tail_error
        if not self.is_exact:
            blur = 0 if self.is_smooth or not first else self.step
            error = self._time_with(max(tail - lost, 0)) - first + blur
        elif lost < _TIE_SHARE * tail:
            error = 0.0
        else:  # so far out, a level that is within rounding of an atom's need not be a tie
            error = min(longest, self.step * len(self._steady)) - first
        scale = np.maximum(first, self.recursion.usual)
        return self._with_bound(Reading(min(first, longest), float(scale), error))

    def lst(self, s: complex) -> Reading:
        value = masses_of(self._steady).masses @ np.exp(-s * self._times(self._steady))
        return self._with_bound(Reading(value, error=self.recursion.cut))

    def moment(self, power: int) -> Reading:
        if not power:
            return Reading(1.0)
        # Values that go round a cycle still have a long-run mean.
        tails = self._observed(self.observe) if power == 1 else self._steady
        return self._with_bound(self._moment(tails, power))

    @cached_property
    def _state(self) -> tuple[Array, float]:
        """The state's tails, and their error as a share of the probability that it is not 0."""
        (tails, error), recursion = self.stationary, self.recursion
        error /= max(tails[0], np.finfo(float).tiny)
        if not recursion.keeps_far_states or not recursion.cut:
            return np.maximum(tails, 0), error
        # After a time that outlasts its cut, the state takes this many more steps to come down.
        extra = sum(masses @ (far - near) for _, masses, near, far in self._cuts(0)) / self.pace
        is_passed = np.arange(self.cells) < self.node(recursion.first_reach)
        tails = np.maximum(tails + extra * is_passed, 0) / (1 + extra)
        share = self.pace / max(recursion.first_reach, self.pace)
        return tails, error + extra * share / max(tails[0], CUT_TAIL)

    def _observed(self, operations: Any) -> Array:
        end = max(self.node(self.recursion.observed.high), self.cells) + 1
        tails: Array = operations(masses_of(self._state[0])).reaching(1, end)
        return tails

    @cached_property
    def _steady(self) -> Array:
        tails = self._observed(self.observe)
        if self.recursion.is_fixed:
            values = self._times(tails)[masses_of(tails).masses > _LARGEST_TIE][::-1]
            if len(values) > 1:
                cycle = f"{values[0]:.6g} and {values[-1]:.6g}"
                raise KernelError(
                    f"with all times fixed the waits have no limit: from 0 they alternate between "
                    f"{cycle}; ask for mean_wait or throughput"
                )
        return tails

    @cached_property
    def _uncapped(self) -> tuple[Array, RandomTime | None]:
        """Tails, and the time that caps them, whose jumps interpolation would blur."""
        if not (self.is_smooth and self.recursion.cap):
            return self._steady, None
        return self._observed(self._compiled(self.recursion.observed.inner)), self.recursion.cap

    @property
    def _tail_error(self) -> float:
        """How far a steady tail may be off. A level as near as this to an atom's is a tie."""
        return _ROUNDING_OF_TAILS + min(self._state[1] * self._steady[0], _LARGEST_TIE)

    def _with_bound(self, reading: Reading) -> Reading:
        return reading._replace(error=reading.error + self._state[1] * reading.scale)

    def _times(self, tails: Array) -> Array:
        return self.step * np.arange(len(tails) + 1)

    def _padded(self, tails: Array) -> Array:
        """With one more tail at each end. The density may jump at 0, so its right side is used."""
        return np.concatenate(
            [[2 * tails[0] - tails[1] if self.is_smooth else tails[0]], tails, [0]]
        )

    def _above(self, tails: Array, x: float) -> Reading:
        if x >= self.recursion.longest:
            return Reading(0.0)
        place, tails = min(x / self.step, len(tails) + 1 + MOVED_BY_ROUNDING), self._padded(tails)
        if self.is_smooth:
            value = np.interp(place + 0.5, np.arange(len(tails)), tails)
            return Reading(np.clip(value, 0, 1), error=self.recursion.cut)
        node = int(place + ON_A_NODE) + 1
        near = [node, node - MOVED_BY_ROUNDING, node + MOVED_BY_ROUNDING]
        value, before, after = tails.take(near, mode="clip")
        # Off the exact lattice an atom near x may be on either side, but a tie at 0 is a tie.
        blur = 0 if self.is_exact else (before - after) / 2 if node > 1 else value - after
        return Reading(np.clip(value, 0, 1), error=blur + self.recursion.cut)

    def _time_with(self, tail: float) -> float:
        """The least time that is exceeded with at most this probability."""
        if self._uncapped[1]:
            return least_where(lambda x: np.full((1, 1), self.sf(x.item()).value <= tail)).item()
        tails = np.minimum.accumulate(self._padded(self._steady))
        if not self.is_smooth:
            return self.step * float(np.argmax(tails[1:] <= tail + self._tail_error))
        node = int(np.argmax(tails <= tail + 1e-15))
        share = (tails[node - 1] - tail) / (tails[node - 1] - tails[node]) if node else 0
        return max(self.step * (node - 1.5 + min(share, 1)), 0.0)

    def _cuts(self, state: float, function: int = 0) -> list[tuple[RandomTime, Array, Any, Array]]:
        """Each time that was cut, its probabilities beyond, and a function at the cut and beyond.

        Such a time is so long that only the means of the state and the other times matter.
        """

        def at(time: RandomTime, value: Any) -> Any:
            return self.recursion.functions[function](state, *{**self.means, time: value}.values())

        cut = (x for x in self.recursion.reaching if x.cut)
        return [
            (x, x.beyond[1], at(x, x.ends[1]), at(x, x.beyond[0]) + 0 * x.beyond[0]) for x in cut
        ]

    def _moment(self, tails: Array, power: int) -> Reading:
        value, error, recursion = tails @ np.diff(self._times(tails) ** power), 0.0, self.recursion
        is_state = recursion.observed.kind == "state"
        mean = self.step * (tails if is_state else self._state[0]).sum()
        for time, masses, near, far in self._cuts(mean):
            ends = (recursion.functions[1](x, *self.means.values()) ** power for x in (near, far))
            gains = -np.subtract(*ends)
            # This refuses a distribution that lacks the moment.
            time.distribution.moment(power + (recursion.keeps_far_states and is_state))
            if recursion.keeps_far_states:
                # The state comes down evenly, from its value after the time.
                most = masses @ (gains * (far - near)) / self.pace
                value, error = value + most / (power + 1), error + most
            else:
                taken = max(recursion.span - near, 0)
                value += (added := masses @ gains)
                error += (
                    abs(added) * min(power * taken / max(recursion.span, taken, 1e-300), 1) ** 2
                )
        for time, masses, _, far in () if is_state else self._cuts(recursion.span, 1):
            # What is observed may itself be long, by a time that was cut.
            is_long = far[-1] > recursion.observed.high
            error += (1 if is_long else self._state[0][-1]) * masses @ time.beyond[0] ** power
        scale = max(float(value), _SMALL_MOMENT * recursion.usual**power)
        return Reading(max(value, 0), float(scale), float(error))


class SuccessiveReadings(SteadyReadings):
    """Also the successive values of a state that is itself observed. `steps` is 1 or more."""

    _reached: tuple[tuple[float, int], Array] | None = None

    def covariance(self, lag: int) -> Reading:
        return self._with_bound(self._covariance(self._steady, lag))

    def asymptotic_variance(self) -> Reading:
        variance, centred = self._covariance(self._steady, 0), self._centred(self._steady)
        summed, bound = self.solve(centred)
        value = variance.value + 2 * self.step * (summed - centred).sum()
        error = variance.error + 2 * bound * self.recursion.span
        return self._with_bound(Reading(max(value, 0), variance.scale, error))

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
        right = (1 - r) * self.point(start) + r * self.move(np.zeros(self.cells))
        tails, bound = self.solve(right, r)
        value, scale, error = self._above(self.move(tails), x)
        return Reading(1 - value, scale, error + bound)

    def cycle_pmf(self, length: int) -> Reading:
        tails, going, ended, error = np.zeros(self.cells), 1.0, 0.0, 0.0
        for done in range(length):
            if going < _ROUNDING_OF_TAILS**2:
                return Reading(0.0)
            self.allow(done)
            tails = self.move(tails, going)
            left, _, blur = self._above(tails, 0.0)
            going, ended, error = left, going - left, blur + going * error
        return Reading(max(ended, 0), error=error)

    def _after(self, start: float, steps: int) -> Array:
        reached = self._reached  # another thread may replace it
        if reached is None or reached[0] != (start, steps):
            reached = self._reached = (start, steps), self.moved(self.point(start), steps)
        return reached[1]

    def _centred(self, tails: Array) -> Array:
        """The tails of the signed measure (w - E[W]) P[W in dw]."""
        mean = self._moment(tails, 1).value
        weighted = (self._times(tails) - mean) * masses_of(tails).masses
        weighted[-1] += mean - self.step * tails.sum()  # what was cut
        return np.cumsum(weighted[:0:-1])[::-1]

    def _covariance(self, tails: Array, lag: int) -> Reading:
        mean, square = self._moment(tails, 1), self._moment(tails, 2)
        if lag == 0:
            return square._replace(value=max(square.value - mean.value**2, 0))
        carried = self.moved(self._centred(tails), lag, total=0.0)
        return Reading(self.step * carried.sum(), square.scale, mean.error * mean.value)
