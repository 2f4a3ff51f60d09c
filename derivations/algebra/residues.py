"""The inverse Laplace transform of a rational function whose denominator has linear factors."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any

import sympy
from sympy import Expr

from symqueue.derivations.algebra.rational_fields import PreciseField, tidy
from symqueue.derivations.core.nodes import NoClosedForm

_HIGHEST_EXPANDED_POWER = 20


def inverse_by_residues(transform: Expr, s: sympy.Symbol, time: Expr, digits: int | None) -> Expr:
    """The sum of the residues of exp(s time) times the transform, or NoClosedForm."""
    fractions = _partial_fractions(transform, s, digits)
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


def _conversions(digits: int | None) -> tuple[Callable[[Any], Any], Callable[[Any], Any]]:
    field = PreciseField()
    return (field.lift, field.lower) if digits else (lambda x: x, lambda x: x)


@lru_cache(maxsize=1024)
def _partial_fractions(
    transform: Expr, s: sympy.Symbol, digits: int | None
) -> list[tuple[Expr, list[Any]]] | None:
    """Each pole with the weights of its powers, the highest first."""
    if not transform.is_rational_function(s) or _is_too_large(transform, s, digits):
        return None
    top = sympy.S.One
    orders: dict[sympy.Expr, int] = {}
    for base, power in _factors(transform):
        if not base.has(s) or power > 0:
            top *= base**power
        elif (slope := base.diff(s)).has(s):
            return None
        else:
            pole = tidy(-base.subs(s, 0) / slope)
            top, orders[pole] = top * slope**power, orders.get(pole, 0) - int(power)
    lift = _conversions(digits)[0]
    return [(pole, _taylor(sympy.Poly(top, s), orders, pole, lift)) for pole in orders]


def _is_too_large(transform: Expr, s: sympy.Symbol, digits: int | None) -> bool:
    """Exact work multiplies out every power, and many-digit work only those inside sums."""
    expanded = sympy.Tuple(*transform.atoms(sympy.Add)) if digits else transform
    powers = (x.exp for x in expanded.atoms(sympy.Pow) if x.base.has(s))
    return any(abs(power) > _HIGHEST_EXPANDED_POWER for power in powers)


def _factors(product: Expr) -> Iterator[tuple[Expr, Expr]]:
    """Irreducible bases and their powers. High powers are never multiplied out."""
    for base, power in (x.as_base_exp() for x in sympy.Mul.make_args(product)):
        parts = sympy.Mul.make_args(tidy(base)) if base.is_Add else [base]
        yield from ((x, n * power) for x, n in (part.as_base_exp() for part in parts))


def _taylor(top: sympy.Poly, orders: dict[Expr, int], pole: Expr, lift: Any) -> list[Any]:
    """The series at a pole of the top over the other poles' factors, up to the pole's order."""
    series = [lift(sympy.S.Zero)] * orders[pole]
    for n in range(min(orders[pole], top.degree() + 1)):
        series[n], top = lift(top.as_expr(pole) / sympy.factorial(n)), top.diff()
    for other in (x for x in orders if x != pole):
        gap = lift(pole - other)
        for _ in range(orders[other]):
            earlier = 0
            series = [earlier := (term - earlier) / gap for term in series]
    return series
