"""Short forms of rational functions of one root of a known polynomial."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import sympy
from sympy import Expr

from symqueue.derivations.algebra.rational_fields import Ratio, RationalField

Coefficients = list[Ratio]  # from the constant up, with no zero at the end


def shortest_form(expression: Expr, root: sympy.Symbol, polynomial: Sequence[Expr]) -> Expr:
    """The quotient with the fewest terms that is equal wherever `root` is a root.

    `polynomial` is irreducible, and lists its coefficients from the highest power down. Each step
    of Euclid's algorithm trades one degree of the numerator for one of the denominator.
    """
    if not expression.has(root):
        return expression
    field = RationalField([expression, root, *polynomial])
    given, position = field.lift(expression), field.variables.index(root)
    modulus = [field.lift(x) for x in reversed(polynomial)]

    def split(terms: object) -> Coefficients:
        return _divided(field.by_powers(terms, position), modulus)[1]

    def joined(terms: Coefficients) -> Ratio:
        return sum((x * field.lift(root) ** k for k, x in enumerate(terms)), field.zero)

    *_, ([unit], inverse) = _remainders(modulus, split(given.denominator), field)
    reduced = _divided(_product(split(given.numerator), inverse, field), modulus)[1]
    forms = [
        joined(top) / joined(bottom) / unit for top, bottom in _remainders(modulus, reduced, field)
    ]
    if not forms:
        return sympy.S.Zero
    return field.lower(min(*forms, given, key=lambda x: len(x.numerator) + len(x.denominator)))


def _remainders(
    modulus: Coefficients, value: Coefficients, field: RationalField
) -> Iterator[tuple[Coefficients, Coefficients]]:
    """Pairs r, t with r = t * value modulo the modulus, as the degree of r falls."""
    factors: tuple[Coefficients, Coefficients] = [], [field.one]
    previous = modulus
    while value:
        yield value, factors[1]
        quotient, rest = _divided(previous, value)
        step = _product(quotient, factors[1], field)
        earlier = factors[0] + [field.zero] * (len(step) - len(factors[0]))
        factors = factors[1], [x - y for x, y in zip(earlier, step, strict=True)]
        previous, value = value, rest


def _divided(top: Coefficients, bottom: Coefficients) -> tuple[Coefficients, Coefficients]:
    quotient: Coefficients = []
    rest = list(top)
    while len(rest) >= len(bottom):
        quotient.insert(0, rest.pop() / bottom[-1])
        for k, x in enumerate(bottom[:-1], len(rest) - len(bottom) + 1):
            rest[k] -= quotient[0] * x
    while rest and not rest[-1]:
        rest.pop()
    return quotient, rest


def _product(left: Coefficients, right: Coefficients, field: RationalField) -> Coefficients:
    terms = [field.zero] * (len(left) + len(right) - 1)
    for i, x in enumerate(left):
        for j, y in enumerate(right):
            terms[i + j] += x * y
    return terms
