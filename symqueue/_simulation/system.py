"""What every simulated model shares, and the quantities of a sequence of waits."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.random import Generator

from symqueue._simulation.estimates import (
    LONGER,
    MORE_REPLICATIONS,
    NEVER_VARIED,
    Estimate,
    Estimator,
    doubt,
    has_no_width,
)
from symqueue._simulation.rare_events import WatchedSampler, rarest_event
from symqueue._simulation.sampling import Floats, Sampler, check_work
from symqueue.derivations.core.errors import InputError, OverloadError

Method = TypeVar("Method", bound=Callable[..., Estimate])

# Sums of fixed or measured times that are equal on paper differ by this much, relatively.
TIE = 1e-9


@dataclass(frozen=True)
class Plan:
    seed: int
    length: int
    replications: int
    confidence: float


@dataclass(frozen=True)
class Observed:
    """Marks a method as the estimator of the quantity of the same name.

    Its `source` is the long run, independent replications, or trials with an exact interval. Where
    its first argument is `constant_at`, nothing is left to vary.
    """

    source: Literal["run", "replications", "trials"] = "run"
    constant_at: float | None = None

    def __call__(self, method: Method) -> Method:
        method.__dict__["observed"] = self
        return method


observed, by_trials = Observed(), Observed("trials")


class System:
    """One model with its values. Its long run is made once, when a quantity first needs it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.estimator = Estimator(plan.confidence)
        self.warm_up = plan.length // 10
        # How often each possible event of the latest run happened.
        self.events: Mapping[str, int] = {}
        self._times: dict[str, WatchedSampler] = {}
        self._long_run_doubt: str | None = None

    def watched(self, name: str, times: Sampler) -> Sampler:
        self._times[name] = WatchedSampler(times.source, times.mean, times.scv)
        return self._times[name]

    def estimators(self) -> dict[str, Callable[..., Estimate]]:
        members = {name: getattr(type(self), name) for name in dir(type(self))}
        return {
            name: partial(self._with_doubts, x)
            for name, x in members.items()
            if hasattr(x, "observed")
        }

    def _with_doubts(self, method: Any, *arguments: Any) -> Estimate:
        how: Observed = method.observed
        fix = LONGER if how.source == "run" else MORE_REPLICATIONS
        try:
            estimate: Estimate = method(self, *arguments)
        finally:
            warning = self._missed_events(how.source == "run", fix)
            if how.source == "run":  # only the first such estimate makes the run
                warning = self._long_run_doubt = self._long_run_doubt or warning
        if how.source == "trials" or arguments[:1] == (how.constant_at,):
            return estimate
        if has_no_width(estimate) and self.is_random():
            warning = warning or doubt(NEVER_VARIED, fix)
        return replace(estimate, warning=estimate.warning or warning)

    def is_random(self) -> bool:
        return any(times.scv != 0 for times in self._times.values())

    def _missed_events(self, is_long_run: bool, fix: str) -> str | None:
        """The warning about what was simulated since the last call."""
        warm_up = is_long_run * self.warm_up / (self.warm_up + self.plan.length)
        events, self.events = self.events, {}
        missed = [name for name, x in self._times.items() if x.has_missed_rare_times(warm_up)]
        if missed:
            return doubt(f"the run drew too few of the rare times of {missed[0]}", fix)
        return rarest_event(events, fix)

    def random(self) -> Generator:
        """A fresh stream, so that no estimate depends on which others were asked for."""
        return np.random.default_rng(self.plan.seed)

    def settled(self, steps: Iterator[Any], width: int | None = None) -> Floats:
        """The steps of the run that follow its warm-up, as `width` series if there are several."""
        kept = islice(steps, self.warm_up, None)
        row: np.dtype[Any] = np.dtype((float, width or ()))
        return np.fromiter(kept, row, self.plan.length).T

    def check_replications(self, steps: float) -> None:
        check_work(2 * steps * self.plan.replications, "give fewer replications")


def check_load(load: float) -> None:
    if not load < 1 - 1e-12:
        raise OverloadError(
            f"the load is {load:.6g}, so there is no steady state to simulate; bring it below 1"
        )


class Waits(System):
    def run_waits(self) -> Floats:
        raise NotImplementedError

    @cached_property
    def waits(self) -> Floats:
        return self.run_waits()

    @observed
    def p_zero(self) -> Estimate:
        return self.wait_cdf(0)

    @observed
    def mean_wait(self) -> Estimate:
        return self.wait_moment(1)

    @Observed(constant_at=0)
    def wait_moment(self, k: int) -> Estimate:
        return self.estimator.mean(self.waits**k).within(0)

    @observed
    def wait_variance(self) -> Estimate:
        return self.covariance(0)

    @observed
    def wait_cdf(self, x: float) -> Estimate:
        return self.estimator.share(self.waits <= x * (1 + TIE))

    @observed
    def wait_sf(self, x: float) -> Estimate:
        return self.estimator.share(self.waits > x * (1 + TIE))

    @Observed(constant_at=0)
    def wait_lst(self, s: float) -> Estimate:
        return self.estimator.mean(np.exp(-s * self.waits)).within(0)

    @observed
    def wait_quantile(self, q: float) -> Estimate:
        return self.estimator.quantile(self.waits, q)

    @observed
    def covariance(self, k: int) -> Estimate:
        return self.estimator.smooth(lambda xy, x, y, _: xy - x * y, *self._lagged(k))

    @observed
    def correlation(self, k: int) -> Estimate:
        estimate = self.estimator.smooth(
            lambda xy, x, y, xx: (xy - x * y) / (xx - x * x), *self._lagged(k)
        )
        return estimate.within(-1, 1)

    def _lagged(self, k: int) -> tuple[Floats, ...]:
        # Pairs must lie mostly within one batch.
        if k > self.plan.length // 256:
            raise InputError(f"a lag of {k} needs a length of at least {256 * k:,}")
        centred = self.waits - self.waits.mean()
        early, late = centred[: len(centred) - k], centred[k:]
        return early * late, early, late, early * early


class Recursion(Waits):
    """Waits that follow one from another, so that many short runs can be made side by side."""

    def replicated(self, rng: Generator, first_wait: float) -> Iterator[Floats]:
        """The waits of customers 2, 3, ... in each replication."""
        raise NotImplementedError

    def _nth_waits(self, n: int, first_wait: float) -> Floats:
        """Every call follows the same paths."""
        self.check_replications(n)
        if n == 1:
            return np.full(self.plan.replications, float(first_wait))
        return next(islice(self.replicated(self.random(), first_wait), n - 2, None))

    @by_trials
    def nth_wait_cdf(self, n: int, x: float, w1: float = 0) -> Estimate:
        return self.estimator.trials(self._nth_waits(n, w1) <= x * (1 + TIE))

    @by_trials
    def nth_wait_sf(self, n: int, x: float, w1: float = 0) -> Estimate:
        return self.estimator.trials(self._nth_waits(n, w1) > x * (1 + TIE))

    @Observed("replications", constant_at=1)
    def nth_mean_wait(self, n: int, w1: float = 0) -> Estimate:
        return self.estimator.mean(self._nth_waits(n, w1)).within(0)

    @Observed("replications", constant_at=1)
    def nth_covariance(self, n: int, k: int, w1: float = 0) -> Estimate:
        early, late = (x - x.mean() for x in (self._nth_waits(n, w1), self._nth_waits(n + k, w1)))
        return self.estimator.smooth(lambda xy, x, y: xy - x * y, early * late, early, late)

    @by_trials
    def cycle_pmf(self, k: int) -> Estimate:
        return self.estimator.trials(self._cycle_lengths(k) == k)

    @by_trials
    def cycle_sf(self, k: int) -> Estimate:
        return self.estimator.trials(self._cycle_lengths(k) > k)

    @observed
    def mean_cycle(self) -> Estimate:
        return self.estimator.smooth(np.reciprocal, self.waits == 0).within(1)

    def _cycle_lengths(self, longest: int) -> Floats:
        """The steps from a wait of 0 to the next; infinite where there are over `longest`."""
        self.check_replications(longest)
        lengths = np.full(self.plan.replications, np.inf)
        for step, waits in enumerate(islice(self.replicated(self.random(), 0), longest), 1):
            lengths[(waits == 0) & (lengths > step)] = step
        return lengths
