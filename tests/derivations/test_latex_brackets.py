"""Printed LaTeX has the brackets that its meaning needs."""

import pytest
import sympy

from symqueue.derivations.primitives.matrix_powers import PowerSum
from symqueue.derivations.printing.math_printer import to_latex

a, n = sympy.symbols("a n", positive=True, integer=True)
A, B = (sympy.MatrixSymbol(name, n, n) for name in "AB")
u, v = sympy.MatrixSymbol("u", 1, n), sympy.MatrixSymbol("v", n, 1)
entry = sympy.matrices.expressions.matexpr.MatrixElement


@pytest.mark.parametrize(
    ("value", "latex"),
    [
        (entry(u * A * v, 0, 0) ** 2, "(u A v)^{2}"),
        (a * entry(u * A * v + u * v, 0, 0), "a (u v + u A v)"),
        (entry(v, a, 0) ** 2, "v_{a}^{2}"),
        (PowerSum(A, B, n) * v, r"(\sum_{r=0}^{n - 1} {A}^{r}) v"),
        (PowerSum(A * B, B, n), r"\sum_{r=0}^{n - 1} {(A B)}^{r}"),
        (sympy.HadamardProduct(A, B) * v, r"(A \circ B) v"),
        (sympy.KroneckerProduct(A * B, A), r"((A B) \otimes A)"),
        (sympy.MatAdd(-A, (1 - a) * B), "(1 - a) B - A"),
    ],
)
def test_brackets(value, latex):
    assert to_latex(value).replace(r"\left", "").replace(r"\right", "") == latex
