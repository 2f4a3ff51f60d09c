"""Partial fractions, and the sums of residues that invert a rational transform."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import sympy
from sympy import Expr

from symqueue.derivations.algebra.rational_fields import PreciseField, tidy
from symqueue.derivations.core.nodes import NoClosedForm

_HIGHEST_EXPANDED_POWER = 20
_HIGHEST_NAMED_POLE = 12
_SHORT_SERIES = 4  # for more terms, it pays to expand a polynomial before differentiating

# Each pole with the weights of its powers, the highest first.
Fractions = list[tuple[Expr, list[Any]]]


def inverse_by_residues(transform: Expr, s: sympy.Symbol, time: Expr, digits: int | None) -> Expr:
    """The sum of the residues of exp(s time) times the transform, or NoClosedForm."""
    fractions = _laplace_fractions(transform, s, digits)
    if fractions is None:
        raise NoClosedForm
    lift, lower = _conversions(digits)
    total, at = sympy.S.Zero, lift(time)
    for pole, weights in fractions:
        polynomial = 0
        for power, weight in zip(range(len(weights), 0, -1), weights, strict=True):
            polynomial = polynomial * at / power + weight
        growth = sympy.exp(pole * time)
        total += lower(polynomial) * (growth.evalf(digits) if digits else growth)
    return total


def residue_sum(function: Expr, s: sympy.Symbol, taylor_term: Callable[[int, Expr], Expr]) -> Expr:
    """The sum of the residues of f times a rational function, whose poles need only square roots.

    `taylor_term(k, x)` is the k-th derivative of f at x, over k!.
    """
    fractions = _partial_fractions(function, s, None, 2, _HIGHEST_NAMED_POLE)
    if fractions is None:
        raise NoClosedForm
    return sympy.Add(
        *(
            tidy(weight) * taylor_term(k, pole)
            for pole, weights in fractions
            for k, weight in enumerate(reversed(weights))
        )
    )


def _conversions(digits: int | None) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    field = PreciseField()
    return (field.lift, field.lower) if digits else (lambda x: x, lambda x: x)


@lru_cache(maxsize=1024)
def _laplace_fractions(transform: Expr, s: sympy.Symbol, digits: int | None) -> Fractions | None:
    """Exact work multiplies out every power, and many-digit work only those inside sums."""
    expanded = sympy.Tuple(*transform.atoms(sympy.Add)) if digits else transform
    powers = (x.exp for x in expanded.atoms(sympy.Pow) if x.base.has(s))
    if not transform.is_rational_function(s) or any(
        abs(x) > _HIGHEST_EXPANDED_POWER for x in powers
    ):
        return None
    return _partial_fractions(transform, s, digits, 1, sympy.oo)


def _partial_fractions(
    function: Expr, s: sympy.Symbol, digits: int | None, most_degree: int, most_order: Any
) -> Fractions | None:
    """None if a factor of the denominator has too high a degree or power."""
    top, orders = sympy.S.One, dict[Expr, int]()
    for base, power in _factors(function, s):
        if not base.has(s) or power > 0:
            top *= base**power
            continue
        first, *rest = sympy.Poly(base, s).all_coeffs()
        if len(rest) > most_degree or -power > most_order:
            return None
        if len(rest) == 1:
            top, base = top * first**power, s + tidy(rest[0] / first)
        orders[base] = orders.get(base, 0) - int(power)
    lift = _conversions(digits)[0]
    return [
        (x, _laurent(top, orders, base, s, x, lift)) for base in orders for x in _zeros(base, s)
    ]


def _zeros(base: Expr, s: sympy.Symbol) -> list[Expr]:
    if not base.diff(s).has(s):
        return [tidy(s - base)]
    a, b, c = sympy.Poly(base, s).all_coeffs()
    return [(sign * sympy.sqrt(tidy(b**2 - 4 * a * c)) - b) / (2 * a) for sign in (1, -1)]


def _factors(product: Expr, s: sympy.Symbol) -> Iterator[tuple[Expr, Expr]]:
    """Irreducible bases and their powers. High powers are never multiplied out."""
    for base, power in (x.as_base_exp() for x in sympy.Mul.make_args(product)):
        parts = sympy.Mul.make_args(tidy(base)) if base.is_Add and base.has(s) else [base]
        yield from ((x, n * power) for x, n in (part.as_base_exp() for part in parts))


def _laurent(
    top: Expr, orders: dict[Expr, int], own: Expr, s: sympy.Symbol, pole: Expr, lift: Any
) -> list[Any]:
    """The negative powers in the series of the top over all factors, about a zero of `own`."""

    def series(polynomial: Expr, length: int) -> list[Any]:
        terms: list[Any] = []
        rest = sympy.Poly(polynomial, s) if length > _SHORT_SERIES else polynomial
        while len(terms) < length and rest != 0:
            terms.append(lift(rest.as_expr().xreplace({s: pole}) / sympy.factorial(len(terms))))
            rest = rest.diff(s)
        return terms + [lift(sympy.S.Zero)] * (length - len(terms))

    weights = series(top, orders[own])
    for base, order in orders.items():
        constant, slope, bend = series(base, 4)[1:] if base == own else series(base, 3)
        for _ in range(order if base != own or slope else 0):
            last = before = 0
            for n, weight in enumerate(weights):
                before, last = last, (weight - slope * last - bend * before) / constant
                weights[n] = last
    return weights
