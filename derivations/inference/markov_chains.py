"""Lemmas on Markov chains: their rows, and the forward equations of a QBD process."""

from __future__ import annotations

from collections.abc import Callable, Collection
from functools import cache, reduce
from operator import add
from typing import Any, Literal, NamedTuple

import sympy
from sympy import Eq, Expr, Lambda, Piecewise

from symqueue.derivations.algebra.derivatives import NthDerivative
from symqueue.derivations.core.nodes import entry, index, ones, table
from symqueue.derivations.inference.equations import Equation, without_deltas
from symqueue.derivations.process.rules import Process, Variable

# The level, the phase, and the phase that a transition leaves.
n, j, k = index("n"), index("j"), index("k")
Rows = Callable[[Expr], Expr]  # for a level, the row of its phases

_FORWARD = ("forward-equations",)


def returns_to_first_state(chain: Expr) -> Equation:
    """The first column of a transition matrix, from row 1 on, is what the others leave."""
    others = chain[1:, 1:]
    left_over = (sympy.Identity(others.rows) - others) * ones(others.rows)
    return Equation(chain[1:, :1], left_over, ("total-probability",))


class _Jump(NamedTuple):
    """From phase k it happens at `rate`, and row k of `routing` gives the next phase."""

    rate: Expr
    routing: Expr


class Balance(NamedTuple):
    """The equations of the empty state, and of phase j on level n."""

    empty: Equation
    level: Equation


class QuasiBirthDeath:
    """A process of a count and a phase, which starts with the count at 0. Level n has count n + 1.

    A transition changes the count by one. It keeps the phase or draws the next from a row of one
    of the `stochastic` matrices. Methods take the model's names for the probabilities.
    """

    def __init__(self, process: Process, stochastic: Collection[Expr]) -> None:
        self._process, self._stochastic = process, stochastic
        ((self.first_rate, self.start),) = self._jumps(sympy.S.Zero)[1]
        lowest, higher = self._jumps(sympy.S.One), self._jumps(index("_") + 2)
        self._rises, self._falls = higher[1], higher[-1]
        emptying = sum(x.rate for x in lowest[-1]) - sum(x.rate for x in self._falls)
        rates = sympy.Tuple(*(x.rate for x in (*self._rises, *self._falls)))
        if lowest[1] != self._rises or emptying != 0 or rates.has(index("_")):
            raise ValueError("the rates must be the same on all levels")

    def _jumps(self, count: Expr) -> dict[int, list[_Jump]]:
        """The transitions at this count, by their step."""
        at = dict(zip(self._process.state, (count, k), strict=True))
        phases = self._process.variables[1].high + 1
        jumps: dict[int, list[_Jump]] = {1: [], -1: []} if count else {1: []}
        for transition in self._process.transitions:
            if (applies := sympy.S(transition.when).xreplace(at)) is sympy.false:
                continue
            then, phase = self._process.after(transition).xreplace(at)
            rate, routing = sympy.S(transition.rate).xreplace(at), sympy.Identity(phases)
            for x in self._stochastic:
                share = entry(x, k if count else 0, phase) if transition.for_each else None
                if share in sympy.Mul.make_args(rate):
                    rate, routing = rate / share, x
            drawn = [Variable(phase, 0, phases - 1)] if routing in self._stochastic else []
            is_routed = (drawn or phase == k or not then) and list(transition.for_each) == drawn
            is_plain = applies is sympy.true and not rate.has(*(x.symbol for x in drawn))
            if not (is_plain and is_routed and then - count in jumps):
                raise ValueError(f"{transition} is no step of a QBD process")
            jumps[then - count].append(_Jump(rate, routing))
        return jumps

    def block(self, step: Literal[-1, 1]) -> Expr:
        """The rates from the phases of one level to those of the next, up or down."""

        def rates(jump: _Jump) -> Expr:
            if not jump.rate.has(k):
                return jump.rate * jump.routing
            return table(
                jump.routing.rows,
                jump.routing.cols,
                lambda i, j: jump.rate.subs(k, i) * jump.routing[i, j],
            )

        return reduce(add, map(rates, self._rises if step > 0 else self._falls))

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

        def inflow(move: _Jump, step: int) -> Expr:
            term = busy(n - step)[0, k] * move.rate * move.routing[k, j]
            return without_deltas(sympy.Sum(term, phases), is_phase)

        rises, falls = self._rises, self._falls
        entering = self.first_rate * self.start[0, j] * empty
        from_below = Piecewise((entering, Eq(n, 0)), (sum(inflow(x, 1) for x in rises), True))
        outflow = sum(x.rate.subs(k, j) for x in (*rises, *falls)) * busy(n)[0, j]
        net = from_below + sum(inflow(x, -1) for x in falls) - outflow
        level = Equation(change(busy(n)[0, j], 0), net, _FORWARD, (*variables, n, j), is_phase)

        emptying = sympy.Sum(busy(sympy.S.Zero)[0, k] * sum(x.rate for x in falls), phases)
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
