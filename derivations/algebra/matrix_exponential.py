"""Powers and exponentials of matrices of numbers, on FLINT's matrices at mpmath's precision."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import flint
import mpmath
import sympy

from symqueue.derivations.algebra.balls import to_ball
from symqueue.derivations.algebra.linear_algebra import Rows
from symqueue.derivations.core.work import charge

_WORD_PRODUCTS_PER_UNIT = 500


def precise_power(rows: Rows, exponent: int) -> Any:
    with _for_squaring(rows, exponent.bit_length() + 1, 0) as matrix:
        return _raised(matrix, exponent)


def precise_exponential(rows: Rows, time: sympy.Expr) -> Any:
    """exp(Q time). Where a row has no diagonal entry, that entry makes the row's sum 0.

    It squares a short step. For a generator its series has no negative term, so tiny entries are
    right too.
    """
    span = max(sum(abs(to_ball(x * time)) for x in row.values()) + flint.arb(1) for row in rows)
    halvings = int(span.upper().ceil().fmpz()).bit_length() + 1
    shorter = int((mpmath.mp.prec + halvings) ** 0.5)
    scaled = [{j: x * time for j, x in row.items()} for row in rows]
    with _for_squaring(scaled, halvings + shorter, shorter) as exponent:
        for i in (i for i, row in enumerate(rows) if i not in row):
            exponent[i, i] = -sum(exponent[i, j] for j in rows[i])
        identity, shift = exponent**0, flint.arb(2) ** -shorter
        step = exponent * (shift / 2**halvings) + identity * shift
        series = identity
        for order in range(2 * shorter + 10, 0, -1):
            series = (identity + step * series / order).mid()
        return _raised(series * (-shift).exp(), 2 ** (halvings + shorter))


@contextmanager
def _for_squaring(rows: Rows, squarings: int, further_products: int) -> Iterator[Any]:
    """FLINT's matrix, with one more bit for each squaring, which doubles the rounding errors."""
    size, bits = len(rows), mpmath.mp.prec + squarings
    charge((2 * squarings + further_products) * size**3 * (bits / 64) / _WORD_PRODUCTS_PER_UNIT)
    with flint.ctx.workprec(bits):
        matrix = flint.acb_mat(size, size)
        for i, row in enumerate(rows):
            for j, x in row.items():
                matrix[i, j] = to_ball(x)
        yield matrix.real if matrix.imag == flint.arb_mat(size, size) else matrix


def _raised(matrix: Any, exponent: int) -> Any:
    """FLINT's own power takes an exponent of one word."""
    high, low = divmod(exponent, 2**32)
    return matrix**low * _raised(matrix**2**32, high) if high else matrix**low
