"""The two tandems, in rounds: each starts when both units take a new job at the same moment."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.random import Generator

from symqueue._simulation.estimates import Estimate
from symqueue._simulation.sampling import Floats, Sampler, check_work
from symqueue._simulation.system import TIE, Plan, System, observed

_LEAST_ROUNDS = 1_000


@dataclass(frozen=True)
class _Rounds:
    """For each round and each unit: when its last job ends, and how many it serves."""

    unit1_done: Floats
    unit2_done: Floats
    unit1_jobs: Floats
    unit2_jobs: Floats

    @cached_property
    def durations(self) -> Floats:
        return np.maximum(self.unit1_done, self.unit2_done)

    def waited(self, done: Floats) -> Floats:
        return np.where(self.durations > done * (1 + TIE), self.durations - done, 0.0)


class _Tandem(System):
    def __init__(self, plan: Plan, unit1: Sampler, unit2: Sampler) -> None:
        super().__init__(plan)
        self.unit1, self.unit2 = self.watched("unit1", unit1), self.watched("unit2", unit2)
        self.warm_up = 0  # rounds are independent

    def play(self, rng: Generator) -> _Rounds:
        raise NotImplementedError

    def round_count(self, jobs_in_each: float) -> int:
        count = max(int(self.plan.length / jobs_in_each), _LEAST_ROUNDS)
        check_work(count * jobs_in_each, "give a smaller buffer or batch")
        return count

    @cached_property
    def _rounds(self) -> _Rounds:
        return self.play(self.random())

    def _fraction(self, times: Floats) -> Estimate:
        if not times.any():
            return self.estimator.share(times > 0)
        return self.estimator.ratio(times, self._rounds.durations).within(0, 1)

    @observed
    def throughput(self) -> Estimate:
        rounds = self._rounds
        return self.estimator.ratio(rounds.unit1_jobs + rounds.unit2_jobs, rounds.durations)

    @observed
    def unit2_idle_fraction(self) -> Estimate:
        return self._fraction(self._rounds.waited(self._rounds.unit2_done))

    @observed
    def unit1_blocked_fraction(self) -> Estimate:
        return self._fraction(self._rounds.waited(self._rounds.unit1_done))

    @observed
    def unit2_mean_idle_time(self) -> Estimate:
        idle = self._rounds.waited(self._rounds.unit2_done)
        return self.estimator.ratio(idle, idle > 0).within(0)


class TandemBuffered(_Tandem):
    def __init__(self, plan: Plan, unit1: Sampler, unit2: Sampler, buffer: int) -> None:
        super().__init__(plan, unit1, unit2)
        self.buffer = buffer

    def play(self, rng: Generator) -> _Rounds:
        unhindered = self.unit2.mean / self.unit1.mean if self.unit1.mean else np.inf
        size = self.round_count(2 + min(self.buffer, unhindered))
        unit2_done = self.unit2.draw(rng, size)
        unit1_done, jobs = np.zeros(size), np.zeros(size)
        running = np.arange(size)
        # Unit I goes on while Unit II is busy, until a finished job finds the buffer full.
        for _ in range(self.buffer + 1):
            unit1_done[running] += self.unit1.draw(rng, running.size)
            jobs[running] += 1
            running = running[unit1_done[running] <= unit2_done[running] * (1 + TIE)]
            if not running.size:
                break
        return _Rounds(unit1_done, unit2_done, jobs, np.ones(size))


class TandemPrepositioned(_Tandem):
    def __init__(self, plan: Plan, unit1: Sampler, unit2: Sampler, batch: int) -> None:
        super().__init__(plan, unit1, unit2)
        self.batch = batch

    def play(self, rng: Generator) -> _Rounds:
        size = self.round_count(1 + self.batch)
        unit2_done = sum((self.unit2.draw(rng, size) for _ in range(self.batch)), np.zeros(size))
        return _Rounds(
            self.unit1.draw(rng, size), unit2_done, np.ones(size), np.full(size, float(self.batch))
        )
