"""Products, powers and elimination on explicit matrices, exact or at high precision."""

from __future__ import annotations

from typing import Any

import sympy

from symqueue.derivations.algebra.rational_fields import Field, field_of

Rows = list[dict[int, Any]]  # the nonzero entries of each row


def product(*factors: sympy.Matrix, digits: int | None = None) -> sympy.Matrix:
    field = field_of((x for factor in factors for x in factor.values()), digits)
    result = lift_rows(field, factors[0])
    for factor in factors[1:]:
        result = _times(result, lift_rows(field, factor))
    return lower_rows(field, result, factors[-1].cols)


def power(matrix: sympy.Matrix, exponent: int, digits: int | None = None) -> sympy.Matrix:
    if exponent < 0:
        return power(solve(matrix, sympy.eye(matrix.rows), digits), -exponent, digits)
    field = field_of(matrix.values(), digits)
    square = lift_rows(field, matrix)
    result: Rows = [{i: field.one} for i in range(matrix.rows)]
    while exponent:
        if exponent % 2:
            result = _times(result, square)
        exponent //= 2
        if exponent:
            square = _times(square, square)
    return lower_rows(field, result, matrix.cols)


def solve(matrix: sympy.Matrix, right: sympy.Matrix, digits: int | None = None) -> sympy.Matrix:
    """X with matrix * X = right. A singular matrix raises ZeroDivisionError."""
    both = matrix.row_join(right)
    field = field_of(both.values(), digits)
    rows, size = lift_rows(field, both), matrix.rows
    for step in range(size):
        candidates = [i for i in range(step, size) if rows[i].get(step)]
        if not candidates:
            raise ZeroDivisionError("the matrix is singular")
        best = candidates[0]
        if not hasattr(field, "variables"):
            best = max(candidates, key=lambda i: abs(rows[i][step]))
        rows[step], rows[best] = rows[best], rows[step]
        _eliminate(rows, step, rows[step].pop(step), sign=-field.one)
    return lower_rows(field, _right_part(rows, size), right.cols)


def fundamental(
    rates: sympy.Matrix, exits: sympy.Matrix, digits: int | None = None
) -> sympy.Matrix:
    """The inverse of -rates, from its off-diagonal entries and its row sums, by additions only."""
    size = rates.rows
    both = rates.row_join(exits).row_join(sympy.eye(size))
    field = field_of(both.values(), digits)
    rows = lift_rows(field, both)
    for step in range(size):
        rows[step].pop(step, None)
        leaving = sum((x for j, x in rows[step].items() if j <= size), field.zero)
        _eliminate(rows, step, leaving, sign=field.one)
    return lower_rows(field, _right_part(rows, size + 1), size)


def lift_rows(field: Field, matrix: sympy.Matrix) -> Rows:
    rows: Rows = [{} for _ in range(matrix.rows)]
    for (i, j), value in matrix.todok().items():
        rows[i][j] = field.lift(value)
    return rows


def lower_rows(field: Field, rows: Rows, columns: int) -> sympy.Matrix:
    return sympy.ImmutableMatrix(
        [[field.lower(row[j]) if row.get(j) else 0 for j in range(columns)] for row in rows]
    )


def _add_multiple(target: dict[int, Any], factor: Any, source: dict[int, Any]) -> None:
    for j, value in source.items():
        target[j] = target[j] + factor * value if j in target else factor * value


def _times(left: Rows, right: Rows) -> Rows:
    result: Rows = [{} for _ in left]
    for target, row in zip(result, left, strict=True):
        for middle, factor in row.items():
            _add_multiple(target, factor, right[middle])
    return result


def _eliminate(rows: Rows, step: int, pivot: Any, sign: Any) -> None:
    rows[step] = {j: value / pivot for j, value in rows[step].items()}
    for row in rows:
        if step in row:
            _add_multiple(row, sign * row.pop(step), rows[step])


def _right_part(rows: Rows, start: int) -> Rows:
    return [{j - start: value for j, value in row.items() if j >= start} for row in rows]
