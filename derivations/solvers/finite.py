"""What measures can ask of a finite chain, exactly or with many digits.

All but the values at a time come from stationary laws: a passage time from the chain that starts
again on reaching its goal, and a transform from the one that starts again at rate s.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property
from typing import Any

import sympy
from sympy import Expr, ImmutableMatrix

from symqueue.derivations.algebra.balance import Balance, closed_classes
from symqueue.derivations.algebra.rational_fields import tidy
from symqueue.derivations.core.errors import InputError
from symqueue.derivations.core.nodes import NoClosedForm
from symqueue.derivations.core.shared_parts import is_finite
from symqueue.derivations.process.exact_rates import Rates, Rows, at_states
from symqueue.derivations.process.exploration import State, state_text
from symqueue.derivations.process.interpreting import StateFormula
from symqueue.derivations.process.rule_formulas import MeasureError
from symqueue.derivations.solvers.transient import inverse_transform, precise_row, row_after


class ExactFinite:
    """`digits` is None in exact work; otherwise mpmath's precision must be set to it."""

    def __init__(self, rates: Rates, digits: int | None) -> None:
        self.rates, self.digits = rates, digits
        self.file, self.start = rates.graph.file, rates.graph.start
        self.rows = self.possible_moves = rates.rows()
        self.stability: list[Any] = []  # as far as the results so far have needed it
        self._restarted: dict[Expr, Balance] = {}

    def states(self) -> ImmutableMatrix:
        return ImmutableMatrix(self.rates.states)

    def probabilities(self) -> ImmutableMatrix:
        return ImmutableMatrix([self.steady.probabilities()])

    def mean(self, formula: StateFormula) -> Expr:
        return by_cases(self.values(formula), self.steady.mean)

    def time_to(self, condition: StateFormula) -> Expr:
        holds = self._holds(condition)
        if holds[self.start]:
            return sympy.S.Zero
        goal = len(self.rows)
        cycle: Rows = [{} for _ in self.rows] + [{self.start: sympy.S.One}]
        for source, target, _, rate in self.rates.links:
            end = goal if holds[target] else target
            cycle[source][end] = cycle[source].get(end, 0) + rate
        if goal not in closed_classes(cycle, self.start)[0]:
            raise MeasureError("the chain may never reach its goal, so the mean time is infinite")
        at_goal = [sympy.S.Zero] * goal + [sympy.S.One]
        return Balance(cycle, self.start, self.digits).mean([1 - x for x in at_goal], at_goal)

    def reach_by(self, t: Expr, goal: StateFormula, allowed: StateFormula) -> Expr:
        stopped, at_goal = self._stopped(goal, allowed)
        return stopped._at_time(t, at_goal)

    def reach_transform(self, s: Expr, goal: StateFormula, allowed: StateFormula) -> Expr:
        """The transform in time of `reach_by`."""
        stopped, at_goal = self._stopped(goal, allowed)
        return stopped._transform(s, at_goal)

    def mean_transform(self, s: Expr, formula: StateFormula) -> Expr:
        if s.is_number and self.file.is_discrete and abs(s) >= 1:
            raise InputError("the series diverges here; give a z of modulus below 1")
        if s.is_number and not self.file.is_discrete and sympy.re(s) <= 0:
            raise InputError("the transform diverges here; give an s above 0")
        return by_cases(self.values(formula), lambda values: self._transform(s, values))

    def mean_at(self, t: Expr, formula: StateFormula) -> Expr:
        return by_cases(self.values(formula), lambda values: self._at_time(t, values))

    def probabilities_at(self, t: Expr) -> ImmutableMatrix:
        if row := self._row_at(t):
            return ImmutableMatrix([row])
        places = range(len(self.rows))
        units = ([sympy.Integer(int(i == j)) for j in places] for i in places)
        return ImmutableMatrix([[self._at_time(t, unit) for unit in units]])

    def probability(self, state: State) -> Expr:
        """For a state of the graph."""
        return self.steady.mean([sympy.Integer(int(x == state)) for x in self.rates.states])

    def tidied(self, value: Expr) -> Expr:
        return value if self.digits else tidy(value)

    def finished(self, value: Any) -> Any:
        """A result as it is handed out."""
        positive = [x.gts - x.lts for x in (*self.rates.assumed, *self.stability)]
        return value if self.digits else _naturally_signed(value, positive)

    def conditions(self) -> list[Any]:
        """What a steady state asks of the symbols."""
        return []

    @cached_property
    def steady(self) -> Balance:
        return self.balance(self.rows)

    def balance(self, rows: Rows) -> Balance:
        return Balance(rows, self.closed_class(rows)[0], self.digits)

    def closed_class(self, rows: Rows) -> list[int]:
        first, *others = closed_classes(rows, self.start)
        if others:
            named = "; ".join(
                state_text(self.file, self.rates.states[x[0]]) for x in (first, others[0])
            )
            raise InputError(
                f"{self.file.path}: the chain has several closed classes (one each around "
                f"{named}), so it has no single steady state; add a transition between them"
            )
        return first

    def values(self, formula: StateFormula, states: Sequence[State] | None = None) -> list[Expr]:
        def finite(value: Expr, state: State) -> Expr:
            if not is_finite(value) or (value.is_number and value.is_real is False):
                where = state_text(self.file, state)
                raise MeasureError(f"it has no finite value at {where}")
            return value

        return at_states(formula, self.rates.states if states is None else states, finite)

    def _holds(self, condition: StateFormula) -> list[bool]:
        holds = at_states(condition, self.rates.states, lambda value, _: value)
        if not set(holds) <= {sympy.true, sympy.false}:
            raise NoClosedForm
        return list(map(bool, holds))

    def _stopped(self, goal: StateFormula, allowed: StateFormula) -> tuple[ExactFinite, list[Expr]]:
        """The chain that stops at its goal or where it is not allowed, and the goal's indicator."""
        is_goal, is_allowed, stopped = self._holds(goal), self._holds(allowed), copy(self)
        stopped._restarted = {}
        stopped.rows = [
            row if is_allowed[i] and not is_goal[i] else {i: sympy.S.One}
            for i, row in enumerate(self.rows)
        ]
        return stopped, [sympy.Integer(int(x)) for x in is_goal]

    def _transform(self, s: Expr, values: Sequence[Expr]) -> Expr:
        scale, ending = (s, 1 - s) if self.file.is_discrete else (1, s)
        if s not in self._restarted:
            rows = [{j: scale * x for j, x in row.items()} for row in self.rows]
            for row in rows:
                row[self.start] = row.get(self.start, 0) + ending
            self._restarted[s] = Balance(rows, self.start, self.digits)
        return self._restarted[s].mean(values, [ending] * len(values))

    def _row_at(self, t: Expr) -> list[Expr] | None:
        if t.is_negative or (self.file.is_discrete and t.is_integer is False):
            raise InputError(f"{t} is not a time of this chain")
        if self.digits and not self.rates.has_symbols and t.is_number:
            return precise_row(self.rows, self.start, t, self.file.is_discrete)
        if t.is_Integer and (self.file.is_discrete or t == 0):
            return row_after(self.rows, self.start, int(t))
        return None

    def _at_time(self, t: Expr, values: Sequence[Expr]) -> Expr:
        if row := self._row_at(t):
            return sympy.Add(*(x * value for x, value in zip(row, values, strict=True)))
        s = self._variable
        return inverse_transform(self._transform(s, values), s, t, self.file.is_discrete)

    @cached_property
    def _variable(self) -> sympy.Dummy:
        return sympy.Dummy("s")


def _naturally_signed(value: Any, positive: list[Expr]) -> Any:
    """Writes mu - lam where that is known to be positive, and otherwise avoids a leading minus."""
    if isinstance(value, sympy.Piecewise):
        return sympy.Piecewise(*((_naturally_signed(x, positive), y) for x, y in value.args))
    if not value.is_Mul:
        return value
    wanted = {tidy(x).as_numer_denom()[0].expand() for x in positive}
    sign, product = value.as_coeff_Mul()
    powers = [list(x.as_base_exp()) for x in sympy.Mul.make_args(product)]
    sums = [x for x in powers if x[1].is_Integer and x[0].is_Add and _has_minus(x[0])]
    for factor in sums:
        if -factor[0] in wanted:
            factor[0], sign = -factor[0], sign * (-1) ** factor[1]
    for factor in sums:
        if sign < 0 and factor[1] % 2 and factor[0] not in wanted:
            factor[0], sign = -factor[0], -sign
    return sympy.Mul(sign, *(base**power for base, power in powers))


def _has_minus(terms: Expr) -> bool:
    return any(term.as_coeff_Mul()[0] < 0 for term in terms.args)


def by_cases(values: Sequence[Expr], mean: Callable[[Sequence[Expr]], Expr]) -> Expr:
    """A linear function of values that hold conditions on symbols, as prob(n == k) does."""
    cases = {x: None for value in values for x in _indicators(value)}
    if not cases:
        return mean(values)
    zero = dict.fromkeys(cases, sympy.S.Zero)
    if any(len(_indicators(value)) > 1 for value in values):
        return mean(values)
    base = [value.xreplace(zero) for value in values]
    pieces = [
        (mean([x.xreplace({**zero, case: 1}) - y for x, y in zip(values, base, strict=True)]), case)
        for case in cases
    ]
    if _are_exclusive([case.args[0].cond for case in cases]):
        return mean(base) + sympy.Piecewise(*((x, y.args[0].cond) for x, y in pieces), (0, True))
    return mean(base) + sympy.Add(*(value * case for value, case in pieces))


def _indicators(value: Expr) -> list[Any]:
    return [x for x in value.atoms(sympy.Piecewise) if [y.expr for y in x.args] == [1, 0]]


def _are_exclusive(conditions: list[Any]) -> bool:
    """Whether they give different values to the same symbols."""
    points = [{x.canonical for x in sympy.And.make_args(condition)} for condition in conditions]
    if not all(
        isinstance(x, sympy.Eq) and x.lhs.is_Symbol and x.rhs.is_Number for y in points for x in y
    ):
        return False
    symbols = {frozenset(x.lhs for x in point) for point in points}
    return len(symbols) == 1 and len(set(map(frozenset, points))) == len(points)
