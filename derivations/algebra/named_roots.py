"""Roots of polynomials, counted from the one nearest zero."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import flint
import mpmath
import sympy

from symqueue.derivations.algebra.fields import PreciseField, tidy

_TIES_WITHIN = 1e-12


class RootBySize(sympy.Function):
    """RootBySize(k, c_n, ..., c_0): the k-th root, from 1, of c_n z^n + ... + c_0.

    Roots are ordered by modulus and then by argument, and counted with multiplicity.
    """

    @property
    def polynomial(self) -> sympy.Lambda:
        taken = {symbol.name for symbol in self.free_symbols}
        z = sympy.Symbol(
            next(x for n in range(len(taken) + 1) if (x := "z" + "0" * n) not in taken)
        )
        return sympy.Lambda(z, sympy.Add(*(c * z**k for k, c in enumerate(self.args[:0:-1]))))

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if self.free_symbols:
            return None
        with mpmath.workprec(prec):
            return PreciseField().lower(numeric_roots(self.args[1:])[int(self.args[0]) - 1])

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr:
        (z,), polynomial = self.polynomial.variables, self.polynomial.expr
        return (-polynomial.diff(symbol) / polynomial.diff(z)).xreplace({z: self})

    def _sympystr(self, printer: Any) -> str:
        return f"RootBySize({printer._print(self.polynomial)}, {self.args[0]})"

    def _latex(self, printer: Any, exp: str | None = None) -> str:
        (z,), polynomial = self.polynomial.variables, printer._print(self.polynomial.expr)
        root = rf"\operatorname{{root}}_{{{self.args[0]}}}\left({z} \mapsto {polynomial}\right)"
        return f"{root}^{{{exp}}}" if exp else root


def by_size(numbers: Iterable[Any]) -> list[Any]:
    """mpmath numbers in the order of RootBySize. Rounding does not separate a conjugate pair."""
    groups: list[list[Any]] = []
    for number in sorted(numbers, key=abs):
        if not groups or abs(number) > abs(groups[-1][0]) * (1 + _TIES_WITHIN):
            groups.append([])
        groups[-1].append(number)
    return [x for group in groups for x in sorted(group, key=mpmath.arg)]


def numeric_roots(coefficients: Sequence[sympy.Expr]) -> list[Any]:
    """All roots at mpmath's precision. The highest power comes first, and may be missing."""
    if all(x.is_Rational or x.is_Float for x in coefficients):
        exact = [flint.fmpq(x.p, x.q) for x in map(sympy.Rational, reversed(coefficients))]
        with flint.ctx.workprec(mpmath.mp.prec + 20):
            found = flint.fmpq_poly(exact).complex_roots()
        numbers = [
            mpmath.mpc(x.mid()._mpc_[0], x.mid()._mpc_[1]) for x, n in found for _ in range(n)
        ]
        return by_size(x if x.imag else x.real for x in numbers)
    lifted = [PreciseField().lift(x) for x in coefficients]
    while not lifted[0]:
        lifted.pop(0)
    return by_size(mpmath.polyroots(lifted, 100 + mpmath.mp.prec, extraprec=4 * mpmath.mp.prec))


def named_root(position: int, coefficients: Sequence[sympy.Expr], sign: int = 0) -> sympy.Expr:
    """A root in radicals if it is the only one, or the smaller of two and `sign` is given.

    `sign` is that of the middle coefficient's real part, which picks the square root's branch.
    """
    if len(coefficients) == 2:
        return tidy(-coefficients[1] / coefficients[0])
    if len(coefficients) == 3 and sign:
        a, b, c = coefficients
        return (sign * sympy.sqrt(tidy(b**2 - 4 * a * c)) - b) / (2 * a)
    return RootBySize(position, *coefficients)
