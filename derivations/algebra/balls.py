"""Formulas in FLINT's ball arithmetic: rigorous enclosures, and fast many-digit functions.

A ball shows how many digits cancellation has left, so a value is redone with more where needed.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import flint
import mpmath
import numpy as np
import sympy

from symqueue.derivations.algebra.rational_fields import PreciseField
from symqueue.derivations.core.nodes import NoClosedForm

_GUARD_BITS = 30
_MOST_DOUBLINGS = 6
_ROOT_BOX = sympy.Rational(1, 10**6)
_CONSTANTS: dict[Any, Callable[[], Any]] = {
    sympy.pi: flint.acb.pi,
    sympy.E: lambda: flint.acb(1).exp(),
    sympy.I: lambda: flint.acb(0, 1),
}
_OPERATIONS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms),
    sympy.Mul: lambda *factors: math.prod(factors),
    sympy.Pow: operator.pow,
    sympy.Abs: lambda z: flint.acb(abs(z)),
    sympy.re: lambda z: flint.acb(z.real),
    sympy.im: lambda z: flint.acb(z.imag),
    sympy.factorial: lambda z: (z + 1).gamma(),
    sympy.uppergamma: lambda a, z: z.gamma_upper(a),
    sympy.lowergamma: lambda a, z: z.gamma_lower(a),
    sympy.expint: lambda a, z: z.expint(a),
    sympy.besseli: lambda a, z: z.bessel_i(a),
    sympy.besselj: lambda a, z: z.bessel_j(a),
    sympy.Ei: flint.acb.ei,
    **{
        getattr(sympy, name): getattr(flint.acb, name)
        for name in "exp log sin cos tan sinh cosh tanh atan gamma erf erfc zeta".split()  # noqa: SIM905
    },
}


def working_precision() -> AbstractContextManager[Any]:
    """FLINT at a little more than mpmath's present precision."""
    return flint.ctx.workprec(mpmath.mp.prec + _GUARD_BITS)  # type: ignore[no-any-return]


def to_ball(number: sympy.Expr) -> Any:
    if number.is_Rational:
        return flint.acb(flint.fmpq(number.p, number.q))
    with mpmath.workprec(flint.ctx.prec):
        return flint.acb(PreciseField().lift(number))


def real_balls(matrix: sympy.Matrix) -> Any:
    """An array of FLINT's real numbers."""
    return np.array([[to_ball(x).real for x in row] for row in matrix.tolist()])


def from_ball(ball: Any) -> sympy.Expr:
    """The midpoint."""
    parts = (mpmath.mpf(tuple(map(int, x.mid().man_exp()))) for x in (ball.real, ball.imag))
    value = mpmath.mpc(*parts)
    return PreciseField().lower(value if value.imag else value.real)


def root_balls(coefficients: Sequence[sympy.Expr]) -> list[Any]:
    """All roots, with multiplicity, from rational coefficients with the highest power first."""
    exact = [flint.fmpq(x.p, x.q) for x in map(sympy.Rational, reversed(coefficients))]
    return [ball for ball, times in flint.fmpq_poly(exact).complex_roots() for _ in range(times)]


def enclosure(number: sympy.Expr, bits: int) -> Any:
    """A complex ball that holds the number. Raises NoClosedForm for a function it does not know."""
    program = _Program(number, lambda node: node.func not in _OPERATIONS)
    with flint.ctx.workprec(bits):
        return program.run(list(map(_enclosed_leaf, program.leaves)))


def _enclosed_leaf(node: sympy.Expr) -> Any:
    if node.is_Rational:
        return to_ball(node)
    if node in _CONSTANTS:
        return _CONSTANTS[node]()
    if hasattr(node, "enclosure"):
        return node.enclosure()
    if isinstance(node, sympy.CRootOf):
        # The one of FLINT's isolated roots that lies in SymPy's isolating box.
        centre = node.eval_rational(_ROOT_BOX, _ROOT_BOX).as_real_imag()
        box = flint.acb(*(flint.arb(to_ball(x).real, 2 * float(_ROOT_BOX)) for x in centre))
        near = [ball for ball in root_balls(node.poly.all_coeffs()) if ball.overlaps(box)]
        if len(near) == 1:
            return near[0]
    raise NoClosedForm


class _Program:
    """A formula's operations in order, each shared part once. `run` takes balls for `leaves`."""

    def __init__(self, formula: sympy.Expr, is_leaf: Callable[[sympy.Expr], bool]) -> None:
        found: dict[sympy.Expr, bool] = {}

        def collect(node: sympy.Expr) -> None:
            if node not in found:
                if not (ends := is_leaf(node)) and node.func not in _OPERATIONS:
                    raise NoClosedForm
                for part in () if ends else node.args:
                    collect(part)
                found[node] = ends

        collect(formula)
        self.leaves, inner = ([x for x in found if found[x] == kind] for kind in (True, False))
        places = {x: n for n, x in enumerate([*self.leaves, *inner])}
        self.steps = [(_OPERATIONS[x.func], [places[y] for y in x.args]) for x in inner]

    def run(self, values: list[Any]) -> Any:
        for operation, operands in self.steps:
            values.append(operation(*[values[place] for place in operands]))
        return values[-1]


class BallFunction:
    """Raises NoClosedForm for a formula with other symbols, or with operations it does not know."""

    def __init__(self, formula: sympy.Expr, variable: sympy.Symbol) -> None:
        self._variable = variable
        self._program = _Program(
            formula, lambda x: bool(x == variable or x.is_number and x.is_finite)
        )
        self._at_precision: dict[int, list[Any]] = {}
        # The number of operands in one evaluation.
        self.size = 1 + sum(len(operands) for _, operands in self._program.steps)

    def __call__(self, at: Any) -> Any:
        """The value at the ball's midpoint, to mpmath's precision unless it cancels to nothing."""
        for doublings in range(_MOST_DOUBLINGS + 1):
            with flint.ctx.workprec(bits := flint.ctx.prec << doublings):
                if bits not in self._at_precision:
                    self._at_precision[bits] = [
                        None if x == self._variable else to_ball(x) for x in self._program.leaves
                    ]
                leaves = [at.mid() if x is None else x for x in self._at_precision[bits]]
                value = self._program.run(leaves)
            if value.rel_accuracy_bits() >= mpmath.mp.prec:
                break
        return value
