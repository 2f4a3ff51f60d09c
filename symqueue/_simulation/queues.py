"""The queue with vacations and the queue whose servers replace each other."""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from symqueue._simulation.estimates import Estimate
from symqueue._simulation.sampling import Floats, Sampler, check_work, exponential
from symqueue._simulation.system import Plan, Waits, check_load, observed
from symqueue._simulation.walks import Numbers, State, Walk
from symqueue.derivations.inputs.errors import InputError


class _Queue(Waits):
    """Poisson arrivals, served one at a time in their order."""

    def __init__(self, plan: Plan, lam: float) -> None:
        super().__init__(plan)
        self.lam = lam

    def customers(self, rng: Generator, gaps: Iterator[float]) -> Iterator[tuple[float, ...]]:
        """Each customer's time since the last arrival, wait and service."""
        raise NotImplementedError

    @cached_property
    def _run(self) -> Floats:
        rng = self.random()
        steps = self.customers(rng, exponential(self.lam).stream(rng))
        row: np.dtype[Any] = np.dtype((float, 3))
        return np.fromiter(steps, row, self.warm_up + self.plan.length).T

    def run_waits(self) -> Floats:
        return np.ascontiguousarray(self._run[1, self.warm_up :])

    def _headcount(self, stays: Floats) -> tuple[Numbers, Floats]:
        """How many customers are within their stays after each event, and for how long."""
        arrivals = self._run[0].cumsum()
        times = np.concatenate([arrivals, arrivals + stays])
        order = np.argsort(times, kind="stable")
        counts = np.where(order < len(arrivals), 1, -1).cumsum()
        times = times[order]
        first, last = np.searchsorted(times, arrivals[[self.warm_up, -1]])
        return counts[first:last], np.diff(times[first : last + 1])

    @cached_property
    def _sojourns(self) -> Floats:
        return np.asarray(self.waits + self._run[2, self.warm_up :])

    @cached_property
    def _in_system(self) -> tuple[Numbers, Floats]:
        return self._headcount(self._run[1] + self._run[2])

    @cached_property
    def _in_queue(self) -> tuple[Numbers, Floats]:
        return self._headcount(self._run[1])

    @observed
    def mean_sojourn(self) -> Estimate:
        return self.estimator.mean(self._sojourns).within(0)

    @observed
    def sojourn_lst(self, s: float) -> Estimate:
        return self.estimator.mean(np.exp(-s * self._sojourns)).within(0)

    @observed
    def mean_in_system(self) -> Estimate:
        return self.estimator.average(*self._in_system).within(0)

    @observed
    def mean_queue(self) -> Estimate:
        return self.estimator.average(*self._in_queue).within(0)

    @observed
    def p_empty(self) -> Estimate:
        return self.in_system_pmf(0)

    @observed
    def in_system_pmf(self, k: int) -> Estimate:
        counts, durations = self._in_system
        return self.estimator.share(counts == k, durations)

    @observed
    def queue_pmf(self, k: int) -> Estimate:
        counts, durations = self._in_queue
        return self.estimator.share(counts == k, durations)

    @observed
    def in_system_pgf(self, z: float) -> Estimate:
        counts, durations = self._in_system
        return self.estimator.average(float(z) ** counts, durations)

    @observed
    def queue_pgf(self, z: float) -> Estimate:
        counts, durations = self._in_queue
        return self.estimator.average(float(z) ** counts, durations)


class Vacations(_Queue):
    def __init__(self, plan: Plan, lam: float, service: Sampler, vacation: Sampler) -> None:
        super().__init__(plan, lam)
        self.service, self.vacation = service, vacation

    def customers(self, rng: Generator, gaps: Iterator[float]) -> Iterator[tuple[float, ...]]:
        load = self.lam * self.service.mean
        check_load(load)
        if not 0 < self.vacation.mean < np.inf:
            raise InputError("vacations must have a positive, finite mean; give another law")
        taken = self.plan.length * (1 - load) / (self.lam * self.vacation.mean)
        check_work(taken, "the vacations are very short, so give a smaller length")
        vacations = self.vacation.stream(rng)
        free_in = 0.0  # when the server next looks at the queue, from the latest arrival
        for gap, service in zip(gaps, self.service.stream(rng), strict=False):
            free_in -= gap
            while free_in < 0:
                free_in += next(vacations)
            yield gap, free_in, service
            free_in += service

    @observed
    def load(self) -> Estimate:
        gaps, _, services = self._run
        return self.estimator.ratio(services, gaps).within(0, 1)

    @observed
    def vacation_fraction(self) -> Estimate:
        gaps, _, services = self._run
        return self.estimator.ratio(gaps - services, gaps).within(0, 1)


class ReplacingServers(_Queue):
    def __init__(self, plan: Plan, lam: float, mu: Floats, start: Floats, handover: Floats) -> None:
        super().__init__(plan, lam)
        self.mu, self.start, self.handover = mu, start, handover

    def customers(self, rng: Generator, gaps: Iterator[float]) -> Iterator[tuple[float, ...]]:
        check_load(self._load())
        sums = np.vstack([self.handover, self.start]).cumsum(axis=1)
        *after, first = (sums / sums[:, -1:]).tolist()
        rates = self.mu.tolist()
        chances = Sampler(lambda rng, size: rng.random(size), 0.5).stream(rng)
        work, server = 0.0, 0
        for gap, effort, chance in zip(gaps, exponential(1).stream(rng), chances, strict=False):
            wait = work - gap if work > gap else 0.0
            server = bisect_right(after[server] if wait else first, chance)
            service = effort / rates[server]
            yield gap, wait, service
            work = wait + service

    def _load(self) -> float:
        """That of the slowest group of servers among which an endless busy period can end up."""
        from scipy.sparse.csgraph import shortest_path

        reaches = np.isfinite(shortest_path(self.handover > 0, unweighted=True))
        reached = reaches[self.start > 0].any(axis=0)
        recurrent = (reaches <= reaches.T).all(axis=1)
        slowest = 0.0
        for group in np.unique(reaches[reached & recurrent], axis=0):
            balance = self.handover[np.ix_(group, group)].T - np.eye(group.sum())
            balance[0] = 1
            shares = np.linalg.solve(balance, np.eye(group.sum())[0])
            slowest = max(slowest, float(shares @ (1 / self.mu[group])))
        return self.lam * slowest

    def _moves(self, state: State) -> list[tuple[float, State]]:
        present, server = state
        if not present:
            return [(self.lam * chance, (1, first)) for first, chance in enumerate(self.start)]
        arrival = (self.lam, (present + 1, server))
        if present == 1:
            return [arrival, (self.mu[server], (0, 0))]
        rates = self.mu[server] * self.handover[server]
        return [arrival, *((rate, (present - 1, other)) for other, rate in enumerate(rates))]

    def _present_at(self, t: float) -> Numbers:
        walk = Walk((0, 0), self._moves)
        where = walk.at_time(self.random(), self.plan.replications, t)
        return np.asarray(np.array(walk.states)[where, 0], np.intp)

    @observed
    def p_empty_at(self, t: float) -> Estimate:
        return self.estimator.trials(self._present_at(t) == 0)

    @observed
    def mean_queue_at(self, t: float) -> Estimate:
        return self.estimator.mean(np.maximum(self._present_at(t) - 1, 0)).within(0)
