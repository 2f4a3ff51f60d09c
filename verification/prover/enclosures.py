"""Rigorous enclosures of exact numbers, in FLINT's ball arithmetic."""

from __future__ import annotations

from collections.abc import Callable
from functools import reduce
from typing import Any

import flint
import sympy

from symqueue.derivations.algebra.named_roots import RootBySize
from symqueue.derivations.core.nodes import NoClosedForm

_FUNCTIONS: dict[Any, Callable[..., Any]] = {
    sympy.Add: lambda *terms: sum(terms[1:], terms[0]),
    sympy.Mul: lambda *factors: reduce(lambda a, b: a * b, factors),
    sympy.Abs: lambda z: flint.acb(abs(z)),
    sympy.re: lambda z: flint.acb(z.real),
    sympy.im: lambda z: flint.acb(z.imag),
    sympy.factorial: lambda z: (z + 1).gamma(),
    sympy.uppergamma: lambda a, z: z.gamma_upper(a),
    sympy.lowergamma: lambda a, z: z.gamma_lower(a),
    sympy.expint: lambda a, z: z.expint(a),
    sympy.besseli: lambda a, z: z.bessel_i(a),
    sympy.besselj: lambda a, z: z.bessel_j(a),
    sympy.Ei: lambda z: z.ei(),
    **{
        getattr(sympy, name): getattr(flint.acb, name)
        for name in "exp log sin cos tan sinh cosh tanh atan gamma erf erfc zeta".split()  # noqa: SIM905
    },
}


def enclosure(number: sympy.Expr, bits: int) -> Any:
    """A complex ball that holds the number. Raises NoClosedForm for a function it does not know."""
    before, flint.ctx.prec = flint.ctx.prec, bits
    try:
        return _ball(number, {})
    finally:
        flint.ctx.prec = before


def _ball(node: sympy.Expr, seen: dict[sympy.Expr, Any]) -> Any:
    if node not in seen:
        seen[node] = _computed(node, seen)
    return seen[node]


def _computed(node: sympy.Expr, seen: dict[sympy.Expr, Any]) -> Any:
    if node.is_Rational:
        return flint.acb(flint.fmpq(node.p, node.q))
    if node in (sympy.pi, sympy.E, sympy.I):
        return {sympy.pi: flint.acb.pi(), sympy.E: flint.acb(1).exp()}.get(node, flint.acb(0, 1))
    if isinstance(node, sympy.CRootOf):
        return _root(node)
    if isinstance(node, RootBySize):
        return node.enclosure()
    if node.is_Pow:
        exponent = int(node.exp) if node.exp.is_Integer else _ball(node.exp, seen)
        return _ball(node.base, seen) ** exponent
    if node.func not in _FUNCTIONS:
        raise NoClosedForm
    return _FUNCTIONS[node.func](*(_ball(part, seen) for part in node.args))


def _root(root: sympy.CRootOf) -> Any:
    """The one of FLINT's isolated roots that lies in SymPy's isolating box."""
    coefficients = [flint.fmpq(x.p, x.q) for x in reversed(root.poly.all_coeffs())]
    width = sympy.Rational(1, 10**6)
    centre = root.eval_rational(width, width).as_real_imag()
    box = flint.acb(*(flint.arb(flint.fmpq(x.p, x.q), 2e-6) for x in centre))
    near = [ball for ball, _ in flint.fmpq_poly(coefficients).complex_roots() if ball.overlaps(box)]
    if len(near) != 1:
        raise NoClosedForm
    return near[0]
