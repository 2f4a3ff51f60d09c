"""The one LaTeX printer. A notation is a subclass, which says what things are called."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement
from sympy.printing.latex import LatexPrinter


def bracketed(text: str) -> str:
    return rf"\left({text}\right)"


def led_by_a_plus(terms: list[sympy.Expr]) -> list[sympy.Expr]:
    """mu - lam, where SymPy's order gives -lam + mu."""
    lead = next((i for i, x in enumerate(terms) if not x.could_extract_minus_sign()), 0)
    return [terms[lead], *terms[:lead], *terms[lead + 1 :]]


class FormulaPrinter(LatexPrinter):
    """SymPy's printer, with the brackets that leave a formula only one reading."""

    transposed = "T"
    differential = "d"
    # As a factor, these would seem to reach over their neighbours; operators only to the right.
    operators: tuple[type, ...] = (sympy.Sum, sympy.Product, sympy.Limit, sympy.Derivative)
    loose: tuple[type, ...] = (sympy.Subs, sympy.HadamardProduct)

    def __init__(self, matrix: str, ln_notation: bool = False) -> None:
        super().__init__({"mat_str": matrix, "mat_delim": "", "ln_notation": ln_notation})

    def named(self, node: Any) -> str | None:
        """The notation's own LaTeX for a node, if it has any."""
        raise NotImplementedError

    @contextmanager
    def binding(self, variable: sympy.Symbol) -> Iterator[str]:
        """The letter of a variable, within the operator that binds it."""
        yield self._print(variable)

    def raised(self, name: str, exponent: str) -> str:
        """A name with an exponent, in brackets unless it is one letter or ends in its own."""
        is_letter = re.fullmatch(r"(\\[A-Za-z]+(\{\w+\})?|\w+)(_\{[^{}]*\})?", name)
        return (
            f"{name if is_letter or name.endswith((')', ']')) else bracketed(name)}^{{{exponent}}}"
        )

    def power(self, base: sympy.Expr, exponent: str) -> str:
        text = self._print(base)
        is_atom = base.is_Symbol or (base.is_Integer and base >= 0) or base is sympy.pi
        is_entry = isinstance(base, MatrixElement) and base.parent.shape != (1, 1)
        is_name = is_entry or isinstance(base, sympy.MatrixSymbol) or self.named(base) is not None
        if is_atom or (is_name and not self._needs_mul_brackets(base)):
            return self.raised(text, exponent)
        return f"{bracketed(text)}^{{{exponent}}}"

    def factor(self, value: sympy.Expr) -> str:
        text = self._print(value)
        return bracketed(text) if self._needs_mul_brackets(value) or text[0] == "-" else text

    def body(self, value: sympy.Expr) -> str:
        text = self._print(value)
        return bracketed(text) if value.is_Add or text[0] == "-" else text

    def against(self, integrand: sympy.Expr, variable: sympy.Symbol) -> tuple[sympy.Expr, Any]:
        """What stands before an integral's d, and what after it."""
        return integrand, variable

    def _print(self, node: Any, **options: Any) -> str:
        text = self.named(node) if isinstance(node, sympy.Basic) else None
        return str(super()._print(node, **options)) if text is None else text

    def _as_ordered_terms(self, total: sympy.Add, order: str | None = None) -> list[sympy.Expr]:
        return led_by_a_plus(super()._as_ordered_terms(total, order))

    def _needs_mul_brackets(self, expr: Any, first: bool = False, last: bool = False) -> bool:
        if isinstance(expr, self.operators + self.loose) and self.named(expr) is None:
            return not last or isinstance(expr, self.loose)
        return bool(super()._needs_mul_brackets(expr, first, last=True))

    def _print_Pow(self, expr: sympy.Pow) -> str:
        base, exponent = expr.args
        principal_root = base.is_negative and exponent.is_Rational and not exponent.is_Integer
        if exponent.is_Rational and (exponent < 0 or exponent.p == 1) and not principal_root:
            if exponent > 0:
                return str(super()._print_Pow(expr))
            below = base if exponent == -1 else sympy.Pow(base, -exponent, evaluate=False)
            return rf"\frac{{1}}{{{self._print(below)}}}"
        return self.power(base, self._print(exponent))

    def _print_Sum(self, expr: sympy.Expr) -> str:
        term, *inner, (index, low, high) = expr.args
        term = expr.func(term, *inner) if inner else term
        ends = self._print(low), self._print(high)
        is_product = isinstance(expr, sympy.Product)
        with self.binding(index) as letter:
            text = self.body(term)
            text = bracketed(self._print(term)) if is_product and term.is_Mul else text
        command = r"\prod" if is_product else r"\sum"
        return rf"{command}_{{{letter}={ends[0]}}}^{{{ends[1]}}} {text}"

    _print_Product = _print_Sum

    def _print_Integral(self, expr: sympy.Integral) -> str:
        if len(expr.args[-1]) != 3:
            return str(super()._print_Integral(expr))
        integrand, *inner, (variable, low, high) = expr.args
        integrand = expr.func(integrand, *inner) if inner else integrand
        ends = self._print(low), self._print(high)
        integrand, measure = self.against(integrand, variable)
        with self.binding(variable):
            text = rf"{self.body(integrand)} \, {self.differential}{self._print(measure)}"
        return rf"\int_{{{ends[0]}}}^{{{ends[1]}}} {text}"

    def _print_Limit(self, expr: sympy.Limit) -> str:
        value, variable, point, direction = expr.args
        arrows = {"+": r"\downarrow", "-": r"\uparrow"}
        arrow = r"\to" if point.is_infinite else arrows.get(str(direction), r"\to")
        target = self._print(point)
        with self.binding(variable) as letter:
            return rf"\lim_{{{letter} {arrow} {target}}} {self.body(value)}"

    def _print_Subs(self, subs: sympy.Subs) -> str:
        value, variables, points = subs.args
        value = sympy.Subs(value, variables[1:], points[1:]) if variables[1:] else value
        point = self._print(points[0])
        with self.binding(variables[0]) as letter:
            return rf"\left. {self._print(value)} \right|_{{{letter}={point}}}"

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        *inner, (variable, order) = expr.variable_count
        value = sympy.Derivative(expr.expr, *inner) if inner else expr.expr
        power = "" if order == 1 else f"^{{{self._print(order)}}}"
        letter = self._print(variable)
        return rf"\frac{{d{power}}}{{d {letter}{power}}} {self.body(value)}"

    def _print_ZeroMatrix(self, expr: sympy.ZeroMatrix) -> str:
        return r"\mathbf{0}"

    def _print_MatAdd(self, expr: sympy.MatAdd) -> str:
        first, *rest = map(self._print, led_by_a_plus(list(expr.args)))
        return first + "".join(f" {term}" if term[0] == "-" else f" + {term}" for term in rest)

    def _print_MatMul(self, expr: sympy.MatMul) -> str:
        number, matrices = expr.as_coeff_matrices()
        sign = "- " * all(x.could_extract_minus_sign() for x in sympy.Add.make_args(number))
        factors = [-number if sign else number, *matrices]
        return sign + " ".join(self.factor(factor) for factor in factors if factor != 1)

    def _print_MatPow(self, expr: sympy.MatPow) -> str:
        return self.power(expr.base, self._print(expr.exp))

    _print_Inverse = _print_MatPow

    def _print_Transpose(self, expr: sympy.Transpose) -> str:
        return self.power(expr.arg, self.transposed)

    def _print_KroneckerProduct(self, expr: sympy.KroneckerProduct) -> str:
        operands = (bracketed(self._print(x)) if x.is_Mul else self.factor(x) for x in expr.args)
        return r" \otimes ".join(operands)

    def _print_Determinant(self, expr: sympy.Determinant) -> str:
        return rf"\det{bracketed(self._print(expr.arg))}"
