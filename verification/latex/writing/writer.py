"""Write an expression as LaTeX in an author's notation, such that it reads back the same."""

import itertools
import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import sympy

from symqueue.derivations.printing.latex_printer import FormulaPrinter, bracketed
from symqueue.verification.latex.builders import KroneckerSum, MatrixSum, Measure, Unsized
from symqueue.verification.latex.parsing.notation import Notation, latex_of_name
from symqueue.verification.latex.syntax.items import spelling, walk
from symqueue.verification.latex.syntax.layout import lay_out
from symqueue.verification.latex.writing.names import Name, in_declared_terms, names, plain_name

# Marks the end of a name with which a longer pattern starts: a factor after it needs a \cdot.
_OPEN_ENDED = "\0"
_FACTOR_FOLLOWS = re.compile(
    _OPEN_ENDED + r" (?=[A-Za-z]|\\(?!cdot|right|[lgn]eq|otimes|text|to\b|wedge|vee|end)[A-Za-z])"
)
_SPARE_LETTERS = ("k", "j", "i", "l", "m", "r", "u", "v", "y")


def write_latex(value: sympy.Basic, notation: Notation) -> str:
    known = names(notation)
    value = in_declared_terms(sympy.sympify(value, strict=True), notation, known)
    text = _AuthorsNotation(notation, known, value).doprint(value)
    return _FACTOR_FOLLOWS.sub(r" \\cdot ", text).replace(_OPEN_ENDED, "")


class _AuthorsNotation(FormulaPrinter):
    transposed = r"\top"
    operators = (*FormulaPrinter.operators, MatrixSum)
    loose = (*FormulaPrinter.loose, sympy.KroneckerProduct, KroneckerSum)

    def __init__(self, notation: Notation, known: list[Name], whole: sympy.Basic) -> None:
        super().__init__("pmatrix", ln_notation=True)
        self.differential = r"\mathrm{d}" if notation.named("d") else "d"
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
        for name in () if isinstance(value, sympy.Add | sympy.Mul) else self.known:
            if (text := name.write(value, self._print)) is not None:
                row = name.pattern.row
                rivals = self.notation.starting_with(row[0])
                longer = any(len(rival.pattern.row) > len(row) for rival in rivals)
                return text + _OPEN_ENDED * longer
        return None

    def raised(self, name: str, exponent: str) -> str:
        text = name.replace(_OPEN_ENDED, "")
        row = lay_out(text)
        closed = len(row) == 1 or row[-1].kind == "fence" or all(x.is_digit for x in walk(row))
        return f"{text if closed and not row[-1].sup else bracketed(text)}^{{{exponent}}}"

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

    def _print_ExpBase(self, expr: sympy.Expr) -> str:
        exponent = self._print(expr.args[0])
        if self.notation.named("e"):
            return rf"\exp{bracketed(exponent)}"
        return f"e^{{{exponent}}}"

    _print_MatrixExponential = _print_ExpBase

    def _print_Exp1(self, expr: sympy.Expr) -> str:
        return r"\exp\left(1\right)" if self.notation.named("e") else "e"

    def _print_Pi(self, expr: sympy.Expr) -> str:
        declared = self.notation.starting_with(lay_out(r"\pi")[0])
        return r"\arccos\left(-1\right)" if declared else r"\pi"

    def _print_gamma(self, expr: sympy.Expr) -> str:
        if self.notation.starting_with(lay_out(r"\Gamma")[0]):
            return bracketed(self._print(expr.args[0] - 1)) + "!"
        return rf"\Gamma{bracketed(self._print(expr.args[0]))}"

    def against(self, integrand: sympy.Expr, variable: sympy.Symbol) -> tuple[sympy.Expr, Any]:
        for factor in integrand.args if integrand.is_Mul else (integrand,):
            if isinstance(factor, Measure) and factor.args[1] == variable:
                return integrand.xreplace({factor: sympy.S.One}), factor.args[0]
        return integrand, variable

    _print_MatrixSum = FormulaPrinter._print_Sum
    _print_MatrixIntegral = FormulaPrinter._print_Integral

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
        row = self.named(Unsized.ONES_ROW) or self.raised(column, r"\top")
        return " ".join([column] * (expr.rows != 1) + [row] * (expr.cols != 1)) or "1"

    def _print_KroneckerSum(self, expr: sympy.MatrixExpr) -> str:
        return r" \oplus ".join(map(self.factor, expr.args))

    def _print_Trace(self, expr: sympy.Trace) -> str:
        if expr.arg.shape != (1, 1):
            return str(super()._print_Trace(expr))
        return rf"\left[{self._print(expr.arg)}\right]"
