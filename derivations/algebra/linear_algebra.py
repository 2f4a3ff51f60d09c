"""Products, powers and elimination on explicit matrices, exact or at high precision."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import sympy

from symqueue.derivations.algebra.rational_fields import Field, PreciseField, field_of

Rows = list[dict[int, Any]]  # the nonzero entries of each row


def product(*factors: sympy.Matrix, digits: int | None = None) -> sympy.Matrix:
    field = field_of((x for factor in factors for x in factor.values()), digits)
    result = lift_rows(field, factors[0])
    for factor in factors[1:]:
        result = times_rows(result, lift_rows(field, factor))
    return lower_rows(field, result, factors[-1].cols)


def power(matrix: sympy.Matrix, exponent: int, digits: int | None = None) -> sympy.Matrix:
    if exponent < 0:
        return power(solve(matrix, sympy.eye(matrix.rows), digits), -exponent, digits)
    field = field_of(matrix.values(), digits)
    square = lift_rows(field, matrix)
    result: Rows = [{i: field.one} for i in range(matrix.rows)]
    while exponent:
        if exponent % 2:
            result = times_rows(result, square)
        exponent //= 2
        if exponent:
            square = times_rows(square, square)
    return lower_rows(field, result, matrix.cols)


def solve(matrix: sympy.Matrix, right: sympy.Matrix, digits: int | None = None) -> sympy.Matrix:
    """X with matrix * X = right. A singular matrix raises ZeroDivisionError."""
    both = matrix.row_join(right)
    field = field_of(both.values(), digits)
    rows, size = lift_rows(field, both), matrix.rows
    if not all(_pivots(field, rows, size)):
        raise ZeroDivisionError("the matrix is singular")
    return lower_rows(field, _right_part(rows, size), right.cols)


def determinant(matrix: sympy.Matrix, digits: int | None = None) -> sympy.Expr:
    """The factored determinant."""
    field = field_of(matrix.values(), digits)
    result = field.one
    for pivot in _pivots(field, lift_rows(field, matrix), matrix.rows, is_reducing=False):
        if not (result := result * pivot):
            break
    return field.lower(result)


def null_space(field: Field, rows: Rows, columns: int) -> Iterator[list[Any]]:
    """A basis in which each vector ends as early as it can. The rows are overwritten."""
    bound: list[int] = []
    for column, pivot in enumerate(_pivots(field, rows, columns)):
        if pivot:
            bound.append(column)
            continue
        vector = {j: -row.get(column, field.zero) for j, row in zip(bound, rows, strict=False)}
        yield [field.one if j == column else vector.get(j, field.zero) for j in range(columns)]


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
        _eliminate(rows, step, step, leaving, sign=field.one)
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


def times_rows(left: Rows, right: Rows) -> Rows:
    result: Rows = [{} for _ in left]
    for target, row in zip(result, left, strict=True):
        for middle, factor in row.items():
            _add_multiple(target, factor, right[middle])
    return result


def _pivots(field: Field, rows: Rows, columns: int, is_reducing: bool = True) -> Iterator[Any]:
    """Gaussian elimination in place, a column at a time; `is_reducing` clears earlier rows too.

    Yields each column's pivot, negated after a swap, or zero if it has none.
    """
    size, done = abs if isinstance(field, PreciseField) else bool, 0
    for column in range(columns):
        sizes = [size(row.get(column, field.zero)) for row in rows[done:]]
        if not any(sizes):
            yield field.zero
            continue
        best = done + sizes.index(max(sizes))
        rows[done], rows[best] = rows[best], rows[done]
        pivot, first = rows[done].pop(column), 0 if is_reducing else done
        _eliminate(rows[first:], done - first, column, pivot, sign=-field.one)
        yield pivot if best == done else -pivot
        done += 1


def _eliminate(rows: Rows, place: int, column: int, pivot: Any, sign: Any) -> None:
    rows[place].update({j: value / pivot for j, value in rows[place].items()})
    for row in rows:
        if factor := row.pop(column, None):
            _add_multiple(row, sign * factor, rows[place])


def _right_part(rows: Rows, start: int) -> Rows:
    return [{j - start: value for j, value in row.items() if j >= start} for row in rows]
