"""The exact solution of C0 + C1 X + C2 X^2 = 0 whose eigenvalues are nearest zero.

The determinant of C(z) = C0 + C1 z + C2 z^2 is factored, and each factor's roots are split at the
unit circle. If C(z) v(z) vanishes modulo a power of a factor, then X v(z) = z v(z) modulo the part
of it that lies inside. That gives linear equations for X, also where roots are repeated.

No root of a stable or discounted chain crosses the circle as its rates change, so the split is
read off at sample values of the symbols. Samples that disagree mean that there is no one formula.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import mpmath
import numpy as np
import sympy

from symqueue.derivations.algebra import linear_algebra as linear
from symqueue.derivations.algebra.named_roots import named_root, numeric_roots
from symqueue.derivations.algebra.rational_fields import PreciseField, RationalField, tidy
from symqueue.derivations.core.nodes import NoClosedForm

Point = dict[sympy.Symbol, sympy.Expr]
_SAMPLE_DIGITS = 120
_Z = sympy.Dummy("z")


@dataclass(frozen=True)
class Factor:
    """An irreducible factor of the determinant, and how many of its roots belong to X."""

    coefficients: tuple[sympy.Expr, ...]  # from the highest power down
    multiplicity: int
    inside: int
    sign: int  # see named_root

    @property
    def is_split(self) -> bool:
        return 0 < self.inside < len(self.coefficients) - 1

    def roots(self) -> list[sympy.Expr]:
        return [named_root(k + 1, self.coefficients, self.sign) for k in range(self.inside)]


def split_determinant(blocks: Sequence[sympy.Matrix], samples: Sequence[Point]) -> list[Factor]:
    """The factors that hold an eigenvalue of X."""
    factors = determinant_factors(blocks[0] + _Z * blocks[1] + _Z**2 * blocks[2], _Z)
    with mpmath.workdps(_SAMPLE_DIGITS):
        splits = {_inside_counts(factors, blocks[0].rows, point) for point in samples}
    if len(splits) != 1:
        raise NoClosedForm
    return [
        Factor(coefficients, times, count, _sign(coefficients, samples) if count == 1 else 0)
        for (coefficients, times), count in zip(factors, splits.pop(), strict=True)
        if count
    ]


def determinant_factors(matrix: sympy.Matrix, z: sympy.Symbol) -> list[tuple[Any, int]]:
    """The coefficients in z, from the highest power down, and the multiplicity of each factor."""
    factors = []
    for power in (x for x in sympy.Mul.make_args(linear.determinant(matrix)) if x.has(z)):
        base, times = power.as_base_exp()
        coefficients = sympy.Poly(base, z).all_coeffs()
        sign = -1 if coefficients[0].could_extract_minus_sign() else 1
        factors.append((tuple(tidy(sign * x) for x in coefficients), int(times)))
    return factors


def _inside_counts(factors: list[Any], size: int, point: Point) -> tuple[int, ...]:
    roots = sorted(
        (abs(root), position)
        for position, (coefficients, times) in enumerate(factors)
        for root in numeric_roots([x.xreplace(point) for x in coefficients]) * times
    )
    owners = [position for _, position in roots[:size]]
    counts = [divmod(owners.count(position), times) for position, (_, times) in enumerate(factors)]
    if len(owners) < size or any(rest for _, rest in counts):
        raise NoClosedForm
    return tuple(count for count, _ in counts)


def _sign(coefficients: Sequence[sympy.Expr], samples: Sequence[Point]) -> int:
    """The middle coefficient's sign, if a complex discount cannot cross the square root's cut."""
    if len(coefficients) != 3:
        return 0
    a, b, c = coefficients
    complex_symbols = [x for x in sympy.Tuple(a, b, c).free_symbols if not x.is_real]
    if any((a * c).has(x) or sympy.degree(b, x) > 1 for x in complex_symbols):
        return 0
    signs = {int(sympy.sign(b.xreplace(point))) for point in samples}
    return signs.pop() if len(signs) == 1 else 0


def smallest_solution(
    blocks: Sequence[sympy.Matrix], factors: Sequence[Factor], sample: Point
) -> tuple[sympy.Matrix, Point]:
    """X in symbols that stand for roots, and the root that each stands for."""
    unknowns = [[sympy.Dummy() for _ in range(x.inside * x.is_split)] for x in factors]
    roots = {
        symbol: root
        for factor, symbols in zip(factors, unknowns, strict=True)
        for symbol, root in zip(symbols, factor.roots(), strict=False)
    }
    pairs = (
        pair
        for factor, symbols in zip(factors, unknowns, strict=True)
        for pair in _vectors_and_images(blocks, factor, symbols)
    )
    with mpmath.workdps(_SAMPLE_DIGITS):
        values = {x: root.xreplace(sample).evalf(_SAMPLE_DIGITS) for x, root in roots.items()}
        vectors, images = zip(*_independent(pairs, {**sample, **values}), strict=True)
    if len(vectors) != blocks[0].rows:
        raise NoClosedForm
    return linear.solve(sympy.Matrix(vectors), sympy.Matrix(images)).T, roots


def _vectors_and_images(
    blocks: Sequence[sympy.Matrix], factor: Factor, roots: list[sympy.Symbol]
) -> Iterator[tuple[list[sympy.Expr], list[sympy.Expr]]]:
    """Pairs v, X v: the coefficients of v(z) and z v(z), modulo the factor's inside part."""
    whole = sympy.Poly(factor.coefficients, _Z)
    inside = sympy.Poly(sympy.Mul(*(_Z - x for x in roots)), _Z) if roots else whole
    moduli = [(x**factor.multiplicity).all_coeffs() for x in (whole, inside)]
    field = RationalField([*(x for block in blocks for x in block.values()), *moduli[0], *roots])
    lift = np.vectorize(field.lift, otypes=[object])
    degree, size = len(moduli[0]) - 1, blocks[0].rows
    powers, reduced = (_powers_modulo(field, lift(x), degree + 2) for x in moduli)
    system = sum(
        (np.kron(powers[k : k + degree].T, lift(blocks[k].tolist())) for k in (1, 2)),
        np.kron(powers[:degree].T, lift(blocks[0].tolist())),
    )
    rows = [{j: x for j, x in enumerate(row) if x} for row in system]
    for solution in linear.null_space(field, rows, len(rows)):
        terms = np.reshape(solution, (degree, size))
        for pair in zip(reduced[:degree].T @ terms, reduced[1:-1].T @ terms, strict=True):
            vector, image = ([field.lower(x) for x in side] for side in pair)
            yield vector, image
        # One solution tells all about a simple factor, and the first has the lowest degree.
        if factor.multiplicity == 1:
            return


def _powers_modulo(field: RationalField, modulus: Any, count: int) -> Any:
    """Row k holds the coefficients of z^k modulo a polynomial, from the constant up."""
    top = [-x / modulus[0] for x in modulus[:0:-1]]
    rows = [[field.one] + [field.zero] * (len(top) - 1)]
    while len(rows) < count:
        *shifted, highest = field.zero, *rows[-1]
        rows.append([x + highest * y for x, y in zip(shifted, top, strict=True)])
    return np.array(rows, dtype=object)


def _independent(pairs: Iterator[Any], values: Point) -> Iterator[Any]:
    """The first pairs whose vectors are independent at these values."""
    basis: list[Any] = []
    for pair in pairs:
        vector = mpmath.matrix([PreciseField().lift(x.xreplace(values)) for x in pair[0]])
        noise = mpmath.sqrt(mpmath.eps) * max(mpmath.norm(vector), 1)
        for unit in basis:
            vector -= unit * (unit.H * vector)[0]
        if mpmath.norm(vector) > noise:
            basis.append(vector / mpmath.norm(vector))
            yield pair
        if len(basis) == len(vector):
            return
