"""The queue with vacations and the queue whose servers replace each other."""

from __future__ import annotations

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from numpy.random import Generator

from symqueue._simulation.estimates import Estimate
from symqueue._simulation.sampling import Floats, Sampler, check_work, exponential
from symqueue._simulation.system import Observed, Plan, Waits, by_trials, check_load, observed
from symqueue._simulation.walks import Jumps, Numbers, Walk, moves_by_rules
from symqueue.derivations.core.errors import InputError


class _Queue(Waits):
    """Poisson arrivals, served one at a time in their order."""

    def __init__(self, plan: Plan, lam: float) -> None:
        super().__init__(plan)
        if not lam:
            raise InputError("with lam = 0 no customer arrives, so there is nothing to simulate")
        self.lam = lam

    def is_random(self) -> bool:
        return True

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

    def _headcount(self, sojourns: Floats) -> tuple[Numbers, Floats]:
        """How many customers are within their sojourns after each event, and for how long."""
        arrivals = self._run[0].cumsum()
        times = np.concatenate([arrivals, arrivals + sojourns])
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

    @Observed(constant_at=0)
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

    @Observed(constant_at=1)
    def in_system_pgf(self, z: float) -> Estimate:
        counts, durations = self._in_system
        return self.estimator.average(float(z) ** counts, durations)

    @Observed(constant_at=1)
    def queue_pgf(self, z: float) -> Estimate:
        counts, durations = self._in_queue
        return self.estimator.average(float(z) ** counts, durations)


class Vacations(_Queue):
    def __init__(self, plan: Plan, lam: float, service: Sampler, vacation: Sampler) -> None:
        super().__init__(plan, lam)
        self.service = self.watched("service", service)
        self.vacation = self.watched("vacation", vacation)

    def customers(self, rng: Generator, gaps: Iterator[float]) -> Iterator[tuple[float, ...]]:
        load = self.lam * self.service.mean
        check_load(load)
        if not 0 < self.vacation.mean < np.inf:
            raise InputError(
                "vacations must have a positive, finite mean; give another distribution"
            )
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


def _takeover(server: int) -> str:
    return f"the server with the rate mu[{server}] came on duty"


class ReplacingServers(_Queue):
    def __init__(self, plan: Plan, lam: float, mu: Floats, start: Floats, handover: Floats) -> None:
        super().__init__(plan, lam)
        self.mu, self.start, self.handover = mu, start, handover

    def customers(self, rng: Generator, gaps: Iterator[float]) -> Iterator[tuple[float, ...]]:
        check_load(self._load())
        sums = np.vstack([self.handover, self.start]).cumsum(axis=1)
        *after, first = (sums / sums[:, -1:]).tolist()
        rates = self.mu.tolist()
        probabilities = Sampler(lambda rng, size: rng.random(size), 0.5, 1 / 3).stream(rng)
        names = [_takeover(x) for x in range(len(rates))]
        self.events = takeovers = self._possible_takeovers()
        work, server = 0.0, 0
        draws = zip(gaps, exponential(1).stream(rng), probabilities, strict=False)
        for number, (gap, effort, probability) in enumerate(draws):
            wait = work - gap if work > gap else 0.0
            previous, server = server, bisect_right(after[server] if wait else first, probability)
            if (server != previous or not wait) and number >= self.warm_up:
                takeovers[names[server]] += 1
            service = effort / rates[server]
            yield gap, wait, service
            work = wait + service

    @cached_property
    def _reach(self) -> tuple[Any, Any]:
        """Which servers each can lead to, and which ever work."""
        from scipy.sparse.csgraph import shortest_path

        reaches = np.isfinite(shortest_path(self.handover > 0, unweighted=True))
        return reaches, reaches[self.start > 0].any(axis=0)

    def _possible_takeovers(self) -> Counter[str]:
        return Counter({_takeover(x): 0 for x in np.flatnonzero(self._reach[1]).tolist()})

    def _load(self) -> float:
        """That of the slowest group of servers among which an endless busy period can end up."""
        reaches, reached = self._reach
        recurrent = (reaches <= reaches.T).all(axis=1)
        slowest = 0.0
        for group in np.unique(reaches[reached & recurrent], axis=0):
            balance = self.handover[np.ix_(group, group)].T - np.eye(group.sum())
            balance[0] = 1
            shares = np.linalg.solve(balance, np.eye(group.sum())[0])
            slowest = max(slowest, float(shares @ (1 / self.mu[group])))
        return self.lam * slowest

    def _present_at(self, t: float) -> Numbers:
        from symqueue.derivations.models.handover.transitions import RULES

        values = len(self.mu), self.lam, self.mu[None], self.start[None], self.handover
        walk = Walk((0, 0), moves_by_rules(RULES.process, values))
        jumps = Jumps()
        where = walk.at_time(self.random(), self.plan.replications, t, jumps)
        self.events = takeovers = self._possible_takeovers()
        for (source, target), count in jumps.counts.items():
            (before, previous), (present, server) = walk.states[source], walk.states[target]
            if present and (server != previous or not before):
                takeovers[_takeover(server)] += count
        return np.asarray(np.array(walk.states)[where, 0], np.intp)

    @by_trials
    def p_empty_at(self, t: float) -> Estimate:
        return self.estimator.trials(self._present_at(t) == 0)

    @Observed("replications", constant_at=0)
    def mean_queue_at(self, t: float) -> Estimate:
        return self.estimator.mean(np.maximum(self._present_at(t) - 1, 0)).within(0)
