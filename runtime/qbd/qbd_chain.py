"""What measures can ask of a chain with one unbounded variable, at a batch of points.

Watched only up to its top level, it is a finite chain. Above, each level is the last one times R.
"""

from collections.abc import Sequence
from functools import cached_property
from math import comb, inf
from typing import Any

import numpy as np

from symqueue.runtime.kernels.arrays import Array, row_sums
from symqueue.runtime.kernels.kernel import require
from symqueue.runtime.kernels.rounded import SOLVER_ROUNDING, Rounded, as_rounded, weighted_sum
from symqueue.runtime.markov.finite_chain import FiniteChain, StateFunction, steady_state
from symqueue.runtime.markov.reach import reached_from
from symqueue.runtime.markov.state_space import Links, Move, StateSpace
from symqueue.runtime.qbd.cyclic_reduction import level_load, level_sums
from symqueue.runtime.qbd.level_pieces import polynomial_stretches

# Nearer to 1 than this, rounding decides whether a load is below it.
_LOAD_MARGIN = 1e-14
# The same for a z beside the radius of convergence, which comes from an eigenvalue.
_RADIUS_MARGIN = 1e-12


class UnboundedChain(FiniteChain):
    def __init__(self, space: StateSpace, moves: Sequence[Move], points: int) -> None:
        super().__init__(space, moves, points)
        assert space.level is not None
        self.level, self.top = space.level, list(space.ranges.values())[space.level][1]
        self.is_top = space.columns[self.level] == self.top
        self.phases = np.flatnonzero(self.is_top)
        self.entries_per_point += 20 * len(self.phases) ** 2

    def load(self) -> Array:
        if not len(self.phases):
            return np.zeros((1, 1, 1))
        return level_load(*self._blocks)

    def mean(self, value: StateFunction) -> Rounded:
        if not len(self.phases):
            return super().mean(value)
        weights, errors = self._weights
        below = ~self.is_top
        total = weighted_sum(weights[..., below], errors[..., below], self._at_states(value, below))
        row = weights[..., self.phases]
        columns = list(map(Rounded, self.space.columns[:, self.phases]))
        share = self._error_share

        def at_level(level: Any) -> Any:
            return value(*columns[: self.level], level, *columns[self.level + 1 :])

        for terms, length in polynomial_stretches(at_level, self.top):
            sums, row = self._power_sums(row, len(terms), length)
            total = total + sum(
                weighted_sum(x, share * x, y) for x, y in zip(sums, terms, strict=True)
            )
        return total

    def pgf(self, z: Any) -> Rounded:
        powers = as_rounded(z) ** Rounded(self.space.columns[self.level])
        if not len(self.phases):
            return weighted_sum(*self._steady, powers)
        z, (ratio, total), (weights, errors) = as_rounded(z).value, self._sums, self._weights
        slack = 1.0
        if np.any(np.abs(z) > 1):
            radius = 1 / np.abs(np.linalg.eigvals(ratio)).max(axis=-1)[..., None, None]
            slack = 1 - np.abs(z) / radius * (np.abs(z) > 1)
            message = "the series diverges here; give a z of modulus below {}"
            require(slack > _RADIUS_MARGIN, message, radius)

        def series(x: Array) -> Array:
            """For each state, 1 or its entry of (I - x R)^-1 1.

            That inverse is S (I + (1 - x) R S)^-1, which does not cancel beside x = 1.
            """
            matrix = np.eye(len(self.phases)) + (1 - x) * (ratio @ total)
            column = np.linalg.solve(matrix, row_sums(total) + 0 * x)
            row = np.ones((len(column), 1, self.links.size), column.dtype)
            row[:, 0, self.phases] = column[..., 0]
            return row

        sums = series(z)
        sizes = sums if np.all(z == np.abs(z)) else series(np.abs(z))
        doubt = SOLVER_ROUNDING * np.abs(sizes) / slack * self.is_top
        return weighted_sum(weights, errors, powers * Rounded(sums, doubt))

    @cached_property
    def _error_share(self) -> Array:
        """The relative error of the top level, which those above it inherit."""
        weights, errors = (row_sums(x[..., self.phases]) for x in self._weights)
        return np.asarray(errors / np.where(weights > 0, weights, 1))

    @cached_property
    def _rises(self) -> Array:
        return self.ends[self.level] - self.space.columns[self.level, self.links.sources]

    @cached_property
    def _blocks(self) -> list[Array]:
        """The rates up, within a level and down. A phase that is never reached only falls."""
        links, ends = self.links, self.ends.copy()
        ends[self.level] = self.top
        from_top = self.is_top[links.sources]
        folded = np.where(from_top, self.space.numbers(ends), links.targets)
        both = Links(
            links.size,
            np.tile(links.sources, 2),
            np.append(links.targets, folded),
            np.tile(links.rates, 2),
        )
        is_reached = np.zeros((len(links.rates), links.size), bool)
        for points, graph in both.patterns():
            is_reached[points[:, None], reached_from(graph, self.space.start)] = True
        rates = links.rates * is_reached[:, links.sources]
        high = Links(links.size, links.sources, folded, rates)
        up, local, down = (
            high.only(self._rises == x).among(self.phases).dense() for x in (1, 0, -1)
        )
        identity = np.eye(len(self.phases))
        return [up, local * (1 - identity), down + identity * ~is_reached[:, self.phases, None]]

    @cached_property
    def _sums(self) -> tuple[Array, Array]:
        """R, and S = I + R + R^2 + ...."""
        load, name = self.load(), list(self.space.ranges)[self.level]
        message = f"the chain is overloaded: when {name} is high its load is {{}}; bring it below 1"
        require(load < 1 - _LOAD_MARGIN, f"{self.space.source}: {message}", load, is_overload=True)
        visits, total = np.split(level_sums(*self._blocks), 2, axis=-1)
        return self._blocks[0] @ visits, total

    @cached_property
    def _weights(self) -> tuple[Array, Array]:
        """The probabilities up to the top level, and their errors."""
        ratio, total = self._sums
        returning = ratio @ self._blocks[2]
        sources, targets = np.nonzero(returning.any(axis=0))
        kept = self.links.only(~self.is_top[self.links.sources] | (self._rises < 1))
        watched = Links(
            kept.size,
            np.append(kept.sources, self.phases[sources]),
            np.append(kept.targets, self.phases[targets]),
            np.hstack([kept.rates, returning[:, sources, targets]]),
        )
        weights, errors = steady_state(watched, self.space.closed_class)
        mass = row_sums(weights[..., ~self.is_top]) + weights[..., self.phases] @ row_sums(total)
        return weights / mass, errors / mass

    def _power_sums(self, row: Array, count: int, length: float) -> tuple[list[Array], Array]:
        """The sums of x^j row R^x over a stretch, for j below `count`, and the next row."""
        ratio, total = self._sums
        if length == inf:
            sums = [row @ total]
            for j in range(1, count):
                sums.append(sum(comb(j, i) * sums[i] for i in range(j)) @ ratio @ total)
            return sums, row

        def shifted(parts: list[Array], by: float) -> list[Any]:
            return [
                sum(comb(j, i) * by ** (j - i) * parts[i] for i in range(j + 1))
                for j in range(count)
            ]

        # `block` holds the same sums of matrices over `span` levels, and `power` is R^span.
        block = [np.eye(len(self.phases)) * (j == 0) for j in range(count)]
        sums, power, done = [0 * row] * count, ratio, 0.0
        for bit in range(int(length).bit_length()):
            span = 2.0**bit
            if int(length) >> bit & 1:
                sums = [x + row @ y for x, y in zip(sums, shifted(block, done), strict=True)]
                row, done = row @ power, done + span
            block = [x + power @ y for x, y in zip(block, shifted(block, span), strict=True)]
            power = power @ power
        return sums, row
