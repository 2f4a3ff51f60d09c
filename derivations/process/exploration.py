"""The states that a model file can reach and the moves between them. Parameters play no part.

An unbounded variable is folded at `top`, the level from which the rules no longer depend on it:
the states of that level stand for all those above as well.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symqueue.derivations.core.errors import InputError, LimitError
from symqueue.derivations.process import size_limits as limits
from symqueue.derivations.process.interpreting import FLOATING, Interpreter
from symqueue.derivations.process.rounding import check_rounding, floating_rules, for_floats
from symqueue.derivations.process.rule_formulas import Formula, UnsupportedChainError
from symqueue.readers.expressions import Node
from symqueue.readers.model_file import ModelFile, Transition

Whole = NDArray[np.int64]
State = tuple[int, ...]

_LARGEST_VALUE = 2**53
_LARGEST_CODE = 2**62
_STATES_IN_CACHE = 2**14
# After so many rounds, ranges with so many times the limit on states are searched all at once.
_SIZE_CHECKS = {64: 1.1, 256: 4.0}


@dataclass(frozen=True)
class Moves:
    """One transition, by the numbers of the states. `rises` is the change of an unbounded one."""

    sources: Whole
    targets: Whole
    rises: Whole


@dataclass(frozen=True, eq=False)
class Graph:
    """`states` has one a row, in lexical order; `codes` are their places among all combinations."""

    file: ModelFile
    ranges: tuple[tuple[int, int], ...]
    codes: Whole
    states: Whole
    start: int
    moves: tuple[Moves, ...]

    @property
    def top(self) -> int:
        assert self.file.level is not None
        return self.ranges[self.file.level][1]

    def top_states(self) -> list[int]:
        """None in a finite chain."""
        if self.file.level is None:
            return []
        return list(np.flatnonzero(self.states[:, self.file.level] == self.top).tolist())

    def runs(self) -> list[tuple[int, int]]:
        """The codes, as the start and the end of each range of successive ones."""
        firsts = np.flatnonzero(np.diff(self.codes, prepend=-2) > 1)
        ends = self.codes[firsts - 1].tolist()
        pairs = zip(self.codes[firsts].tolist(), [*ends[1:], ends[0]], strict=True)
        return [(first, last + 1) for first, last in pairs]


def explore(file: ModelFile, values: Mapping[str, Any]) -> Graph:
    """The graph for the constants among `values`."""
    found = _remembered(file, tuple(int(values[name]) for name in file.constants))
    if isinstance(found, InputError):
        raise copy(found)
    return found


def state_text(file: ModelFile, state: Iterable[Any]) -> str:
    return ", ".join(f"{x} = {value}" for x, value in zip(file.state_names, state, strict=True))


def bounds(file: ModelFile, constants: Mapping[str, int]) -> list[tuple[int, int, int | None]]:
    """The initial, lowest and highest value of each variable."""

    def whole(formula: Formula) -> int:
        tree = for_floats(formula.tree, constants)
        check_rounding(tree, constants, formula.place)
        value = float(_evaluated(tree, constants))
        if not (abs(value) < _LARGEST_VALUE and value.is_integer()):
            raise InputError(
                f"{formula.place}: {formula.text} is {value:g}; it must be a whole number "
                "of at most 15 digits"
            )
        return int(value)

    found = []
    for x in file.variables:
        first, low, high = whole(x.initial), whole(x.low), whole(x.high) if x.high else None
        if high is not None and high < low:
            raise InputError(f"{x.low.place}: {low}..{high} is empty; write the lowest value first")
        if first < low or (high is not None and first > high):
            within = f"{low}..{'inf' if high is None else high}"
            raise InputError(f"{x.initial.place}: {first} is outside the range {within}")
        found.append((first, low, high))
    return found


def _evaluated(tree: Node, names: Mapping[str, Any]) -> Any:
    floats = {name: np.asarray(value, float) for name, value in names.items()}
    with np.errstate(all="ignore"):
        return Interpreter(FLOATING).value(tree, floats)


@lru_cache(maxsize=8)
def _remembered(file: ModelFile, numbers: tuple[int, ...]) -> Graph | InputError:
    """A refusal is kept too, so that a command does not search again for each quantity."""
    try:
        return _explored(file, numbers)
    except InputError as error:
        return copy(error)  # without the traceback, which holds the search's arrays


def _explored(file: ModelFile, numbers: tuple[int, ...]) -> Graph:
    constants = dict(zip(file.constants, numbers, strict=True))
    limits_of = bounds(file, constants)
    start = tuple(first for first, _, _ in limits_of)

    def search(top: int) -> _Search:
        ranges = tuple((low, top if high is None else high) for _, low, high in limits_of)
        return _Search(file, constants, ranges, start)

    if file.level is None:
        return search(0).graph()
    # This needs SymPy, which numbers from a finite chain never wait for.
    from symqueue.derivations.process.polynomial_pieces import LevelRules

    rules, top = LevelRules(file, constants), start[file.level] + 1
    while True:
        found = search(top)
        phases = found.states[found.states[:, file.level] == top].tolist()
        if len(phases) > limits.PHASES_PER_LEVEL:
            raise LimitError(
                f"{file.path}: a level has more than the limit of {limits.PHASES_PER_LEVEL:,} "
                "states; narrow the ranges, or give every variable a highest value"
            )
        if (settled := max(map(rules.settles_at, phases), default=top)) == top:
            graph = found.graph()
            for state in phases:
                rules.check_settled(state)
            return graph
        top = settled


class _Search:
    """Moves that break a rule are left out while searching, and reported by `graph`."""

    def __init__(
        self,
        file: ModelFile,
        constants: Mapping[str, int],
        ranges: tuple[tuple[int, int], ...],
        start: State,
    ) -> None:
        self.file, self.constants, self.ranges = file, constants, ranges
        self.lows, self.highs = np.array(ranges).T
        self.shape = tuple(high - low + 1 for low, high in ranges)
        combinations = math.prod(self.shape)
        if combinations >= _LARGEST_CODE:
            raise LimitError(
                f"{file.path}, [state]: the ranges allow more than the limit of 2^62 "
                "combinations; narrow them"
            )
        self.strides = np.array([math.prod(self.shape[i + 1 :]) for i in range(len(ranges))])
        self.trees = floating_rules(file)
        self.start = int(self._codes(np.array([start]))[0])
        work = combinations * len(self.trees) * len(ranges)
        is_small = combinations <= 4 * limits.STATES and work <= 2 * limits.MOVES
        self.codes = self._among_all(combinations) if is_small else self._outward()
        self._check_size(len(self.codes), 0)
        self.states = self._states(self.codes)

    def graph(self) -> Graph:
        moves, level = [], self.file.level
        rules = zip(self.file.transitions, self.trees, self._steps(self.states), strict=True)
        for transition, (applies, _, sets), (sources, after) in rules:
            before = self.states[sources]
            for tree, states in ((applies, self.states), *((x, before) for x in sets)):
                check_rounding(tree, self._names(states), transition.place)
            if not (is_valid := self._is_valid(before, after)).all():
                first = int(np.argmin(is_valid.all(axis=1)))
                column = int(np.argmin(is_valid[first]))
                raise self._fault(transition, before[first].tolist(), column, after[first, column])
            rises = 0 * sources if level is None else after[:, level] - before[:, level]
            targets = np.searchsorted(self.codes, self._codes(after))
            moves.append(Moves(sources, targets, rises.astype(np.int64)))
        start = int(np.searchsorted(self.codes, self.start))
        return Graph(self.file, self.ranges, self.codes, self.states, start, tuple(moves))

    def _among_all(self, count: int) -> Whole:
        from scipy.sparse import csgraph, csr_array

        parts = np.array_split(np.arange(count), count // _STATES_IN_CACHE + 1)
        # Before SciPy 1.15, csgraph needs 32-bit indices.
        sources, targets = np.hstack([np.array(self._links(x), np.int32) for x in parts])
        links = csr_array((np.ones(len(sources), bool), (sources, targets)), shape=(count, count))
        found = csgraph.breadth_first_order(links, self.start, return_predecessors=False)
        return np.sort(found).astype(np.int64)

    def _outward(self) -> Whole:
        seen, newest, moves = {self.start}, {self.start}, 0
        for done in range(limits.SEARCH_STEPS // len(self.trees)):
            if done in _SIZE_CHECKS:
                self._check_size_near_start(_SIZE_CHECKS[done] * limits.STATES)
            moves += len(newest) * len(self.trees)
            self._check_size(len(seen), moves)
            targets = self._links(np.fromiter(newest, np.int64))[1]
            newest = set(np.unique(targets).tolist()) - seen
            if not newest:
                return np.sort(np.fromiter(seen, np.int64))
            seen |= newest
        raise LimitError(
            f"{self.file.path}: the search for states passed its limit after {len(seen):,} of "
            "them; narrow the ranges, or write inf for a variable without a highest value"
        )

    def _check_size_near_start(self, combinations: float) -> None:
        """Searches narrower ranges all at once, which finds most oversized chains out quickly."""
        start = self._states(np.array([self.start]))[0].tolist()
        most = min(combinations, 2 * limits.MOVES / (len(self.trees) * len(start)))
        if most <= limits.STATES:
            return
        widths = [high - low + 1 for low, high in self.ranges]
        for done, i in enumerate(np.argsort(widths).tolist()):
            widths[i] = min(widths[i], int(most ** (1 / (len(widths) - done))))
            most /= widths[i]
        ranges = []
        for (low, high), first, width in zip(self.ranges, start, widths, strict=True):
            lowest = max(low, min(first - width // 2, high - width + 1))
            ranges.append((lowest, lowest + width - 1))
        _Search(self.file, self.constants, tuple(ranges), tuple(start))

    def _check_size(self, states: int, moves: int) -> None:
        if states > limits.STATES or moves > limits.MOVES:
            raise LimitError(
                f"{self.file.path}: the chain is past the limit of {limits.STATES:,} states or "
                f"{limits.MOVES:,} moves; narrow the ranges or lower the constants"
            )

    def _links(self, codes: Whole) -> tuple[Whole, Whole]:
        states, level = self._states(codes), self.file.level
        sources, targets = [], []
        for rows, after in self._steps(states):
            is_valid = self._is_valid(states[rows], after).all(axis=1)
            rows, after = rows[is_valid], after[is_valid]
            sources.append(codes[rows])
            targets.append(self._codes(after))
            if level is not None:
                # A fall from above the top level ends on the top level.
                is_top = states[rows, level] == self.highs[level]
                after[:, level] = self.highs[level]
                sources.append(codes[rows[is_top]])
                targets.append(self._codes(after[is_top]))
        return np.concatenate(sources), np.concatenate(targets)

    def _steps(self, states: Whole) -> Iterator[tuple[Whole, NDArray[np.float64]]]:
        """For each transition, the rows in which it applies and the values that it sets."""

        def at(tree: Node, rows: Whole) -> Any:
            return np.broadcast_to(_evaluated(tree, self._names(rows)), len(rows))

        for applies, _, targets in self.trees:
            rows = np.flatnonzero(at(applies, states))
            yield rows, np.stack([at(tree, states[rows]) for tree in targets], axis=1)

    def _names(self, states: Whole) -> dict[str, Any]:
        return {**self.constants, **dict(zip(self.file.state_names, states.T, strict=True))}

    def _is_valid(self, before: Whole, after: NDArray[np.float64]) -> NDArray[np.bool_]:
        is_low_enough = after <= self.highs
        if (level := self.file.level) is not None:
            is_low_enough[:, level] = np.abs(after[:, level] - before[:, level]) <= 1
        return np.asarray((after == np.floor(after)) & (after >= self.lows) & is_low_enough)

    def _fault(self, move: Transition, state: Sequence[int], column: int, to: float) -> InputError:
        name, (low, high) = self.file.state_names[column], self.ranges[column]
        event = f"{move.place}: at {state_text(self.file, state)} it sets {name} to {to:.15g}"
        if not float(to).is_integer():
            return InputError(f"{event}, which is not a whole number; change its set")
        if column == self.file.level and to >= low:
            return UnsupportedChainError(
                f"{event}, but an unbounded variable moves by one step at most; "
                f"give {name} a highest value"
            )
        within = f"{low}..{'inf' if column == self.file.level else high}"
        return InputError(f"{event}, outside its range {within}; rule that state out with when")

    def _codes(self, states: NDArray[Any]) -> Whole:
        offsets = np.minimum(states, self.highs).astype(np.int64) - self.lows
        return np.asarray(offsets @ self.strides)

    def _states(self, codes: Whole) -> Whole:
        return np.asarray(codes[:, None] // self.strides % self.shape + self.lows)
