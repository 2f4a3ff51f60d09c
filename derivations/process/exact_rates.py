"""A model file's formulas as SymPy expressions, and its rates as exact numbers."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

import sympy
from sympy import Expr

from symqueue.derivations.algebra.rational_fields import tidy
from symqueue.derivations.core.arithmetic import ELEMENTARY, operate, to_sympy
from symqueue.derivations.core.errors import InputError
from symqueue.derivations.core.kinds import SUM_TOLERANCE
from symqueue.derivations.core.shared_parts import is_finite
from symqueue.derivations.core.work import charge
from symqueue.derivations.process.exploration import Graph, State, state_text
from symqueue.derivations.process.interpreting import Interpreter, Operations, StateFormula
from symqueue.derivations.process.rule_formulas import COMPARISONS
from symqueue.readers.expressions import names_in, walk

# For each state, its rates by the state that they lead to.
Rows = list[dict[int, Expr]]

EXACT: Operations = {
    **{x: partial(operate, x) for x in ("+", "-", "*", "/", "**", "neg", *COMPARISONS)},
    **ELEMENTARY,
    "number": to_sympy,
    "and": sympy.And,
    "or": sympy.Or,
    "not": sympy.Not,
    "indicator": lambda holds: sympy.Piecewise((1, holds), (0, True)),
}


def at_states(
    formula: StateFormula, states: Iterable[State], then: Callable[[Expr, State], Any]
) -> list[Any]:
    """`then(value, state)` at each state. States that the formula cannot tell apart share one."""
    read = names_in(formula.tree)
    positions = [i for i, name in enumerate(formula.interpreter.state_names) if name in read]
    cost = 20 * sum(1 for _ in walk(formula.tree))
    known: dict[State, Any] = {}
    results = []
    for state in states:
        key = tuple(state[i] for i in positions)
        if key not in known:
            value = formula(*map(sympy.Integer, state))
            charge(cost * (1 if value.is_Atom else 8))
            known[key] = then(value, state)
        results.append(known[key])
    return results


class Rates:
    """The checked rates of a graph's moves. `assumed` keeps those with symbols positive."""

    def __init__(self, graph: Graph, values: Mapping[str, Expr]) -> None:
        self.graph, file = graph, graph.file
        self.states = [tuple(state) for state in graph.states.tolist()]
        self.assumed: dict[sympy.Basic, None] = {}
        self.links: list[tuple[int, int, int, Expr]] = []  # source, target, rise and rate
        interpreter = Interpreter(EXACT, file.state_names)
        for transition, moves in zip(file.transitions, graph.moves, strict=True):
            sources = moves.sources.tolist()
            rates = at_states(
                StateFormula(interpreter, transition.rate.tree, values),
                (self.states[x] for x in sources),
                partial(self._checked, transition.place),
            )
            found = zip(sources, moves.targets.tolist(), moves.rises.tolist(), rates, strict=True)
            self.links += [link for link in found if link[-1] != 0]
        self.has_symbols = any(x.free_symbols for x in values.values())
        if file.is_discrete:
            self._check_sums()

    def rows(self, links: Sequence[tuple[int, int, int, Expr]] | None = None) -> Rows:
        rows: Rows = [{} for _ in self.states]
        for source, target, _, rate in self.links if links is None else links:
            rows[source][target] = rows[source].get(target, 0) + rate
        return rows

    def _checked(self, place: str, rate: Expr, state: State) -> Expr:
        file = self.graph.file
        plain = tidy(rate) if rate.has(sympy.Add) else rate
        if not is_finite(plain) or plain.is_nonnegative is False:
            raise InputError(
                f"{place}: at {state_text(file, state)} its "
                f"{'probability' if file.is_discrete else 'rate'} is {plain}; "
                "it must be finite and not negative"
            )
        if plain.free_symbols and not plain.is_positive:
            factors = [x for x in sympy.Mul.make_args(plain) if not x.is_positive]
            self.assumed[sympy.Mul(*factors) > 0] = None
        return plain

    def _check_sums(self) -> None:
        totals = [sympy.Add(*row.values()) for row in self.rows()]
        for total in dict.fromkeys(totals):
            excess = tidy(total - 1)
            if excess.free_symbols or abs(excess) > SUM_TOLERANCE:
                file, state = self.graph.file, totals.index(total)
                raise InputError(
                    f"{file.path}: at {state_text(file, self.states[state])} the probabilities "
                    f"sum to {tidy(total)}, not 1; a transition without set is a step that stays"
                )
