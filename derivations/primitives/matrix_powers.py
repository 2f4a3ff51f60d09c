"""Powers of a substochastic matrix M, accurate however large the exponent.

Each primitive also takes the column `exits`, which must equal (I - M) times ones: a small
probability of leaving cannot be recovered from M in floating point. `meaning` is the primitive in
plain matrix algebra, for proofs.
"""

from __future__ import annotations

from functools import partial
from typing import Any

import sympy

from symqueue.derivations.algebra import linear_algebra as linear
from symqueue.derivations.core.nodes import NoClosedForm, ScalarPrimitive, entry, ones
from symqueue.derivations.primitives.markov_matrices import (
    LARGEST_EXACT_POWER,
    MatrixSum,
    ShapedLikeFirst,
    matrix_function,
    matrix_power,
)

_LARGEST_COUNT = 2**62


class DefectivePower(ShapedLikeFirst):
    """DefectivePower(M, exits, n) = M**n."""

    runtime = "defective_power"
    layout = r"{#1}^{#3}"

    def meaning(self) -> sympy.Expr:
        return sympy.MatPow(self.args[0], self.args[2])

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Matrix:
        return matrix_power(values[0], values[2], digits)


class PowerSum(ShapedLikeFirst):
    """PowerSum(M, exits, n): the sum of the first n powers of M, from the identity on."""

    runtime = "power_sum"
    layout = r"\sum_{r=0}^{#3 - 1} {#1}^{r}"

    def meaning(self) -> sympy.Expr:
        r = sympy.Dummy("r", integer=True, nonnegative=True)
        return MatrixSum(sympy.Lambda(r, sympy.MatPow(self.args[0], r)), 0, self.args[2] - 1)

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Matrix:
        matrix, _, count = values
        if not count.is_Integer:
            return matrix_function(matrix, partial(_geometric_derivative, count))
        size = matrix.rows
        identity = sympy.ImmutableMatrix.eye(size)
        adding = matrix.row_join(identity).col_join((0 * identity).row_join(identity))
        return matrix_power(adding, count, digits)[:size, size:]


class Normalised(ShapedLikeFirst):
    """Normalised(row): the row over its sum."""

    runtime = "normalised_row"
    layout = r"\frac{#1}{#1 \mathbf{1}}"

    def meaning(self) -> sympy.Expr:
        (row,) = self.args
        return sympy.MatMul(1 / entry(row * ones(row.cols)), row)

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Matrix:
        return values[0] / sum(values[0])


class Surviving(ShapedLikeFirst):
    """Surviving(start, M, exits, n): start M**n over its sum, even if that is below all floats."""

    runtime = "surviving_row"
    layout = r"\frac{#1 {#2}^{#4}}{#1 {#2}^{#4} \mathbf{1}}"

    def meaning(self) -> sympy.Expr:
        start, matrix, _, count = self.args
        return Normalised(start * sympy.MatPow(matrix, count))

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Matrix:
        start, matrix, _, count = values
        row = linear.product(start, matrix_power(matrix, count, digits), digits=digits)
        return Normalised.compute(row, digits=digits)


class FirstBelow(ScalarPrimitive):
    """FirstBelow(start, M, exits, fixed, growing, bound): the least n >= 1 at which
    start M**n (fixed + n growing) is at most `bound`. That number must fall as n grows.
    """

    runtime = "first_below"
    layout = r"\min\left\{n \ge 1 : #1 {#2}^{n} \left(#4 + n #5\right) \le #6\right\}"
    is_integer = True

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        start, matrix, _, fixed, growing, bound = values
        if any(value.free_symbols for value in values):
            raise NoClosedForm
        # Rounding must not break an exact tie.
        slack = sympy.Rational(1, 10 ** (digits - 5)) if digits else 0

        def is_above(row: sympy.Matrix, count: int) -> bool:
            value = linear.product(row, fixed + count * growing, digits=digits)[0]
            return bool(value > bound * (1 + slack))

        def moved(row: sympy.Matrix, by: sympy.Matrix) -> sympy.Matrix:
            return linear.product(row, by, digits=digits)

        squares = [matrix]
        while is_above(moved(start, squares[-1]), reach := 2 ** (len(squares) - 1)):
            if reach > (_LARGEST_COUNT if digits else LARGEST_EXACT_POWER):
                raise NoClosedForm
            squares.append(moved(squares[-1], squares[-1]))
        row, count = start, 0
        for bit, square in reversed(list(enumerate(squares[:-1]))):
            if is_above(further := moved(row, square), count + 2**bit):
                row, count = further, count + 2**bit
        return sympy.Integer(count + 1)


def _geometric_derivative(count: sympy.Expr, order: int, at: sympy.Expr) -> sympy.Expr:
    """A derivative of 1 + x + ... + x**(count - 1)."""
    if at == 1:
        return sympy.expand_func(sympy.ff(count, order + 1)) / (order + 1)
    x = sympy.Dummy("x")
    return ((1 - x**count) / (1 - x)).diff(x, order).subs(x, at)
