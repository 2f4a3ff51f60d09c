"""A finite chain and its distributions, at a batch of points.

A formula of the state is a function of the state variables. Each of those is an array with one
entry for each state, so a parameter, which ends in axes (1, 1), broadcasts against them. Measures
compute on Rounded numbers.
"""

from collections.abc import Callable
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np

from symqueue.runtime.kernels.arrays import Array, row_sums
from symqueue.runtime.kernels.kernel import require
from symqueue.runtime.kernels.rounded import (
    EXACT_INTEGERS,
    UNDERFLOWING,
    Rounded,
    as_rounded,
    trusted,
    weighted_sum,
)
from symqueue.runtime.markov.block_elimination import (
    RESTART_PROBABILITY,
    may_hide_a_peak,
    stationary_by_layers,
)
from symqueue.runtime.markov.elimination import fundamental, stationary
from symqueue.runtime.markov.reach import closed_classes_from, reached_from
from symqueue.runtime.markov.sparse import sparse_stationary, sparse_visits
from symqueue.runtime.markov.state_space import Links, MeasureError, Move, StateSpace
from symqueue.runtime.markov.uniformisation import DENSE_STATES, dense_transient, transient_row

StateFunction = Callable[..., Any]


class FiniteChain:
    """Each of `moves` is a function of the state variables that gives a Move."""

    def __init__(self, space: StateSpace, *moves: Callable[..., Move]) -> None:
        self.space = space
        self.links, self.ends = space.links([move(*space.columns) for move in moves])
        # Solver sizes its blocks by the shapes of what a kernel holds.
        held = self.links.size**2 if self.links.size <= DENSE_STATES else self.links.size
        self.ndim, self.shape = 2, (1, held + len(self.links.sources))

    def __len__(self) -> int:
        return self.links.size

    def state_list(self, _: int) -> Array:
        return self.space.columns.T

    def steady_state(self) -> "StateWeights":
        return StateWeights(self, *stationary_rows(self.links, self.space.closed_class))

    def at_time(self, time: Any) -> "StateWeights":
        return StateWeights(self, *self._transient(self.links, self._time(time)))

    def stopped(self, moving: StateFunction) -> "FiniteChain":
        """The chain that stays for ever where a formula is 0."""
        links, own, chain = self.links, np.arange(self.links.size), copy(self)
        goes_on = self.at_states(moving).value[:, 0] > 0
        rates = links.rates * goes_on[:, links.sources]
        chain.links = Links(
            links.size,
            np.append(links.sources, own),
            np.append(links.targets, own),
            np.hstack([rates, np.broadcast_to(~goes_on, (len(rates), links.size))]),
        )
        return chain

    def resolvent(self, s: Any) -> "StateWeights":
        """The Laplace transform in time; in discrete time, the generating function at z = s."""
        s = trusted(s)
        links, start = self.links.only(self.links.sources != self.links.targets), self.space.start
        scale, ending = (s, 1 - s) if self.space.is_discrete else (1.0, s)
        if self.space.is_discrete:
            require(np.abs(s) < 1, "the series diverges here; give a z of modulus below 1")
        require(np.real(ending) > 0, "the transform diverges here; give an s above 0")
        rates = links.rates * np.reshape(scale, (-1, 1))
        links = Links(links.size, links.sources, links.targets, rates)
        if links.size <= DENSE_STATES:
            times = fundamental(links.dense(), ending * np.ones((1, links.size, 1)))
            return StateWeights(self, times[:, start, None], 0.0)
        solved = [
            sparse_visits(one, np.full(one.size, end), start)
            for one, end in _point_by_point(links, ending)
        ]
        times, errors = np.array(solved).transpose(1, 0, 2)[:, :, None]
        return StateWeights(self, times, errors.real)

    def passage_time(self, goal: StateFunction) -> Rounded:
        """The mean time until a formula is first 1."""
        holds = self.at_states(goal).value[:, 0] > 0
        if len(holds) == 1:
            return self._passage(self.links, holds[0])
        pairs = _point_by_point(self.links, np.arange(len(holds)))
        times = [self._passage(one, holds[point]) for one, point in pairs]
        return Rounded(np.vstack([x.value for x in times]), np.vstack([x.error for x in times]))

    def _passage(self, links: Links, is_goal: Array) -> Rounded:
        """The goal becomes one state that leads back to the start after a mean time of 1."""
        start, goal = self.space.start, links.size
        if is_goal[start]:
            return as_rounded(np.zeros((len(links.rates), 1, 1)))
        kept = links.only(~is_goal[links.sources])
        cycle = Links(
            goal + 1,
            np.append(kept.sources, goal),
            np.append(np.where(is_goal[kept.targets], goal, kept.targets), start),
            np.pad(kept.rates, ((0, 0), (0, 1)), constant_values=1),
        )

        def returning(graph: Any) -> Array:
            if goal not in closed_classes_from(graph, start)[0]:
                raise MeasureError(
                    "the chain may never reach its goal, so the mean time is infinite"
                )
            return np.sort(reached_from(graph, start))

        shares, errors = stationary_rows(cycle, returning)
        at_goal = np.arange(goal + 1) == goal
        away, there = (weighted_sum(shares, errors, x) for x in (~at_goal, at_goal))
        return as_rounded(away / there)

    def _time(self, given: Any) -> Any:
        """Checked times. Steps are Python's ints, since a periodic chain reads every digit."""
        number = as_rounded(given)
        time = trusted(number)
        require(np.isfinite(time) & (time >= 0), "a time must be from 0 up, not {}", time)
        if not self.space.is_discrete:
            return time
        if number.integer is not None:
            return np.array(number.integer, object)
        require(time % 1 == 0, "a number of steps must be an integer, not {}", time)
        message = (
            "{} steps have been rounded; past 2^53, give them as a constant or a bare argument"
        )
        require(time < EXACT_INTEGERS, message, time)
        return time.astype(np.int64).astype(object)

    def _transient(self, links: Links, time: Array) -> tuple[Array, Any]:
        """Rows of probabilities at a time, and their estimated errors."""
        start, is_discrete = self.space.start, self.space.is_discrete
        if not is_discrete:
            links = links.only(links.sources != links.targets)
        if links.size <= DENSE_STATES and (time.size == 1 or not is_discrete):
            when = time.item() if is_discrete else time
            return dense_transient(links, start, when, is_discrete), 0.0

        def solve(closed: Links) -> Array:
            return stationary_rows(closed, lambda _: np.arange(closed.size))[0].ravel()

        pairs = _point_by_point(links, time)
        both = np.array([transient_row(one, start, t, is_discrete, solve) for one, t in pairs])
        return both[:, :1], both[:, 1:]

    def at_states(self, value: StateFunction, states: Any = slice(None)) -> Rounded:
        columns = self.space.columns[:, states]
        found = as_rounded(value(*map(Rounded, columns)))
        values = found.value * np.ones((1, 1, columns.shape[1]))
        for *_, place in np.argwhere(~np.isfinite(values))[:1]:
            state = self.space.text(np.arange(self.links.size)[states][place])
            raise MeasureError(f"it has no finite value at {state}")
        return Rounded(values, found.error)


@dataclass(frozen=True)
class StateWeights:
    """A distribution on the states, or its transform, with estimates of its errors."""

    chain: FiniteChain
    weights: Array
    errors: Any

    def mean(self, value: StateFunction) -> Rounded:
        return weighted_sum(self.weights, self.errors, self.chain.at_states(value))

    def row(self, _: int) -> Rounded:
        return Rounded(self.weights, self.errors)


def stationary_rows(links: Links, closed_class: Callable[[Any], Array]) -> tuple[Array, Array]:
    """Rows of stationary probabilities, and of their estimated errors."""
    links = links.only(links.sources != links.targets)
    solved = np.zeros((2, len(links.rates), links.size))
    for points, graph in links.patterns():
        states = closed_class(graph)
        closed = links.among(states, points)
        if closed.size <= DENSE_STATES:
            solved[0, points[:, None], states] = _dense_stationary(closed)
            continue
        for point, (one, _) in zip(points, _point_by_point(closed, 0.0), strict=True):
            solved[:, point, states] = sparse_stationary(one)
    return solved[0, :, None], solved[1, :, None]


def _dense_stationary(links: Links) -> Array:
    moves = links.dense()
    shares = stationary(moves)[:, 0]
    points = np.flatnonzero(~(shares.min(axis=1) > UNDERFLOWING))
    if len(points):
        leaving = row_sums(moves[points])
        restarted = stationary(moves[points] / leaving + RESTART_PROBABILITY / links.size)[:, 0]
        for point in points[may_hide_a_peak(shares[points] * leaving[..., 0], restarted)]:
            shares[point] = stationary_by_layers(links.among(np.arange(links.size), [point]))
    return shares


def _point_by_point(links: Links, value: Any) -> list[tuple[Links, Any]]:
    points, values = np.broadcast_arrays(np.arange(len(links.rates)), np.ravel(value))
    return [
        (Links(links.size, links.sources, links.targets, links.rates[point, None]), x)
        for point, x in zip(points, values, strict=True)
    ]
