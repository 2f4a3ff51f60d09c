"""Determinants and adjugates, for Cramer's rule."""

from __future__ import annotations

from typing import Any

import sympy

from symqueue.derivations.algebra.rational_fields import Field, PreciseField, field_of
from symqueue.derivations.core.nodes import MatrixPrimitive, ScalarPrimitive
from symqueue.derivations.primitives.markov_matrices import Shape


class DeterminantBySums(ScalarPrimitive):
    """DeterminantBySums(A, sums): det A. The column `sums` must equal A times ones.

    Beside a singular generator the sums hold digits that the diagonal has lost.
    """

    runtime = "determinant_by_sums"
    layout = r"\det\left(#1\right)"

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        matrix, sums = values
        return determinant(matrix[:, :-1].row_join(sums), digits)


class AdjugateByMinors(MatrixPrimitive):
    """AdjugateByMinors(A): the transposed cofactors, which exist also where A is singular."""

    runtime = "adjugate_by_minors"
    layout = r"\operatorname{adj}\left(#1\right)"

    @property
    def shape(self) -> Shape:
        return self.args[0].rows, self.args[0].cols

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Matrix:
        (matrix,) = values

        def cofactor(j: int, i: int) -> sympy.Expr:
            return (-1) ** (i + j) * determinant(matrix.minor_submatrix(i, j), digits)

        return sympy.ImmutableMatrix(*matrix.shape, cofactor)


def determinant(matrix: sympy.Matrix, digits: int | None = None) -> sympy.Expr:
    """The factored determinant of an explicit matrix."""
    field = field_of(matrix.values(), digits)
    return field.lower(_eliminated(field, [list(map(field.lift, row)) for row in matrix.tolist()]))


def _eliminated(field: Field, rows: list[list[Any]]) -> Any:
    product = field.one
    while rows:
        size = abs if isinstance(field, PreciseField) else bool
        position = max(range(len(rows)), key=lambda i: size(rows[i][0]))
        pivot, *onward = rows.pop(position)
        if not pivot:
            return field.zero
        product *= -pivot if position % 2 else pivot
        shares = [x / pivot for x in onward]
        rows = [[x - first * y for x, y in zip(rest, shares, strict=True)] for first, *rest in rows]
    return product
