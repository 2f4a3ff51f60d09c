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
import sympy
from scipy.sparse import csr_array
from sympy.core.function import AppliedUndef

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
from symqueue.derivations.core.nodes import referent
from symqueue.derivations.process.exploration import bounds
from symqueue.derivations.process.floating_point import on_arrays
from symqueue.derivations.process.rules import (
    Mean,
    MeanAt,
    MeanTransform,
    Question,
    ReachBy,
    UnsupportedChainError,
    where_not_zero,
)
from symqueue.derivations.process.standard_measures import Load, Probabilities, States, all_measures

_BATCHES = 256
_DRAWS_PER_STEP = 2_000  # what a step costs however few paths take it
_ROUNDING = 1e-12
_NOT_OBSERVED = (States, Probabilities, Load)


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


class FileChain(System):
    def __init__(self, plan: Plan, model: FileModel, values: Mapping[str, Any]) -> None:
        super().__init__(plan)
        self.model, self.process = model, (process := model._process)
        self.measures = all_measures(process)
        self.values = {x: np.float64(values[x.name]) for x in process.parameters}
        self.ranges = bounds(process, [values[x.name] for x in process.sizes])
        symbols = (*process.parameters, *process.state)
        self._rules = [
            (
                on_arrays(sympy.And(x.when, where_not_zero(sympy.S(x.rate))), symbols),
                on_arrays(sympy.S(x.rate), symbols, is_rate=True),
                on_arrays(process.after(x), symbols),
            )
            for x in process.transitions
        ]
        self._compiled = cache(self._with_questions_apart)
        start = tuple(first for first, _, _ in self.ranges)
        self.walk = Walk(start, self._moves, self.process.is_discrete)
        self._at_time, self._discounted = cache(self._run_to), cache(self._run_discounted)
        self._passages: dict[Any, _Tally] = {}
        self._known_columns = np.zeros((len(start), 0))
        self._enabled: dict[State, list[str]] = {}  # in the order of the walk's exits
        self._used: dict[_Tally, str] = {}  # by the latest estimate, with the way to improve each

    def estimators(self) -> dict[str, Callable[..., Estimate]]:
        return {
            name: partial(self._estimate, name)
            for name, measure in self.measures.items()
            if not isinstance(measure.value, _NOT_OBSERVED)
        }

    def _moves(self, state: State) -> Iterator[tuple[float, State]]:
        given, source = (*self.values.values(), *state), self.process.source
        moves = [
            (f"{source}, transition {number}", float(rate(*given)), [*map(float, after(*given))])
            for number, (applies, rate, after) in enumerate(self._rules, 1)
            if applies(*given)
        ]
        self._enabled[state] = [place for place, rate, _ in moves if rate > 0]
        for place, rate, after in moves:
            self._check_move(place, state, rate, after)
            yield rate, tuple(map(int, after))
        total = sum(rate for _, rate, _ in moves)
        if self.process.is_discrete and abs(total - 1) > _ROUNDING:
            raise InputError(
                f"{source}: at {self.process.state_text(state)} the probabilities sum to "
                f"{total:.15g}, not 1"
            )

    def _check_move(self, place: str, state: State, rate: float, after: list[float]) -> None:
        def fault(text: str) -> InputError:
            return InputError(f"{place}: at {self.process.state_text(state)} {text}")

        if not -_ROUNDING * max(self.values.values(), default=1) < rate < np.inf:
            what = "probability" if self.process.is_discrete else "rate"
            raise fault(f"its {what} is {rate:.6g}; it must be finite and not negative")
        for name, value, (_, low, high) in zip(self.process.state, after, self.ranges, strict=True):
            if not (value.is_integer() and low <= value <= (np.inf if high is None else high)):
                raise fault(f"it sets {name} to {value:.15g}, outside its range")

    def _estimate(self, name: str, *arguments: Any) -> Estimate:
        numbers = list(map(np.float64, arguments))
        self._used.clear()
        with np.errstate(divide="ignore"):
            whole = self._value(None, name, *numbers)
            without = np.array([self._value(x, name, *numbers) for x in range(_BATCHES)])
        is_probability = self.measures[name].quantity.kind == "probability"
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
                    firings[f"{move} fired"] += jumps.counts[source, target]
        return firings

    def _leads_on(self, tally: _Tally) -> bool:
        """Whether there are states within reach that the run did not enter."""
        sources = tally.jumps.sources
        entered = sources | {target for _, target in tally.jumps.counts}
        return any(not entered.issuperset(self.walk.exits(x)[1]) for x in sources)

    def _never_or_always(self, name: str, share: float) -> Estimate:
        if isinstance(self.measures[name].value, MeanAt | ReachBy):
            return self.estimator.trials(np.full(self.plan.replications, share > 0.5))
        return self.estimator.share(np.full(self.plan.length, share > 0.5))

    def _value(self, left_out: int | None, name: str, *arguments: Any) -> Any:
        measure = self.measures[name]
        known = {**self.values, **dict(zip(measure.arguments, arguments, strict=True))}

        def of_state(formula: sympy.Basic) -> partial[Any]:
            parts, function = self._compiled(formula, tuple(known))
            return partial(function, *known.values(), *map(answer, parts))

        def number(formula: sympy.Basic) -> Any:
            return of_state(formula)(*self.walk.states[0])

        def answer(part: Any) -> Any:
            if found := referent(part):
                return self._value(left_out, found[1], *map(number, found[2]))
            value, key = of_state(part.args[-1]), (part, *known.values())
            if isinstance(part, Mean):
                tally = self._long_run
            elif isinstance(part, MeanAt):
                tally = self._at_time(float(number(part.args[0])))
            elif isinstance(part, MeanTransform):
                tally = self._discounted(float(number(part.args[0])))
            elif isinstance(part, ReachBy):
                allowed, value = value, of_state(part.args[1])
                tally = self._stopped(key, float(number(part.args[0])), value, allowed)
            else:
                tally, value = self._passage(key, value), of_state(sympy.S.One)
            self._used[tally] = MORE_REPLICATIONS if tally.is_replicated else LONGER
            return tally.mean(partial(self._at_states, value), left_out)

        return number(measure.value)

    def _with_questions_apart(
        self, formula: sympy.Basic, known: tuple[sympy.Symbol, ...]
    ) -> tuple[list[Any], Callable[..., Any]]:
        """Its questions and earlier measures, and a function of `known`, those, and the state."""
        names = {x: sympy.Dummy() for x in sympy.ordered(formula.atoms(Question, AppliedUndef))}
        rest = formula.xreplace(names)
        names = {part: name for part, name in names.items() if rest.has(name)}
        return list(names), on_arrays(rest, (*known, *names.values(), *self.process.state))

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
        holding_times = self.walk.holding_times(rng, visits)
        if np.isinf(holding_times[-1]):  # the chain has ended for good in this state
            visits, holding_times = np.full_like(visits, visits[-1]), np.ones(len(visits))
        jumps = Jumps()
        jumps.add(visits[:-1], visits[1:])
        return _Tally(jumps, visits, holding_times)

    def _run_to(self, time: float) -> _Tally:
        jumps, ones = Jumps(), np.ones(self.plan.replications)
        return _Tally(jumps, self.walk.at_time(self.random(), len(ones), time, jumps), ones, ones)

    def _run_discounted(self, s: float) -> _Tally:
        """A transform is the mean at a random time, divided by the rate of that time."""
        rng, size, is_discrete = self.random(), self.plan.replications, self.process.is_discrete
        if not (0 <= s < 1 if is_discrete else s > 0):
            raise InputError("a simulation needs a positive s, or a z from 0 up to 1")
        times = rng.geometric(1 - s, size) - 1.0 if is_discrete else rng.exponential(1 / s, size)
        amounts = np.full(size, 1 / (1 - s if is_discrete else s))
        jumps = Jumps()
        states = self.walk.at_time(rng, size, times.astype(float), jumps)
        return _Tally(jumps, states, amounts, np.ones(size))

    def _stopped(
        self, key: Any, time: float, goal: Callable[..., Any], allowed: Callable[..., Any]
    ) -> _Tally:
        """Where paths are at a time, if they stop at the goal and where they are not allowed."""

        def goes_on(numbers: Numbers) -> Any:
            return (self._at_states(allowed, numbers) != 0) & (self._at_states(goal, numbers) == 0)

        key = time, *key
        if key not in self._passages:
            jumps, ones = Jumps(), np.ones(self.plan.replications)
            states = self.walk.at_time(self.random(), len(ones), time, jumps, goes_on)
            self._passages[key] = _Tally(jumps, states, ones, ones)
        return self._passages[key]

    def _passage(self, key: Any, condition: Callable[..., Any]) -> _Tally:
        if key not in self._passages:
            rng, size = self.random(), self.plan.replications
            where, clocks, running = np.zeros(size, np.intp), np.zeros(size), np.arange(size)
            steps, jumps = 0, Jumps()
            while (running := running[self._at_states(condition, where[running]) == 0]).size:
                steps += 1
                foreseen = steps * size / (size - running.size + size // 100)
                if 2 * max(foreseen * running.size, steps * _DRAWS_PER_STEP) > DRAWS:
                    raise InputError("its goal is reached too rarely; give fewer replications")
                clocks[running] += self.walk.holding_times(rng, where[running])
                where[running] = self.walk.step(rng, where[running], jumps)
            self._passages[key] = _Tally(jumps, where, clocks, np.ones(size))
        return self._passages[key]
