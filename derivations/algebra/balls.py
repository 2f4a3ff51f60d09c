"""A formula in one variable as a fast function on FLINT's complex balls, for many-digit work.

A ball shows how many digits cancellation has left, so a value is redone with more where needed.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any

import flint
import mpmath
import numpy as np
import sympy

from symqueue.derivations.algebra.rational_fields import PreciseField
from symqueue.derivations.core.nodes import NoClosedForm

_GUARD_BITS = 30
_MOST_DOUBLINGS = 6
_OPERATIONS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: operator.pow,
    sympy.exp: flint.acb.exp,
    sympy.log: flint.acb.log,
    sympy.erfc: flint.acb.erfc,
    sympy.uppergamma: lambda shape, x: x.gamma_upper(shape),
}


def working_precision() -> AbstractContextManager[Any]:
    """FLINT at a little more than mpmath's present precision."""
    return flint.ctx.workprec(mpmath.mp.prec + _GUARD_BITS)  # type: ignore[no-any-return]


def to_ball(number: sympy.Expr) -> Any:
    if number.is_Rational:
        return flint.acb(flint.fmpq(number.p, number.q))
    with mpmath.workprec(flint.ctx.prec):
        return flint.acb(PreciseField().lift(number))


def real_balls(matrix: sympy.Matrix) -> Any:
    """An array of FLINT's real numbers."""
    return np.array([[to_ball(x).real for x in row] for row in matrix.tolist()])


def from_ball(ball: Any) -> sympy.Expr:
    """The midpoint."""
    parts = (mpmath.mpf(tuple(map(int, x.mid().man_exp()))) for x in (ball.real, ball.imag))
    value = mpmath.mpc(*parts)
    return PreciseField().lower(value if value.imag else value.real)


class BallFunction:
    """Raises NoClosedForm for a formula with other symbols, or with operations it does not know."""

    def __init__(self, formula: sympy.Expr, variable: sympy.Symbol) -> None:
        self._steps: dict[sympy.Expr, None] = {}
        self._constants: dict[sympy.Expr, None] = {}
        self._collect(formula, variable)
        places = {x: n for n, x in enumerate([variable, *self._constants, *self._steps])}
        self._program = [(_OPERATIONS[x.func], [places[y] for y in x.args]) for x in self._steps]
        self._result = places[formula]
        self._at_precision: dict[int, list[Any]] = {}

    @property
    def size(self) -> int:
        """The number of operands in one evaluation."""
        return 1 + sum(len(operands) for _, operands in self._program)

    def __call__(self, at: Any) -> Any:
        """The value at the ball's midpoint, to mpmath's precision unless it cancels to nothing."""
        at = at.mid()
        value = self._evaluated(at)
        for doublings in range(1, _MOST_DOUBLINGS + 1):
            if value.rel_accuracy_bits() >= mpmath.mp.prec:
                break
            with flint.ctx.workprec(flint.ctx.prec << doublings):
                value = self._evaluated(at)
        return value

    def _evaluated(self, at: Any) -> Any:
        if flint.ctx.prec not in self._at_precision:
            self._at_precision[flint.ctx.prec] = list(map(to_ball, self._constants))
        values = [at, *self._at_precision[flint.ctx.prec]]
        for operation, operands in self._program:
            values.append(operation(*[values[place] for place in operands]))
        return values[self._result]

    def _collect(self, node: sympy.Expr, variable: sympy.Symbol) -> None:
        if node == variable or node in self._steps:
            return
        if node.is_number and node.is_finite:
            self._constants[node] = None
        elif node.func in _OPERATIONS:
            for part in node.args:
                self._collect(part, variable)
            self._steps[node] = None
        else:
            raise NoClosedForm
