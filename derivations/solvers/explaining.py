"""The steps from a model file's rules to one of its measures."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any

import sympy
from sympy import Expr, ImmutableMatrix

from symqueue.derivations.algebra.linear_algebra import determinant
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.nodes import NoClosedForm, reference
from symqueue.derivations.core.solution import Step
from symqueue.derivations.core.work import work_limit
from symqueue.derivations.primitives.qbd.rate_matrix import level_polynomial
from symqueue.derivations.process.exact_rates import EXACT
from symqueue.derivations.process.exploration import State, state_text
from symqueue.derivations.process.interpreting import Interpreter, StateFormula
from symqueue.derivations.process.measures import CHAIN_CALLS
from symqueue.derivations.solvers.finite import ExactFinite
from symqueue.derivations.solvers.qbd import ExactUnbounded
from symqueue.readers.expressions import Call

_STATES_SHOWN = 8
_PHASES_SHOWN = 12
_LARGEST_SHOWN_VALUE = 400  # operations
_WORK_FOR_RATIO = 1_000_000
_LAYOUTS = {
    "rate": r"q_{#1 \to #2}",
    "pi": r"\pi_{#1}",
    "p": r"p_{#2}(#1)",
    "transform": r"\hat{p}_{#2}(#1)",
    "passage": "h_{#1}",
    "level": r"\boldsymbol{\pi}_{#1}",
    "mean": r"\mathbb{E}\left[#1\right]",
    "prob": r"\mathbb{P}\left[#1\right]",
    "mean_at": r"\mathbb{E}_{#1}\left[#2\right]",
    "prob_at": r"\mathbb{P}_{#1}\left[#2\right]",
    "mean_transform": r"\hat{\mathbb{E}}_{#1}\left[#2\right]",
    "prob_transform": r"\hat{\mathbb{P}}_{#1}\left[#2\right]",
    "time_to": r"T\left[#1\right]",
    "reach_by": r"\mathbb{P}\left[#2 \text{ by } #1\right]",
    "until_by": r"\mathbb{P}\left[#3 \text{ until } #2 \text{ by } #1\right]",
    "reached": r"r_{#2}(#1)",
    "load": r"\rho",
}


def _named(name: str, *arguments: Any) -> Expr:
    return reference("chain", name, sympy.S.Half, *arguments)


def _label(state: Sequence[Any]) -> Any:
    return sympy.Tuple(*state) if len(state) > 1 else state[0]


class Explanation:
    """`solver` evaluates formulas on `chain`. An explanation is used for one measure."""

    def __init__(self, chain: ExactFinite, values: Mapping[str, Expr], solver: Interpreter) -> None:
        self.chain, self.file, self.values, self.solver = chain, chain.file, values, solver
        self._taken = {x.name for value in values.values() for x in value.free_symbols}
        self._state = [self._symbol(x, integer=True) for x in self.file.state_names]
        self._equations: dict[Any, list[Step]] = {}
        self._results: dict[Any, Step] = {}
        self._notation: dict[Any, str] = dict(_LAYOUTS)
        self._with_values = True

    def steps(self, name: str, arguments: Sequence[Any], with_values: bool) -> list[Step]:
        self._with_values = with_values
        self._taken |= {x.name for value in arguments for x in value.free_symbols}
        self._measure(name, *arguments)
        equations = (step for steps in self._equations.values() for step in steps)
        found = [*(self._rules() if with_values else ()), *equations, *self._results.values()]
        return [replace(step, notation=self._notation) for step in found]

    def _symbol(self, name: str, **facts: bool) -> sympy.Symbol:
        return (
            self._symbol(name + "0", **facts)
            if name in self._taken
            else sympy.Symbol(name, **facts)
        )

    def _value(self, compute: Callable[[], Any]) -> Any:
        """None where there is no closed form, or none short enough to read."""
        try:
            value = compute() if self._with_values else None
        except (NoClosedForm, LimitError):
            return None
        return self._if_short(value)

    def _if_short(self, value: Any) -> Any:
        is_short = value is not None and sympy.count_ops(value) <= _LARGEST_SHOWN_VALUE
        return self.chain.finished(value) if is_short else None

    def _rules(self) -> Iterator[Step]:
        names = {**self.values, **dict(zip(self.file.state_names, self._state, strict=True))}
        read = partial(Interpreter(EXACT).value, names=names)
        for move in self.file.transitions:
            after = [read(x) for x in self.file.targets(move)]
            left = _named("rate", _label(self._state), _label(after))
            yield Step(left, read(move.rate.tree), f"{move.wording}.")

    # Measures, down to what they ask of the chain.

    def _measure(self, name: str, *arguments: Any) -> Expr:
        measure = self.file.measures[name]
        if arguments:
            left = _named(name + "_" * (name in _LAYOUTS), *arguments)
            self._notation[left.func.__name__] = measure.quantity.symbol
        else:
            left = sympy.Symbol(name)
            self._notation[left] = measure.quantity.symbol
        if left not in self._results:
            names = {**self.values, **dict(zip(measure.arguments, arguments, strict=True))}
            calls: dict[str, Callable[..., Any]] = {
                **{x: partial(self._query, x) for x in CHAIN_CALLS},
                **{f"measure:{x}": partial(self._measure, x) for x in self.file.measures},
            }
            writer = Interpreter({**EXACT, **calls}, self.file.state_names)
            formula = writer.value(measure.formula.tree, names)
            value = self._value(partial(self.solver.operations[f"measure:{name}"], *arguments))
            why = measure.quantity.summary
            why = f"The file defines {name}." if name in self.file.own_measures else why
            self._results[left] = Step(left, formula, why, value)
        return left

    def _query(self, name: str, *arguments: Any) -> Expr:
        chain = self.chain
        if name == "states":
            return chain.states()
        if name == "load":
            self._add("blocks", self._blocks)
            return _named("load")
        if name.endswith("_at"):
            self._add("forward", self._forward_equations)
            weight: Callable[..., Expr] = partial(_named, "p", arguments[0])
        elif name == "mean_transform":
            self._add(("transform", arguments[0]), partial(self._transformed, arguments[0]))
            weight = partial(_named, "transform", arguments[0])
        elif name == "time_to":
            return self._passage(arguments[0])
        elif name == "reach_by":
            return self._reach(*arguments)
        else:
            self._add("blocks", self._blocks)
            self._add("balance", self._balance_equations)
            weight = partial(_named, "pi")
        if name.startswith("probabilities"):
            return ImmutableMatrix([[weight(_label(x)) for x in chain.rates.states]])
        if name == "pgf":
            assert self.file.level is not None
            return self._over_states(arguments[0] ** self._state[self.file.level], weight)
        *leading, formula = arguments
        value = formula(*self._state)
        if isinstance(formula.tree, Call) and formula.tree.name == "indicator":
            condition = replace(formula, tree=formula.tree.arguments[0])(*self._state)
            left = _named(name.replace("mean", "prob"), *leading, condition)
        else:
            left = _named(name, *leading, value)
        why = "Weight each state by its probability."
        self._results.setdefault(left, Step(left, self._over_states(value, weight), why))
        if name == "mean_at" and not self._with_values:
            solved = replace(formula, interpreter=self.solver)
            self._transform_of(left, lambda s: chain.mean_transform(s, solved))
        return left

    def _transform_of(self, mean: Expr, transform: Callable[[Expr], Expr]) -> None:
        """What can still be said where the poles have no closed form."""
        t, s = self._symbol("t"), self._symbol("z" if self.file.is_discrete else "s")
        at_t = mean.func(t, *mean.args[1:])
        if self.file.is_discrete:
            left = sympy.Sum(s**t * at_t, (t, 0, sympy.oo))
        else:
            left = sympy.Integral(sympy.exp(-s * t) * at_t, (t, 0, sympy.oo))
        why = "Its transform in time is rational."
        self._results[left] = Step(left, transform(s), why)

    def _over_states(self, value: Expr, weight: Callable[..., Expr]) -> Expr:
        ranges = [
            (symbol, low, sympy.oo if i == self.file.level else high)
            for i, (symbol, (low, high)) in enumerate(
                zip(self._state, self.chain.rates.graph.ranges, strict=True)
            )
        ]
        term = value * weight(_label(self._state))
        return sympy.Sum(term, *reversed(ranges))

    def _add(self, key: Any, steps: Callable[[], Iterator[Step]]) -> None:
        if key not in self._equations:
            self._equations[key] = list(steps())

    # The equations, state by state.

    def _flows(self, weight: Callable[[Any], Expr]) -> Iterator[tuple[State, Expr, Expr, str]]:
        """Some states, the flow into and out of each, and a note on the last if more follow."""
        chain, states = self.chain, self.chain.rates.states
        tops = set(chain.rates.graph.top_states())
        numbers = [i for i in range(len(states)) if i not in tops]
        for i in numbers[:_STATES_SHOWN]:
            inflow = sympy.Add(
                *(
                    row[i] * weight(_label(states[j]))
                    for j, row in enumerate(chain.rows)
                    if i in row and j != i
                )
            )
            leaving = sympy.Add(*(x for j, x in chain.rows[i].items() if j != i))
            rest = len(numbers) - _STATES_SHOWN
            is_last = rest > 0 and i == numbers[_STATES_SHOWN - 1]
            note = f" Likewise for the other {rest:,} states." if is_last else ""
            yield states[i], inflow, leaving * weight(_label(states[i])), note

    def _balance_equations(self) -> Iterator[Step]:
        pi, chain = partial(_named, "pi"), self.chain
        for state, inflow, outflow, note in self._flows(pi):
            why = f"The flow out of {state_text(self.file, state)} equals the flow in.{note}"
            yield Step(outflow, inflow, why)
        if isinstance(chain, ExactUnbounded) and chain.phases:
            yield from self._level_equations(chain)
        why = "The probabilities sum to 1; a state that is never reached has none."
        yield Step(self._over_states(sympy.S.One, pi), sympy.S.One, why)
        why = "Eliminating the states one by one solves these equations."
        for state in chain.rates.states[:_STATES_SHOWN]:
            value = self._value(partial(chain.probability, state))
            if value is None:
                return
            yield Step(pi(_label(state)), value, why)
            why = "Likewise."

    def _forward_equations(self) -> Iterator[Step]:
        t = self._symbol("t")
        start = self.chain.rates.states[self.chain.start]
        yield Step(_named("p", 0, _label(start)), sympy.S.One, "The chain starts in this state.")
        for state, inflow, outflow, note in self._flows(partial(_named, "p", t)):
            now = _named("p", t, _label(state))
            change = _named("p", t + 1, _label(state)) - now
            why = f"The chance of {state_text(self.file, state)} changes by the net flow.{note}"
            left = change if self.file.is_discrete else sympy.Derivative(now, t)
            yield Step(left, inflow - outflow, why)

    def _transformed(self, s: Expr) -> Iterator[Step]:
        weight, start = partial(_named, "transform", s), self.chain.rates.states[self.chain.start]
        scale, ending = (s, 1 - s) if self.file.is_discrete else (1, s)
        for state, inflow, outflow, note in self._flows(weight):
            why = f"The forward equation of {state_text(self.file, state)}, transformed.{note}"
            right = int(state == start) + scale * (inflow - outflow)
            yield Step(ending * weight(_label(state)), right, why)

    def _passage(self, condition: StateFormula) -> Expr:
        chain, states = self.chain, self.chain.rates.states
        left = _named("time_to", condition(*self._state))

        def time(i: int) -> Expr:
            is_there = condition(*map(sympy.Integer, states[i])) == sympy.true
            return sympy.S.Zero if is_there else _named("passage", _label(states[i]))

        def equations() -> Iterator[Step]:
            for i in islice((i for i in range(len(states)) if time(i) != 0), _STATES_SHOWN):
                row = {j: x for j, x in chain.rows[i].items() if j != i}
                why = f"From {state_text(self.file, states[i])}: the stay, and then the rest."
                onward = sympy.Add(*(x * time(j) for j, x in row.items()))
                yield Step(sympy.Add(*row.values()) * time(i), 1 + onward, why)

        self._add(left, equations)
        why = "Each state outside the goal has such an equation, and the chain starts in this one."
        self._results.setdefault(left, Step(left, time(chain.start), why))
        return left

    def _reach(self, time: Expr, goal: StateFormula, allowed: StateFormula) -> Expr:
        chain, states, t = self.chain, self.chain.rates.states, self._symbol("t")
        there, until = goal(*self._state), allowed(*self._state)
        is_plain = until == sympy.true
        left = (
            _named("reach_by", time, there) if is_plain else _named("until_by", time, there, until)
        )

        def by(when: Any, i: int) -> Expr:
            state = list(map(sympy.Integer, states[i]))
            later = _named("reached", when, _label(states[i]))
            return sympy.Piecewise((1, goal(*state)), (later, allowed(*state)), (0, True))

        def equations() -> Iterator[Step]:
            for i in islice((i for i in range(len(states)) if by(t, i).has(t)), _STATES_SHOWN):
                at = partial(_named, "reached")
                label, text = _label(states[i]), state_text(self.file, states[i])
                now = at(t, label)
                yield Step(
                    at(0, label), sympy.S.Zero, f"From {text} the goal is not reached at once."
                )
                moves = (x * (by(t, j) - now) for j, x in chain.rows[i].items() if j != i)
                change = (
                    at(t + 1, label) - now if self.file.is_discrete else sympy.Derivative(now, t)
                )
                yield Step(change, sympy.Add(*moves), f"The backward equation from {text}.")

        self._add(("reach", *left.args[1:]), equations)
        why = "Each state on the way has such equations, and the chain starts in this one."
        self._results.setdefault(left, Step(left, by(time, chain.start), why))
        if not self._with_values:
            solved = (replace(x, interpreter=self.solver) for x in (goal, allowed))
            with suppress(NoClosedForm):
                self._transform_of(left, lambda s: chain.reach_transform(s, *solved))
        return left

    # Above the top level.

    def _matrices(self, chain: ExactUnbounded) -> list[Any]:
        size = len(chain.phases)
        return [sympy.MatrixSymbol(x, size, size) for x in ("A_0", "A_1", "A_2", "R")]

    def _blocks(self) -> Iterator[Step]:
        chain = self.chain
        if not (isinstance(chain, ExactUnbounded) and chain.phases):
            return
        name, (up, local, down) = self.file.state_names[chain.level], chain.blocks
        leaving = sympy.diag(*((up + local + down) * sympy.ones(up.rows, 1)))
        order = "; ".join(state_text(self.file, chain.rates.states[i]) for i in chain.phases)
        reasons = (
            f"From {name} = {chain.top} on, every level has the same rates. These raise {name}; "
            f"rows and columns are in the order {order}.",
            f"These leave {name} as it is. The diagonal is minus the total rate.",
            f"These lower {name}.",
        )
        if up.rows <= _PHASES_SHOWN:
            blocks = up, local - leaving, down
            for symbol, block, why in zip(self._matrices(chain), blocks, reasons, strict=False):
                yield Step(symbol, ImmutableMatrix(block), why)
        why = "The mean rate up over the mean rate down, which must be below 1."
        yield Step(_named("load"), chain.load(), why, lemma="mean-drift")

    def _level_equations(self, chain: ExactUnbounded) -> Iterator[Step]:
        up, local, down, ratio = self._matrices(chain)
        z, k, size = self._symbol("z"), self._symbol("k", integer=True), up.rows

        def level(number: Any) -> Expr:
            return reference(
                "chain", "level", sympy.zeros(1, size), sympy.sympify(number, strict=True)
            )

        tops = [chain.rates.states[i] for i in chain.phases]
        row = ImmutableMatrix([[_named("pi", _label(x)) for x in tops]])
        yield Step(level(chain.top), row, "The probabilities of that level, as a row.")
        entering = [
            sympy.Add(
                *(
                    row[i] * _named("pi", _label(state))
                    for state, row in zip(chain.rates.states, chain.rows, strict=True)
                    if i in row and state[chain.level] < chain.top
                )
            )
            for i in chain.phases
        ]
        left = -level(chain.top) * local - level(chain.top + 1) * down
        yield Step(left, ImmutableMatrix([entering]), "Its balance with the flow from below.")
        why = "Each further level is the last one times a matrix."
        powers = level(chain.top) * sympy.MatPow(ratio, k)
        yield Step(level(chain.top + k), powers, why, lemma="matrix-geometric")
        why = "Their balance equations hold if R is the least nonnegative solution of this one."
        yield Step(up + ratio * local + ratio**2 * down, sympy.ZeroMatrix(size, size), why)
        if size <= _PHASES_SHOWN:
            why = (
                "The generating function has this denominator, by Cramer's rule. Its roots outside "
                "the unit circle are the reciprocals of the eigenvalues of R."
            )
            left = sympy.Determinant(down + z * local + z**2 * up)
            rising, staying, falling = chain.blocks
            yield Step(left, determinant(level_polynomial(rising, staying, falling, z)), why)
        value = None
        with suppress(NoClosedForm, LimitError), work_limit(_WORK_FOR_RATIO):
            value = self._if_short(ImmutableMatrix(chain.sums[0]))
        if value is not None:
            yield Step(ratio, value, "Those roots and their vectors give R.")
