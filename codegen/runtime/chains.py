"""What measures can ask of a finite chain, at a batch of points.

A formula of the state is a function of the state variables. Each of those is an array with one
entry for each state, so a parameter, which ends in axes (1, 1), broadcasts against them.
"""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partialmethod
from typing import Any

import numpy as np

from .arrays import Array, Scalar, row_sums
from .kernel import AccuracyWarning, Kernel, KernelError, require
from .layers import RESTART_CHANCE, UNDERFLOWING, may_hide_a_peak, stationary_by_layers
from .markov import fundamental, generator_exp, stationary, stochastic_power
from .sparse_chains import sparse_stationary, sparse_transient, sparse_visits
from .state_space import Links, MeasureError, Move, StateSpace, closed_classes_from, reached_from

StateFunction = Callable[..., Any]

# Before the name of each quantity of a kernel, so that a measure may have any name.
MEASURE = "the measure "

_DENSE_STATES = 150
# Squaring takes over where a time is too many steps away.
_MOST_SQUARED_STATES = 1_000
_MEAN_WITHIN = 1e-10


class FiniteChain:
    def __init__(self, space: StateSpace, moves: Sequence[Move], points: int) -> None:
        self.space = space
        self.links, self.ends = space.links(moves, points)
        # Solver sizes its blocks by this.
        held = self.links.size**2 if self.links.size <= _DENSE_STATES else self.links.size
        self.entries_per_point = held + len(self.links.sources)

    def states(self) -> Array:
        return self.space.columns.T

    def probabilities(self) -> Array:
        return self._steady[0]

    def mean(self, value: StateFunction) -> Array:
        return weighted_sum(*self._steady, self._at_states(value))

    def probabilities_at(self, time: Scalar) -> Array:
        links, is_discrete = self.links, self.space.is_discrete
        if is_discrete:
            require(np.equal(np.mod(time, 1), 0), "a number of steps must be whole, not {}", time)
        else:
            links = links.only(links.sources != links.targets)
        require(np.greater_equal(time, 0), "a time cannot be negative, as {} is", time)
        if links.size <= _DENSE_STATES and (np.size(time) == 1 or not is_discrete):
            return self._dense_transient(links, time)

        def at_point(one: Links, t: float) -> Array:
            row = sparse_transient(one, self.space.start, t, is_discrete)
            if row is None and one.size > _MOST_SQUARED_STATES:
                raise KernelError(
                    f"{self.space.source}: time {t:g} is past the limit on work for "
                    f"{one.size:,} states; ask for an earlier time, or for the steady state"
                )
            return self._dense_transient(one, t).ravel() if row is None else row

        return np.array([at_point(*pair) for pair in _point_by_point(links, time)])[:, None]

    def mean_at(self, time: Scalar, value: StateFunction) -> Array:
        return row_sums(self.probabilities_at(time) * self._at_states(value))

    def mean_transform(self, s: Scalar, value: StateFunction) -> Array:
        """The Laplace transform in time; in discrete time, the generating function at z = s."""
        links, start = self.links.only(self.links.sources != self.links.targets), self.space.start
        scale, ending = (s, 1 - s) if self.space.is_discrete else (1.0, s)
        if self.space.is_discrete:
            require(np.abs(s) < 1, "the series diverges here; give a z of modulus below 1")
        require(np.real(ending) > 0, "the transform diverges here; give an s above 0")
        rates = links.rates * np.reshape(scale, (-1, 1))
        links = Links(links.size, links.sources, links.targets, rates)
        if links.size <= _DENSE_STATES:
            times = fundamental(links.dense(), ending * np.ones((1, links.size, 1)))
            return row_sums(times[:, start, None] * self._at_states(value))
        entries = (np.arange(links.size) == start).astype(float)
        solved = [
            sparse_visits(one, np.full(one.size, end), entries)
            for one, end in _point_by_point(links, ending)
        ]
        times, errors = np.array(solved).transpose(1, 0, 2)[:, :, None]
        return weighted_sum(times, errors.real, self._at_states(value))

    def time_to(self, condition: StateFunction) -> Array:
        """The mean time until the condition first holds."""
        holds = self._at_states(condition).reshape(-1, self.links.size) > 0
        if len(holds) == 1:
            return self._passage(self.links, holds[0])
        pairs = _point_by_point(self.links, np.arange(len(holds)))
        return np.concatenate([self._passage(one, holds[point]) for one, point in pairs])

    def _passage(self, links: Links, is_goal: Array) -> Array:
        """The goal becomes one state that leads back to the start after a mean time of 1."""
        start, goal = self.space.start, links.size
        if is_goal[start]:
            return np.zeros((len(links.rates), 1, 1))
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

        shares, errors = steady_state(cycle, returning)
        at_goal = weighted_sum(shares, errors, np.arange(goal + 1) == goal)
        return row_sums(shares[..., :goal]) / at_goal

    @cached_property
    def _steady(self) -> tuple[Array, Array]:
        return steady_state(self.links, self.space.closed_class)

    def _dense_transient(self, links: Links, time: Scalar) -> Array:
        if self.space.is_discrete:
            matrices = stochastic_power(links.dense(), int(np.max(time)))
        else:
            matrices = generator_exp(links.dense(), time)
        return matrices.reshape(-1, links.size, links.size)[:, self.space.start, None]

    def _at_states(self, value: StateFunction, states: Any = slice(None)) -> Array:
        columns = self.space.columns[:, states]
        values = value(*columns) * np.ones((1, 1, columns.shape[1]))
        for *_, place in np.argwhere(~np.isfinite(values))[:1]:
            state = self.space.text(np.arange(self.links.size)[states][place])
            raise MeasureError(f"it has no finite value at {state}")
        return values


def steady_state(links: Links, closed_class: Callable[[Any], Array]) -> tuple[Array, Array]:
    """Rows of stationary probabilities, and of their estimated errors."""
    links = links.only(links.sources != links.targets)
    solved = np.zeros((2, len(links.rates), links.size))
    for points, graph in links.patterns():
        states = closed_class(graph)
        closed = links.among(states, points)
        if closed.size <= _DENSE_STATES:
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
        restarted = stationary(moves[points] / leaving + RESTART_CHANCE / links.size)[:, 0]
        for point in points[may_hide_a_peak(shares[points] * leaving[..., 0], restarted)]:
            shares[point] = stationary_by_layers(links.among(np.arange(links.size), [point]))
    return shares


def weighted_sum(weights: Array, errors: Array, values: Array) -> Array:
    """The sum of weights times values, with a warning if the errors of the weights matter."""
    if errors.any():
        doubt, size = row_sums(errors * np.abs(values)), row_sums(np.abs(weights * values))
        if np.any(doubt > _MEAN_WITHIN * size + 1e-290):
            message = f"the sparse solver's result may be off by {doubt.max():.1g}"
            warnings.warn(message, AccuracyWarning, stacklevel=2)
    return row_sums(weights * values)


def _point_by_point(links: Links, value: Any) -> list[tuple[Links, Any]]:
    points, values = np.broadcast_arrays(np.arange(len(links.rates)), np.ravel(value))
    return [
        (Links(links.size, links.sources, links.targets, links.rates[point, None]), x)
        for point, x in zip(points, values, strict=True)
    ]


def chain_kernel(
    chain_type: Callable[..., FiniteChain],
    space: Callable[..., StateSpace],
    transitions: Callable[..., Sequence[Move]],
    measures: Mapping[str, Callable[..., Any]],
) -> type[Kernel]:
    """A kernel for Solver, whose quantities are the keys of `measures` after MEASURE.

    Each function takes all the parameters: `space` nothing else, `transitions` after the state
    variables, and a measure after the chain and before its own arguments.
    """

    class ChainKernel(Kernel):
        def __init__(self, /, **parameters: Any) -> None:
            self.values = [np.asarray(x, float) for x in parameters.values()]
            points = max((x.size for x in self.values), default=1)
            states = space(*parameters.values())
            self.chain = chain_type(states, transitions(*states.columns, *self.values), points)
            self.held = np.broadcast_to(0.0, (1, self.chain.entries_per_point))

        def measured(self, name: str, *arguments: Any) -> Any:
            numbers = (np.asarray(x, np.result_type(x, float)) for x in arguments)
            try:
                return measures[name](self.chain, *self.values, *numbers)
            except MeasureError as error:
                raise KernelError(f"{self.chain.space.source}, measure {name}: {error}") from None

    for name in measures:
        setattr(ChainKernel, MEASURE + name, partialmethod(ChainKernel.measured, name))
    return ChainKernel
