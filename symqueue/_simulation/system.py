"""What every simulated model shares, and the quantities of a sequence of waits."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any, TypeVar

import numpy as np
from numpy.random import Generator

from symqueue._simulation.estimates import Estimate, Estimator
from symqueue._simulation.sampling import Floats, check_work
from symqueue.derivations.inputs.errors import InputError, OverloadError

Method = TypeVar("Method", bound=Callable[..., Estimate])

# Sums of fixed or measured times that are equal on paper differ by this much, relatively.
TIE = 1e-9


@dataclass(frozen=True)
class Plan:
    seed: int
    length: int
    replications: int
    confidence: float


def observed(method: Method) -> Method:
    """Marks a method as the estimator of the quantity of the same name."""
    method.__dict__["is_observed"] = True
    return method


class System:
    """One model with its values. Its long run is made once, when a quantity first needs it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan
        self.estimator = Estimator(plan.confidence)
        self.warm_up = plan.length // 10

    def estimators(self) -> dict[str, Callable[..., Estimate]]:
        members = {name: getattr(type(self), name) for name in dir(type(self))}
        return {
            name: getattr(self, name) for name, x in members.items() if hasattr(x, "is_observed")
        }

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

    @observed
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

    @observed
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

    @observed
    def nth_wait_cdf(self, n: int, x: float, w1: float = 0) -> Estimate:
        return self.estimator.trials(self._nth_waits(n, w1) <= x * (1 + TIE))

    @observed
    def nth_wait_sf(self, n: int, x: float, w1: float = 0) -> Estimate:
        return self.estimator.trials(self._nth_waits(n, w1) > x * (1 + TIE))

    @observed
    def nth_mean_wait(self, n: int, w1: float = 0) -> Estimate:
        return self.estimator.mean(self._nth_waits(n, w1)).within(0)

    @observed
    def nth_covariance(self, n: int, k: int, w1: float = 0) -> Estimate:
        early, late = (x - x.mean() for x in (self._nth_waits(n, w1), self._nth_waits(n + k, w1)))
        return self.estimator.smooth(lambda xy, x, y: xy - x * y, early * late, early, late)

    @observed
    def cycle_pmf(self, k: int) -> Estimate:
        return self.estimator.trials(self._cycle_lengths(k) == k)

    @observed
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
