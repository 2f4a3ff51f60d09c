"""Matrix operations on NumPy arrays of fractions and balls."""

from __future__ import annotations

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy
from flint import fmpq_mat
from sympy.matrices.expressions.matexpr import MatrixElement

from symqueue.verification.latex import MatrixExponential
from symqueue.verification.plain import numbers
from symqueue.verification.plain.numbers import ONE, ZERO, NoValue, Undefined, Value

_LARGEST_ORDER = 100


def size(value: Value) -> int:
    if not numbers.is_integer(value) or not 0 <= value <= _LARGEST_ORDER:
        raise NoValue("a matrix is too large")
    return int(value.p)


def filled(entries: Sequence[Value], rows: int, columns: int) -> Value:
    return np.array(entries, dtype=object).reshape(rows, columns)


def _identity(order: int) -> Value:
    return np.where(np.eye(order, dtype=bool), ONE, ZERO)


def _for_flint(matrix: Value) -> Any:
    if all(map(numbers.is_exact, matrix.flat)):
        return fmpq_mat(*matrix.shape, list(matrix.flat))
    return numbers.as_balls(matrix)


def _power(matrix: Value, exponent: Value) -> Value:
    if not numbers.is_integer(exponent):
        raise NoValue("a root of a matrix")
    base = _for_flint(matrix) if abs(exponent) <= _LARGEST_ORDER else numbers.as_balls(matrix)
    try:
        base = base.inv() if exponent < 0 else base
    except ZeroDivisionError:
        kind = Undefined if isinstance(base, fmpq_mat) else NoValue
        raise kind("a matrix has no inverse") from None
    return numbers.from_balls(base ** abs(int(exponent.p)))


def _product(*factors: Value) -> Value:
    def times(left: Value, right: Value) -> Value:
        return left @ right if np.ndim(left) and np.ndim(right) else left * right

    return reduce(times, factors)


def _entry(matrix: Value, *position: Value) -> Value:
    pairs = zip(position, matrix.shape, strict=True)
    if not all(numbers.is_integer(index) and 0 <= index < count for index, count in pairs):
        raise Undefined("an entry lies outside its matrix")
    return matrix[tuple(int(index.p) for index in position)]


def _part(matrix: Value, *limits: Sequence[Value]) -> Value:
    return matrix[tuple(slice(*(int(x.p) for x in ends)) for ends in limits)]


_OPERATIONS: tuple[tuple[Any, Callable[..., Value]], ...] = (
    (sympy.MatAdd, lambda *terms: reduce(operator.add, terms)),
    (sympy.MatMul, _product),
    (sympy.MatPow, lambda matrix, exponent=-ONE: _power(matrix, exponent)),
    (sympy.Transpose, np.transpose),
    (sympy.KroneckerProduct, lambda *factors: reduce(np.kron, factors)),
    (sympy.HadamardProduct, lambda *factors: reduce(operator.mul, factors)),
    (sympy.Identity, lambda order: _identity(size(order))),
    (sympy.OneMatrix, lambda *shape: np.full(tuple(map(size, shape)), ONE)),
    (sympy.ZeroMatrix, lambda *shape: np.full(tuple(map(size, shape)), ZERO)),
    (sympy.MatrixSlice, _part),
    (MatrixElement, _entry),
    (sympy.Trace, np.trace),
    (sympy.Determinant, lambda matrix: _for_flint(matrix).det()),
    (MatrixExponential, lambda matrix: numbers.from_balls(numbers.as_balls(matrix).exp())),
)


def operation(node: sympy.Expr, parts: Sequence[Value]) -> Value:
    """The value of a node from those of its arguments."""
    for kind, compute in _OPERATIONS:
        if isinstance(node, kind):
            return compute(*parts)
    raise NoValue(f"{type(node).__name__} has no plain value")
