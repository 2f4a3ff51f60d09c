"""Lemmas on Markov chains: their rows, and the forward equations of a quasi-birth-death process."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal, NamedTuple

import sympy
from sympy import Eq, Expr, Lambda, Piecewise

from symqueue.derivations.algebra.derivatives import NthDerivative
from symqueue.derivations.core.nodes import index, ones
from symqueue.derivations.inference.equations import Equation, without_deltas

# The level, the phase, and the phase that a transition leaves.
n, j, k = index("n"), index("j"), index("k")
Rows = Callable[[Expr], Expr]  # for a level, the row of its phases

_FORWARD = ("forward-equations",)


def returns_to_first_state(chain: Expr) -> Equation:
    """The first column of a transition matrix, from row 1 on, is what the others leave."""
    others = chain[1:, 1:]
    left_over = (sympy.Identity(others.rows) - others) * ones(others.rows)
    return Equation(chain[1:, :1], left_over, ("total-probability",))


@dataclass(frozen=True)
class Transition:
    """From phase i it happens at `rate(i)`, and row i of `routing` gives the next phase."""

    step: Literal[-1, 1]
    rate: Callable[[Expr], Expr]
    routing: Expr


class Balance(NamedTuple):
    """The equations of the empty state, and of phase j on level n."""

    empty: Equation
    level: Equation


@dataclass(frozen=True)
class QuasiBirthDeath:
    """Levels 0, 1, ... above one empty state, in which the process starts.

    It leaves that state at `first_rate` for a phase from the row `start`, and returns to it by a
    step down from level 0. Methods take the model's names for the probabilities.
    """

    first_rate: Expr
    start: Expr
    transitions: tuple[Transition, ...]

    def in_time(self, empty: Expr, busy: Rows, t: sympy.Symbol) -> Balance:
        return self._balance(empty, busy, lambda p, _: NthDerivative(Lambda(t, p), 1, t), t)

    def at_start(self, empty: Callable[[Any], Expr]) -> Equation:
        return Equation(empty(0), 1)

    def transformed(self, empty: Expr, busy: Rows, s: sympy.Symbol) -> Balance:
        """For the Laplace transforms of the probabilities."""
        return self._balance(empty, busy, lambda p, first: _transformed_slope()(p, first, s), s)

    def stationary(self, empty: Expr, busy: Rows) -> Balance:
        return self._balance(empty, busy, lambda *_: sympy.S.Zero)

    def _balance(
        self, empty: Expr, busy: Rows, change: Callable[[Expr, int], Expr], *variables: sympy.Symbol
    ) -> Balance:
        """`change` takes a probability and its value at time 0, and equals the net flow."""
        phases, is_phase = (k, 0, self.start.cols - 1), j < self.start.cols

        def inflow(move: Transition) -> Expr:
            term = busy(n - move.step)[0, k] * move.rate(k) * move.routing[k, j]
            return without_deltas(sympy.Sum(term, phases), is_phase)

        rises, falls = ([x for x in self.transitions if x.step == step] for step in (1, -1))
        entering = self.first_rate * self.start[0, j] * empty
        from_below = Piecewise((entering, Eq(n, 0)), (sum(map(inflow, rises)), True))
        outflow = sum(x.rate(j) for x in self.transitions) * busy(n)[0, j]
        net = from_below + sum(map(inflow, falls)) - outflow
        level = Equation(change(busy(n)[0, j], 0), net, _FORWARD, (*variables, n, j), is_phase)

        emptying = sympy.Sum(busy(sympy.S.Zero)[0, k] * sum(x.rate(k) for x in falls), phases)
        net = emptying - self.first_rate * empty
        return Balance(Equation(change(empty, 1), net, _FORWARD, variables), level)


@cache
def _transformed_slope() -> Lambda:
    """The transform of a derivative, from the function's transform, its first value and s."""
    t, s, transform, first = sympy.symbols("t s F f_0", positive=True)
    f = sympy.Function("f")
    slope = sympy.laplace_transform(f(t).diff(t), t, s, noconds=True)
    known = {sympy.LaplaceTransform(f(t), t, s): transform, f(0): first}
    return Lambda((transform, first, s), slope.subs(known))
