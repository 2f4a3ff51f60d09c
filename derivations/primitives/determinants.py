"""Determinants and adjugates, for Cramer's rule."""

from __future__ import annotations

from typing import Any

import sympy

from symqueue.derivations.algebra.linear_algebra import determinant
from symqueue.derivations.core.nodes import ScalarPrimitive
from symqueue.derivations.primitives.markov_matrices import ShapedLikeFirst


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


class AdjugateByMinors(ShapedLikeFirst):
    """AdjugateByMinors(A): the transposed cofactors, which exist also where A is singular."""

    runtime = "adjugate_by_minors"
    layout = r"\operatorname{adj}\left(#1\right)"

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Matrix:
        (matrix,) = values

        def cofactor(j: int, i: int) -> sympy.Expr:
            return (-1) ** (i + j) * determinant(matrix.minor_submatrix(i, j), digits)

        return sympy.ImmutableMatrix(*matrix.shape, cofactor)
