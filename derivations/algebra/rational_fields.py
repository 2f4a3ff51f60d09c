"""Fast arithmetic under SymPy: rational functions on FLINT's sparse polynomials, or mpmath.

Whatever is not a sum, product or integer power, such as exp(-mu*d), counts as one more variable. A
result that is zero here is therefore zero; a nonzero one may still hide a zero.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import cmp_to_key
from typing import Any

import flint
import mpmath
import sympy

from symqueue.derivations.core import limits
from symqueue.derivations.core.shared_parts import is_finite
from symqueue.derivations.core.work import charge, too_large

_LARGEST_SHARED_POWER = 64
_LARGEST_FACTORED = 2_000
_MANY_TERMS, _HIGH_DEGREE = 500, 30
_SYMPY_ORDER = cmp_to_key(sympy.Basic.compare)


class Ratio:
    """A quotient of integer polynomials in lowest terms."""

    __slots__ = ("denominator", "field", "numerator")

    def __init__(self, field: RationalField, numerator: Any, denominator: Any) -> None:
        if denominator.is_zero():
            raise ZeroDivisionError
        self.field = field
        if denominator.is_one():
            self.numerator, self.denominator = numerator, denominator
            return
        common = numerator.gcd(denominator)
        if denominator.leading_coefficient() < 0:
            common = -common
        self.numerator, self.denominator = numerator / common, denominator / common

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __neg__(self) -> Ratio:
        return Ratio(self.field, -self.numerator, self.denominator)

    def __add__(self, other: Ratio) -> Ratio:
        if not (self and other):
            return self or other
        times = self.field.times
        common = self.denominator.gcd(other.denominator)
        left, right = other.denominator / common, self.denominator / common
        numerator = times(self.numerator, left) + times(other.numerator, right)
        return Ratio(self.field, numerator, times(self.denominator, left))

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio) -> Ratio:
        return self._scaled(other.numerator, other.denominator)

    def __truediv__(self, other: Ratio) -> Ratio:
        return self._scaled(other.denominator, other.numerator)

    def __pow__(self, exponent: int) -> Ratio:
        if exponent < 0:
            return self.field.one / self**-exponent
        if len(self.numerator) == len(self.denominator) == 1 and exponent <= _LARGEST_SHARED_POWER:
            return Ratio(self.field, self.numerator**exponent, self.denominator**exponent)
        if exponent < 2:
            return self if exponent else self.field.one
        half = self ** (exponent // 2)
        return half * half * self ** (exponent % 2)

    def _scaled(self, top: Any, bottom: Any) -> Ratio:
        times = self.field.times
        return Ratio(self.field, times(self.numerator, top), times(self.denominator, bottom))


class RationalField:
    """Rational functions of the variables that some expressions hold."""

    def __init__(self, expressions: Iterable[sympy.Expr]) -> None:
        found: dict[sympy.Expr, None] = {}
        seen: set[sympy.Expr] = set()
        for expression in expressions:
            _collect_variables(expression, found, seen)
        self.variables = sorted(found, key=sympy.default_sort_key)
        self.ring = flint.fmpz_mpoly_ctx.get(("x", max(len(self.variables), 1)), "lex")
        self._unit = self.ring.constant(1)
        self.zero, self.one = self._constant(0, 1), self._constant(1, 1)
        self._has_only_symbols = all(x.is_Symbol and x.is_commutative for x in self.variables)
        self._factors: dict[Any, tuple[Any, list[tuple[Any, int]]]] = {}
        self._expanded: dict[Any, sympy.Expr] = {}
        pairs = zip(self.variables, self.ring.gens(), strict=False)
        self._lifted = {symbol: Ratio(self, x, self._unit) for symbol, x in pairs}

    def times(self, left: Any, right: Any) -> Any:
        """A product of polynomials, counted against the limit on symbolic work."""
        terms = len(left) + len(right)
        if terms > 2 * limits.TERMS:
            raise too_large()
        # Cancelling the product costs more than making it, and grows faster with the coefficients.
        words = 1 + int(left.leading_coefficient()).bit_length() / 64
        words += int(right.leading_coefficient()).bit_length() / 64
        charge(4 + (len(left) * len(right) / 300 + terms / 3) * words)
        return left * right

    def lift(self, expression: sympy.Expr) -> Ratio:
        if expression not in self._lifted:
            self._lifted[expression] = self._built(expression)
        return self._lifted[expression]

    def adopt(self, polynomial: Any, other: RationalField) -> Ratio:
        """A polynomial of another field, whose variables are all among these."""
        if other.variables != self.variables:
            images = [self.lift(x).numerator for x in other.variables] or [self._unit]
            polynomial = polynomial.compose(*images, ctx=self.ring)
        return Ratio(self, polynomial, self._unit)

    def by_powers(self, polynomial: Any, position: int) -> list[Ratio]:
        """The coefficients of the powers of one variable, from the constant up."""
        parts: list[dict[Any, Any]] = [{} for _ in range(polynomial.degrees()[position] + 1)]
        for powers, coefficient in polynomial.terms():
            parts[powers[position]][(*powers[:position], 0, *powers[position + 1 :])] = coefficient
        return [Ratio(self, self.ring.from_dict(part), self._unit) for part in parts]

    def lower(self, ratio: Ratio) -> sympy.Expr:
        """The factored SymPy expression."""
        if not ratio:
            return sympy.S.Zero
        if ratio.numerator.is_constant() and ratio.denominator.is_constant():
            ends = ratio.numerator, ratio.denominator
            return sympy.Rational(*(int(x.leading_coefficient()) for x in ends))
        coefficient, factors = sympy.S.One, []
        for polynomial, sign in ((ratio.numerator, 1), (ratio.denominator, -1)):
            content, parts = self._factored(polynomial)
            coefficient *= sympy.Integer(int(content)) ** sign
            factors += [self.expanded(part) ** (sign * int(power)) for part, power in parts]
        return sympy.Mul(coefficient, *factors)

    def expanded(self, polynomial: Any) -> sympy.Expr:
        terms = tuple((tuple(map(int, x)), int(y)) for x, y in polynomial.terms())
        if terms not in self._expanded:
            charge(100 * len(terms))
            self._expanded[terms] = self._joined(sympy.Add, [self._term(*x) for x in terms])
        return self._expanded[terms]

    def _term(self, powers: tuple[int, ...], coefficient: int) -> sympy.Expr:
        factors = [sympy.Pow(x, n) for x, n in zip(self.variables, powers, strict=False) if n]
        return self._joined(sympy.Mul, [sympy.Integer(coefficient)] * (coefficient != 1) + factors)

    def _joined(self, operation: Any, parts: list[sympy.Expr]) -> sympy.Expr:
        """Unlike terms in symbols need only be put in SymPy's order, which is much faster."""
        if not self._has_only_symbols:
            return operation(*parts)
        rest = sorted((x for x in parts if not x.is_Number), key=_SYMPY_ORDER)
        return operation._from_args([*(x for x in parts if x.is_Number), *rest], True)

    def _factored(self, polynomial: Any) -> tuple[Any, list[tuple[Any, int]]]:
        if len(polynomial) > _LARGEST_FACTORED or polynomial.total_degree() > _LARGEST_FACTORED:
            return 1, [(polynomial, 1)]
        # Factoring cannot be interrupted, and may take minutes where both of these are large.
        if len(polynomial) > _MANY_TERMS and polynomial.total_degree() > _HIGH_DEGREE:
            return 1, [(polynomial, 1)]
        terms = polynomial.to_dict()
        key = tuple(terms.items())
        if key not in self._factors:
            # Over the integers, python-flint 0.9 overflows sorting factors with big coefficients.
            rationals = flint.fmpq_mpoly_ctx.get(self.ring.names(), "lex")
            self._factors[key] = _factor_scaled(rationals, terms)
        return self._factors[key]

    def _constant(self, numerator: int, denominator: int) -> Ratio:
        return Ratio(self, self.ring.constant(numerator), self.ring.constant(denominator))

    def _built(self, expression: sympy.Expr) -> Ratio:
        if expression.is_Rational or expression.is_Float:
            number = sympy.Rational(expression)
            return self._constant(number.p, number.q)
        if expression.is_Add:
            return sum(map(self.lift, expression.args), self.zero)
        product = self.one
        for base, exponent in _factors(expression):
            product *= self.lift(base) ** exponent
        return product


class PreciseField:
    """mpmath numbers at the working precision, behind the same interface."""

    zero, one = mpmath.mpf(0), mpmath.mpf(1)

    def lift(self, number: sympy.Expr) -> Any:
        return number._to_mpmath(mpmath.mp.prec, allow_ints=False)

    def lower(self, number: Any) -> sympy.Expr:
        return sympy.Expr._from_mpmath(mpmath.mpmathify(number), mpmath.mp.prec)


Field = RationalField | PreciseField


def field_of(expressions: Iterable[sympy.Expr], digits: int | None = None) -> Field:
    values = list(expressions)
    if digits and all(value.is_number for value in values):
        return PreciseField()
    return RationalField(values)


def tidy(expression: sympy.Expr) -> sympy.Expr:
    """The expression over one denominator, cancelled and factored."""
    if expression.is_Atom or not is_finite(expression):
        return expression
    field = RationalField([expression])
    try:
        return field.lower(field.lift(expression))
    except ZeroDivisionError:
        return sympy.zoo


def _factor_scaled(ring: Any, terms: dict[Any, Any]) -> tuple[Any, list[tuple[Any, int]]]:
    """A homogeneous polynomial factors faster with its last variable scaled to 1."""
    spare, *other_degrees = {int(sum(powers)) for powers in terms}
    if other_degrees:
        content, parts = ring.from_dict(terms).factor()
        return content, parts
    content, scaled = ring.from_dict({(*x[:-1], 0): y for x, y in terms.items()}).factor()
    parts = []
    for part, power in scaled:
        degree = int(part.total_degree())
        restored = {(*x[:-1], degree - sum(x)): y for x, y in part.terms()}
        parts.append((ring.from_dict(restored), power))
        spare -= degree * power
    return content, parts + [(ring.gens()[-1], spare)] * bool(spare)


def _collect_variables(node: sympy.Expr, found: dict[Any, None], seen: set[Any]) -> None:
    if node in seen or node.is_Rational or node.is_Float:
        return
    seen.add(node)
    for part in node.args if node.is_Add else (base for base, _ in _factors(node)):
        if part == node:
            found[node] = None
        else:
            _collect_variables(part, found, seen)


def _factors(node: sympy.Expr) -> list[tuple[sympy.Expr, int]]:
    """Bases and integer exponents whose product is the node: x**(2*k + 1) is (x**k)**2 * x."""
    if node.is_Mul:
        return [(factor, 1) for factor in node.args]
    if not (node.is_Pow or isinstance(node, sympy.exp)):
        return [(node, 1)]
    base, exponent = node.as_base_exp()
    if exponent.is_Integer and base is not sympy.E:
        return [(base, int(exponent))] if abs(exponent) <= limits.EXPONENT else [(node, 1)]
    if base.is_zero is not False and not base.is_Add and not base.is_Mul:
        return [(node, 1)]  # 0**(k - 1) is not 0**k / 0
    parts = []
    for term in sympy.Add.make_args(exponent):
        multiple, rest = term.as_coeff_Mul()
        if not multiple.is_Integer or abs(multiple) > _LARGEST_SHARED_POWER:
            multiple, rest = sympy.S.One, term
        elif base is sympy.E:
            multiple, rest = -multiple, -rest  # transforms are written in exp(-x)
        parts.append((base**rest, int(multiple)))
    # SymPy may rewrite a power that is split off; such a node stays whole.
    is_stable = all(part == base or part.as_base_exp()[0] == base for part, _ in parts)
    return parts if is_stable else [(node, 1)]
