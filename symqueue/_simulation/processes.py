"""A model file's chain, followed by its rules.

Every question of a measure is answered by how much weight the run gave each state. The run is cut
into batches, and the measure is computed again with each batch left out; that gives its interval.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import islice
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from symqueue._file_model import FileModel
from symqueue._simulation.estimates import (
    LONGER,
    MORE_REPLICATIONS,
    NEVER_VARIED,
    Estimate,
    doubt,
    has_no_width,
)
from symqueue._simulation.rare_events import rarest_event
from symqueue._simulation.sampling import DRAWS, Floats
from symqueue._simulation.system import Plan, System
from symqueue._simulation.walks import Jumps, Numbers, State, Walk
from symqueue.derivations.core.errors import InputError, LimitError
from symqueue.derivations.process.exploration import bounds, state_text
from symqueue.derivations.process.interpreting import FLOATING, Interpreter, StateFormula
from symqueue.derivations.process.rounding import floating_rules, for_floats
from symqueue.derivations.process.rule_formulas import UnsupportedChainError
from symqueue.readers.expressions import Call
from symqueue.readers.model_file import Transition

_BATCHES = 256
_DRAWS_PER_STEP = 2_000  # what a step costs however few paths take it
_ROUNDING = 1e-12
_CANCELLED = 1e-15
_NOT_OBSERVED = ("states", "probabilities", "probabilities_at", "load")


class _Tally:
    """Amounts that the batches gave to the states, and what to divide their sums by.

    That is `per` for replications, and the amounts themselves for the long run.
    """

    def __init__(
        self, jumps: Jumps, states: Numbers, amounts: Floats, per: Floats | None = None
    ) -> None:
        self.jumps, self.is_replicated = jumps, per is not None
        batches = np.arange(len(states)) * _BATCHES // len(states)
        self.states, self.amounts = states, amounts
        self._seen, columns = np.unique(states, return_inverse=True)
        self._by_batch = csr_array((amounts, (batches, columns)))
        self._all = self._by_batch.sum(axis=0)
        self._per = np.bincount(batches, amounts if per is None else per)

    def mean(self, value: Callable[[Numbers], Floats], left_out: int | None) -> Any:
        values = value(self._seen)
        if left_out is None:
            return self._all @ values / self._per.sum()
        own = slice(*self._by_batch.indptr[left_out : left_out + 2])
        part = self._by_batch.data[own] @ values[self._by_batch.indices[own]]
        return (self._all @ values - part) / (self._per.sum() - self._per[left_out])


def _net_rate(*terms: float) -> float:
    """A sum, which is 0 where only rounding is left of it, as in 1 - 0.7 - 0.3."""
    total = sum(terms)
    return 0.0 if abs(total) < _CANCELLED * max(map(abs, terms)) else total


class FileChain(System):
    def __init__(self, plan: Plan, model: FileModel, values: Mapping[str, Any]) -> None:
        super().__init__(plan)
        self.model, self.file = model, model._file
        self.values = {name: np.float64(x) for name, x in values.items()}
        self.ranges = bounds(self.file, {x: values[x] for x in self.file.constants})
        start = tuple(first for first, _, _ in self.ranges)
        self.walk = Walk(start, self._moves, self.file.is_discrete)
        self._at_time, self._discounted = cache(self._run_to), cache(self._run_discounted)
        self._passages: dict[Any, _Tally] = {}
        self._known_columns = np.zeros((len(start), 0))
        self._enabled: dict[State, list[Transition]] = {}  # in the order of the walk's exits
        self._used: dict[_Tally, str] = {}  # by the latest estimate, with the way to improve each

    def estimators(self) -> dict[str, Callable[..., Estimate]]:
        return {
            name: partial(self._estimate, name)
            for name, measure in self.file.measures.items()
            if getattr(measure.formula.tree, "name", "") not in _NOT_OBSERVED
        }

    def _moves(self, state: State) -> Iterator[tuple[float, State]]:
        named = dict(zip(self.file.state_names, map(np.float64, state), strict=True))
        operations = {**FLOATING, "net_rate": _net_rate}
        read = partial(Interpreter(operations).value, names={**self.values, **named})
        total = 0.0
        with np.errstate(all="ignore"):
            rules = zip(self.file.transitions, floating_rules(self.file), strict=True)
            moves = [(x, read(y), [*map(read, z)]) for x, (when, y, z) in rules if read(when)]
        self._enabled[state] = [move for move, rate, _ in moves if rate > 0]
        for move, rate, after in moves:
            self._check_move(move, state, rate, after)
            total += rate
            yield float(rate), tuple(map(int, after))
        if self.file.is_discrete and abs(total - 1) > _ROUNDING:
            raise InputError(
                f"{self.file.path}: at {state_text(self.file, state)} the probabilities sum to "
                f"{total:.15g}, not 1"
            )

    def _check_move(self, move: Transition, state: State, rate: float, after: list[Any]) -> None:
        place = f"{move.place}: at {state_text(self.file, state)}"
        if not -_ROUNDING * max(self.values.values(), default=1) < rate < np.inf:
            raise InputError(f"{place} {move.rate.text} is {rate:.6g}; it must not be negative")
        for name, value, (_, low, high) in zip(
            self.file.state_names, after, self.ranges, strict=True
        ):
            if not (value.is_integer() and low <= value <= (np.inf if high is None else high)):
                raise InputError(f"{place} it sets {name} to {value:.15g}, outside its range")

    def _estimate(self, name: str, *arguments: Any) -> Estimate:
        numbers = list(map(np.float64, arguments))
        self._used.clear()
        with np.errstate(divide="ignore"):
            whole = self._value(None, name, *numbers)
            without = np.array([self._value(x, name, *numbers) for x in range(_BATCHES)])
        is_probability = self.file.measures[name].quantity.kind == "probability"
        if is_probability and (np.ptp(without) < _ROUNDING * whole or not whole):
            return self._never_or_always(name, whole)
        estimate = self.estimator.mean(whole + (_BATCHES - 1) * (without.mean() - without))
        # A rare transition moves a share of independent paths by no more than their own share.
        used = {x: fix for x, fix in self._used.items() if fix == LONGER or not is_probability}
        doubts = [rarest_event(self._firings(x.jumps), fix) for x, fix in used.items()]
        if has_no_width(estimate) and not (arguments and whole):  # as pgf(1) rightly has none
            doubts += [doubt(NEVER_VARIED, y) for x, y in used.items() if self._leads_on(x)]
        estimate = replace(estimate, warning=next(filter(None, doubts), estimate.warning))
        return estimate.within(0, 1) if is_probability else estimate

    def _firings(self, jumps: Jumps) -> Counter[str]:
        """How often each transition that could have changed a state did so.

        Transitions that make the same jump cannot be told apart, and need not be.
        """
        firings: Counter[str] = Counter()
        for source in sorted(jumps.sources):
            targets = self.walk.exits(source)[1]
            for move, target in zip(self._enabled[self.walk.states[source]], targets, strict=False):
                if target != source:
                    firings[f"{move.place} fired"] += jumps.counts[source, target]
        return firings

    def _leads_on(self, tally: _Tally) -> bool:
        """Whether there are states within reach that the run did not enter."""
        sources = tally.jumps.sources
        entered = sources | {target for _, target in tally.jumps.counts}
        return any(not entered.issuperset(self.walk.exits(x)[1]) for x in sources)

    def _never_or_always(self, name: str, share: float) -> Estimate:
        tree = self.file.measures[name].formula.tree
        if isinstance(tree, Call) and tree.name in ("mean_at", "reach_by"):
            return self.estimator.trials(np.full(self.plan.replications, share > 0.5))
        return self.estimator.share(np.full(self.plan.length, share > 0.5))

    def _value(self, left_out: int | None, name: str, *arguments: Any) -> Any:
        def mean(tally: _Tally, formula: Callable[..., Any]) -> Any:
            self._used[tally] = MORE_REPLICATIONS if tally.is_replicated else LONGER
            return tally.mean(partial(self._at_states, formula), left_out)

        calls: dict[str, Callable[..., Any]] = {
            "mean": lambda formula: mean(self._long_run, formula),
            "pgf": lambda z: mean(self._long_run, lambda *state: z ** state[self.file.level or 0]),
            "mean_at": lambda t, formula: mean(self._at_time(float(t)), formula),
            "mean_transform": lambda s, formula: mean(self._discounted(float(s)), formula),
            "reach_by": lambda t, goal, allowed: mean(self._stopped(float(t), goal, allowed), goal),
            "time_to": lambda condition: mean(self._passage(condition), lambda *_: 1),
            **{f"measure:{x}": partial(self._value, left_out, x) for x in self.file.measures},
        }
        measure = self.file.measures[name]
        names = {**self.values, **dict(zip(measure.arguments, arguments, strict=True))}
        tree = for_floats(measure.formula.tree, [*self.file.constants, *self.file.state_names])
        return Interpreter({**FLOATING, **calls}, self.file.state_names).value(tree, names)

    def _at_states(self, formula: Callable[..., Any], numbers: Numbers) -> Floats:
        if fresh := self.walk.states[self._known_columns.shape[1] :]:
            self._known_columns = np.hstack([self._known_columns, np.array(fresh).T])
        return np.broadcast_to(formula(*self._known_columns[:, numbers]), len(numbers))

    @cached_property
    def _long_run(self) -> _Tally:
        # A run cannot see an overload, or a closed class that it did not enter.
        with suppress(LimitError, UnsupportedChainError):
            self.model._check_steady_state()
        rng = self.random()
        visits = np.fromiter(islice(self.walk.path(rng), self.warm_up, None), int, self.plan.length)
        stays = self.walk.stays(rng, visits)
        if np.isinf(stays[-1]):  # the chain has ended for good in this state
            visits, stays = np.full_like(visits, visits[-1]), np.ones(len(visits))
        jumps = Jumps()
        jumps.add(visits[:-1], visits[1:])
        return _Tally(jumps, visits, stays)

    def _run_to(self, time: float) -> _Tally:
        jumps, ones = Jumps(), np.ones(self.plan.replications)
        return _Tally(jumps, self.walk.at_time(self.random(), len(ones), time, jumps), ones, ones)

    def _run_discounted(self, s: float) -> _Tally:
        """A transform is the mean at a random time, divided by the rate of that time."""
        rng, size, is_discrete = self.random(), self.plan.replications, self.file.is_discrete
        if not (0 <= s < 1 if is_discrete else s > 0):
            raise InputError("a simulation needs a positive s, or a z from 0 up to 1")
        times = rng.geometric(1 - s, size) - 1.0 if is_discrete else rng.exponential(1 / s, size)
        amounts = np.full(size, 1 / (1 - s if is_discrete else s))
        jumps = Jumps()
        states = self.walk.at_time(rng, size, times.astype(float), jumps)
        return _Tally(jumps, states, amounts, np.ones(size))

    def _stopped(self, time: float, goal: StateFormula, allowed: StateFormula) -> _Tally:
        """Where paths are at a time, if they stop at the goal and where they are not allowed."""

        def goes_on(numbers: Numbers) -> Any:
            return (self._at_states(allowed, numbers) != 0) & (self._at_states(goal, numbers) == 0)

        key = time, goal.tree, allowed.tree, *goal.names.values()
        if key not in self._passages:
            jumps, ones = Jumps(), np.ones(self.plan.replications)
            states = self.walk.at_time(self.random(), len(ones), time, jumps, goes_on)
            self._passages[key] = _Tally(jumps, states, ones, ones)
        return self._passages[key]

    def _passage(self, condition: StateFormula) -> _Tally:
        key = condition.tree, *condition.names.values()
        if key not in self._passages:
            rng, size = self.random(), self.plan.replications
            where, clocks, running = np.zeros(size, np.intp), np.zeros(size), np.arange(size)
            steps, jumps = 0, Jumps()
            while (running := running[self._at_states(condition, where[running]) == 0]).size:
                steps += 1
                foreseen = steps * size / (size - running.size + size // 100)
                if 2 * max(foreseen * running.size, steps * _DRAWS_PER_STEP) > DRAWS:
                    raise InputError("its goal is reached too rarely; give fewer replications")
                clocks[running] += self.walk.stays(rng, where[running])
                where[running] = self.walk.step(rng, where[running], jumps)
            self._passages[key] = _Tally(jumps, where, clocks, np.ones(size))
        return self._passages[key]
