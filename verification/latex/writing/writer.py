"""Write an expression as LaTeX in an author's notation, such that it reads back the same."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager

import sympy
from sympy.printing.latex import LatexPrinter

from symqueue.verification.latex.builders import (
    KroneckerSum,
    MatrixIntegral,
    MatrixSum,
    Measure,
    Unsized,
)
from symqueue.verification.latex.parsing.notation import Notation, latex_of_name
from symqueue.verification.latex.syntax.items import spelling, walk
from symqueue.verification.latex.syntax.layout import lay_out
from symqueue.verification.latex.writing.names import Name, in_declared_terms, names, plain_name

# Marks the end of a name with which a longer pattern starts: a factor after it needs a \cdot.
_OPEN_ENDED = "\0"
_FACTOR_FOLLOWS = re.compile(
    _OPEN_ENDED + r" (?=[A-Za-z]|\\(?!cdot|right|[lgn]eq|otimes|text|to\b|wedge|vee|end)[A-Za-z])"
)
_GREEDY = (
    sympy.Sum,
    sympy.Product,
    sympy.Limit,
    sympy.Derivative,
    sympy.Subs,
    MatrixSum,
    sympy.KroneckerProduct,
    KroneckerSum,
)
_SPARE_LETTERS = ("k", "j", "i", "l", "m", "r", "u", "v", "y")


def write_latex(value: sympy.Basic, notation: Notation) -> str:
    known = names(notation)
    value = in_declared_terms(sympy.sympify(value, strict=True), notation, known)
    text = _Printer(notation, known, value).doprint(value)
    return _FACTOR_FOLLOWS.sub(r" \\cdot ", text).replace(_OPEN_ENDED, "")


def _bracketed(text: str) -> str:
    return rf"\left({text}\right)"


class _Printer(LatexPrinter):
    def __init__(self, notation: Notation, known: list[Name], whole: sympy.Basic) -> None:
        super().__init__({"mat_str": "pmatrix", "mat_delim": "", "ln_notation": True})
        self.notation, self.known = notation, known
        self.bound: dict[sympy.Basic, str] = {}
        self.taken = {"d", "e"} | {
            spelling([d.pattern.row[0].bare]) for d in notation if len(d.pattern.row) > 1
        }
        for symbol in whole.free_symbols:
            if isinstance(symbol, sympy.Symbol):
                self.taken.add(self._print(symbol).replace(_OPEN_ENDED, ""))

    def named(self, value: sympy.Basic | Unsized) -> str | None:
        if value in self.bound:
            return self.bound[value]
        for name in self.known:
            if (text := name.write(value, self._print)) is not None:
                row = name.pattern.row
                rivals = self.notation.starting_with(row[0])
                longer = any(len(rival.pattern.row) > len(row) for rival in rivals)
                return text + _OPEN_ENDED * longer
        return None

    def _print(self, expr: object, **settings: str) -> str:
        is_node = isinstance(expr, sympy.Basic) and not isinstance(expr, sympy.Add | sympy.Mul)
        text = self.named(expr) if is_node else None
        if text is None:
            return str(super()._print(expr, **settings))
        return _raised(text, settings["exp"]) if "exp" in settings else text

    def _as_ordered_terms(self, expr: sympy.Expr, order: str | None = None) -> list[sympy.Expr]:
        """A sum starts with a term that has no minus, if it has one."""
        terms = list(super()._as_ordered_terms(expr, order))
        first = next((n for n, x in enumerate(terms) if not x.could_extract_minus_sign()), 0)
        return [terms.pop(first), *terms]

    def is_greedy(self, value: sympy.Expr) -> bool:
        """Whether what follows `value` would be read as part of it."""
        return isinstance(value, _GREEDY) and self.named(value) is None

    def _needs_mul_brackets(
        self, expr: sympy.Expr, first: bool = False, last: bool = False
    ) -> bool:
        if self.is_greedy(expr):
            return not last or isinstance(expr, sympy.Subs | sympy.KroneckerProduct | KroneckerSum)
        return bool(super()._needs_mul_brackets(expr, first, last=True))

    def factor(self, value: sympy.Expr) -> str:
        text = self._print(value)
        return _bracketed(text) if self._needs_mul_brackets(value) or text[0] == "-" else text

    def body(self, value: sympy.Expr) -> str:
        text = self._print(value)
        return _bracketed(text) if value.is_Add or text[0] == "-" else text

    @contextmanager
    def binding(self, variable: sympy.Symbol) -> Iterator[str]:
        own = latex_of_name(plain_name(variable.name))
        numbered = (f"k_{{{i}}}" for i in itertools.count(1))
        choices = itertools.chain([own] if "mathit" not in own else [], _SPARE_LETTERS, numbered)
        in_use = self.taken.union(self.bound.values())
        outer = self.bound
        self.bound = outer | {variable: next(c for c in choices if c not in in_use)}
        yield self.bound[variable]
        self.bound = outer

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        """A symbol without a name in the notation must not look like one that has."""
        text = latex_of_name(plain_name(symbol.name))
        taken = self.notation.matches(lay_out(text), 0)
        return rf"\underline{{{text}}}" if taken else text

    _print_Dummy = _print_MatrixSymbol = _print_Symbol

    def _print_Pow(self, expr: sympy.Pow) -> str:
        base, exponent = expr.args
        principal_root = base.is_negative and exponent.is_Rational and not exponent.is_Integer
        if exponent.is_Rational and (exponent < 0 or exponent.p == 1) and not principal_root:
            if exponent > 0:
                return str(super()._print_Pow(expr))
            below = base if exponent == -1 else sympy.Pow(base, -exponent, evaluate=False)
            return rf"\frac{{1}}{{{self._print(below)}}}"
        return self.power(base, self._print(exponent))

    def power(self, base: sympy.Expr, exponent: str) -> str:
        text = self._print(base)
        simple = base.is_Symbol or (base.is_Integer and base >= 0) or base is sympy.pi
        simple = simple or self.named(base) is not None or isinstance(base, sympy.MatrixSymbol)
        return _raised(text, exponent) if simple else f"{_bracketed(text)}^{{{exponent}}}"

    def _print_ExpBase(self, expr: sympy.Expr, exp: str | None = None) -> str:
        exponent = self._print(expr.args[0])
        if self.notation.named("e"):
            return rf"\exp{_bracketed(exponent)}"
        return f"e^{{{exponent}}}"

    _print_MatrixExponential = _print_ExpBase

    def _print_Exp1(self, expr: sympy.Expr, exp: str | None = None) -> str:
        return r"\exp\left(1\right)" if self.notation.named("e") else "e"

    def _print_Pi(self, expr: sympy.Expr) -> str:
        declared = self.notation.starting_with(lay_out(r"\pi")[0])
        return r"\arccos\left(-1\right)" if declared else r"\pi"

    def _print_gamma(self, expr: sympy.Expr, exp: str | None = None) -> str:
        if self.notation.starting_with(lay_out(r"\Gamma")[0]):
            return _bracketed(self._print(expr.args[0] - 1)) + "!"
        return rf"\Gamma{_bracketed(self._print(expr.args[0]))}"

    def _print_factorial(self, expr: sympy.Expr, exp: str | None = None) -> str:
        value = expr.args[0]
        return (self._print(value) if value.is_Symbol else _bracketed(self._print(value))) + "!"

    def _print_Sum(self, expr: sympy.Expr) -> str:
        term, *inner, (index, low, high) = expr.args
        term = expr.func(term, *inner) if inner else term
        ends = self._print(low), self._print(high)
        is_product = isinstance(expr, sympy.Product)
        with self.binding(index) as letter:
            text = self.body(term)
            text = _bracketed(self._print(term)) if is_product and term.is_Mul else text
        command = r"\prod" if is_product else r"\sum"
        return rf"{command}_{{{letter}={ends[0]}}}^{{{ends[1]}}} {text}"

    _print_Product = _print_MatrixSum = _print_Sum

    def _print_Integral(self, expr: sympy.Integral | MatrixIntegral) -> str:
        if len(expr.args[-1]) != 3:
            return str(super()._print_Integral(expr))
        integrand, *inner, (variable, low, high) = expr.args
        integrand = expr.func(integrand, *inner) if inner else integrand
        ends = self._print(low), self._print(high)
        factors = integrand.args if integrand.is_Mul else (integrand,)
        measures = [f for f in factors if isinstance(f, Measure) and f.args[1] == variable]
        with self.binding(variable) as letter:
            against = self._print(measures[0].args[0]) if measures else letter
            text = self.body(
                integrand.xreplace({measures[0]: sympy.S.One}) if measures else integrand
            )
        d = r"\mathrm{d}" if self.notation.named("d") else "d"
        return rf"\int_{{{ends[0]}}}^{{{ends[1]}}} {text} \, {d}{against}"

    _print_MatrixIntegral = _print_Integral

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
        letter = self._print(variable).replace(_OPEN_ENDED, "")
        return rf"\frac{{d{power}}}{{d {letter}{power}}} {self.body(value)}"

    def _print_And(self, expr: sympy.And) -> str:
        # `or` binds less tightly than `and` and cannot be bracketed, so multiply it out.
        if expr.has(sympy.Or):
            return self._print(sympy.to_dnf(expr))
        return r" \text{ and } ".join(map(self._print, sympy.ordered(expr.args)))

    def _print_Or(self, expr: sympy.Or) -> str:
        return r" \text{ or } ".join(map(self._print, sympy.ordered(expr.args)))

    def _print_Identity(self, expr: sympy.Identity) -> str:
        return self.named(Unsized.IDENTITY) or "I"

    def _print_OneMatrix(self, expr: sympy.OneMatrix) -> str:
        column = self.named(Unsized.ONES) or r"\mathbf{1}"
        row = self.named(Unsized.ONES_ROW) or _raised(column, r"\top")
        return " ".join([column] * (expr.rows != 1) + [row] * (expr.cols != 1)) or "1"

    def _print_ZeroMatrix(self, expr: sympy.ZeroMatrix) -> str:
        return r"\mathbf{0}"

    def _print_MatAdd(self, expr: sympy.MatAdd) -> str:
        first, *rest = map(self._print, expr.args)
        return first + "".join(f" {term}" if term[0] == "-" else f" + {term}" for term in rest)

    def _print_MatMul(self, expr: sympy.MatMul) -> str:
        number, matrices = expr.as_coeff_matrices()
        sign = "- " if number.could_extract_minus_sign() else ""
        factors = [-number if sign else number, *matrices]
        return sign + " ".join(self.factor(factor) for factor in factors if factor != 1)

    def _print_MatPow(self, expr: sympy.MatPow) -> str:
        return self.power(expr.base, self._print(expr.exp))

    _print_Inverse = _print_MatPow

    def _print_Transpose(self, expr: sympy.Transpose) -> str:
        return self.power(expr.arg, r"\top")

    def _print_KroneckerProduct(self, expr: sympy.KroneckerProduct) -> str:
        return r" \otimes ".join(map(self.factor, expr.args))

    def _print_KroneckerSum(self, expr: sympy.MatrixExpr) -> str:
        return r" \oplus ".join(map(self.factor, expr.args))

    def _print_Trace(self, expr: sympy.Trace) -> str:
        if expr.arg.shape != (1, 1):
            return str(super()._print_Trace(expr))
        return rf"\left[{self._print(expr.arg)}\right]"

    def _print_Determinant(self, expr: sympy.Determinant) -> str:
        return rf"\det{_bracketed(self._print(expr.arg))}"


def _raised(name: str, exponent: str) -> str:
    """A name with an exponent, in brackets unless it is one letter or ends in its own."""
    text = name.replace(_OPEN_ENDED, "")
    row = lay_out(text)
    closed = len(row) == 1 or row[-1].kind == "fence" or all(item.is_digit for item in walk(row))
    return f"{text if closed and not row[-1].sup else _bracketed(text)}^{{{exponent}}}"
