"""The alternating server, the repairman and the G/M/1 queue, customer by customer."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np
from numpy.random import Generator

from symqueue._simulation.estimates import Estimate
from symqueue._simulation.sampling import Floats, Sampler, exponential
from symqueue._simulation.system import TIE, Plan, Recursion, check_load, observed


def _left(needed: Floats, passed: Floats) -> Floats:
    """What remains of the times `needed` once the times `passed` are over."""
    return np.where(needed > passed * (1 + TIE), needed - passed, 0.0)


class _TwoStations(Recursion):
    def __init__(self, plan: Plan, service: Sampler, preparation: Sampler) -> None:
        super().__init__(plan)
        self.service = self.watched("service", service)
        self.preparation = self.watched("preparation", preparation)

    def customers(self, services: Iterator[float], fresh: Iterator[float]) -> Iterator[object]:
        """Each customer's wait and service."""
        raise NotImplementedError

    @cached_property
    def _run(self) -> Floats:
        rng = self.random()
        return self.settled(
            self.customers(self.service.stream(rng), self.preparation.stream(rng)), 2
        )

    def run_waits(self) -> Floats:
        return np.ascontiguousarray(self._run[0])

    @observed
    def throughput(self) -> Estimate:
        return self.estimator.smooth(np.reciprocal, self._run.sum(axis=0)).within(0)


class Alternating(_TwoStations):
    def customers(self, services: Iterator[float], fresh: Iterator[float]) -> Iterator[object]:
        wait = next(fresh)
        for service, preparation in zip(services, fresh, strict=False):
            yield wait, service
            away = wait + service
            wait = preparation - away if preparation > away * (1 + TIE) else 0.0

    def replicated(self, rng: Generator, first_wait: float) -> Iterator[Floats]:
        size = self.plan.replications
        waits: Floats = np.full(size, float(first_wait))
        while True:
            waits = _left(self.preparation.draw(rng, size), waits + self.service.draw(rng, size))
            yield waits


class Repairman(_TwoStations):
    def customers(self, services: Iterator[float], fresh: Iterator[float]) -> Iterator[object]:
        old = next(fresh)
        for service, new in zip(services, fresh, strict=False):
            wait, other = (old, new) if old < new else (new, old)
            yield wait, service
            away = wait + service
            old = other - away if other > away * (1 + TIE) else 0.0

    def replicated(self, rng: Generator, first_wait: float) -> Iterator[Floats]:
        size = self.plan.replications
        # Both stations start together, so the second has lasted at least as long as the first.
        other = self.preparation.beyond(rng, size, first_wait)
        while True:
            old = _left(other, self.service.draw(rng, size))
            new = self.preparation.draw(rng, size)
            yield np.minimum(old, new)
            other = np.abs(old - new)


class Lindley(Recursion):
    def __init__(self, plan: Plan, interarrival: Sampler, mu: float) -> None:
        super().__init__(plan)
        self.interarrival = self.watched("interarrival", interarrival)
        self.service = self.watched("service", exponential(mu))

    def run_waits(self) -> Floats:
        check_load(self.service.mean / self.interarrival.mean if self.interarrival.mean else np.inf)
        return self.settled(self._customers(self.random()))

    def _customers(self, rng: Generator) -> Iterator[float]:
        wait = 0.0
        for gap, service in zip(
            self.interarrival.stream(rng), self.service.stream(rng), strict=False
        ):
            yield wait
            work = wait + service
            wait = work - gap if work > gap else 0.0

    def replicated(self, rng: Generator, first_wait: float) -> Iterator[Floats]:
        size = self.plan.replications
        waits: Floats = np.full(size, float(first_wait))
        while True:
            waits = _left(waits + self.service.draw(rng, size), self.interarrival.draw(rng, size))
            yield waits
