"""What is assumed, as inequalities, and what follows from it by Fourier-Motzkin elimination.

Every product or function counts as one more unknown. So an inequality that is said to follow does
follow, and one that is not may still be true.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from symqueue.derivations.distributions.queries import Cdf, Transform
from symqueue.verification.statements.claim_nodes import Rates, Weights

_MOST_ROWS = 400
_MOST_CASES = 200


class GiveUp(Exception):
    """A tactic has used up its share of work. Work is counted, so the load never matters."""


@dataclass
class Budget:
    left: int

    def spend(self, work: int = 1) -> None:
        self.left -= work
        if self.left < 0:
            raise GiveUp


class Truth(sympy.Function):
    """1 where a condition that is no comparison of real numbers holds, and otherwise 0."""

    is_integer = is_nonnegative = True


class Bound(NamedTuple):
    """`value` is at least 0, or above 0 if strict."""

    value: sympy.Expr
    is_strict: bool = False

    def negated(self) -> Bound:
        return bound(-self.value, not self.is_strict)

    def at(self, values: dict[sympy.Basic, sympy.Expr]) -> Bound:
        return bound(self.value.xreplace(values), self.is_strict)


def bound(value: sympy.Expr, is_strict: bool = False) -> Bound:
    value = _without_known_factors(sympy.S(value))
    return Bound(value - 1) if is_strict and value.is_integer else Bound(value, is_strict)


@lru_cache(maxsize=20_000)
def _without_known_factors(value: sympy.Expr) -> sympy.Expr:
    numerator, denominator = value.as_numer_denom()
    if not denominator.is_number and denominator.is_positive:
        value = numerator
    value = sympy.expand(value, power_base=False, power_exp=False, log=False)
    if value.is_Add and any(term.as_coeff_Mul()[1].is_Mul for term in value.args):
        factors = sympy.Mul.make_args(sympy.factor_terms(value))
        value = sympy.expand_mul(sympy.Mul(*(x for x in factors if not x.is_positive)))
    return value


def cases(condition: sympy.Basic, holds: bool = True) -> list[tuple[Bound, ...]]:
    """Lists of bounds, of which exactly one is met where the condition holds (or fails)."""
    if condition in (sympy.true, sympy.false):
        return [()] if bool(condition) == holds else []
    if isinstance(condition, sympy.Not):
        return cases(condition.args[0], not holds)
    if isinstance(condition, sympy.ITE):
        return cases(condition.to_nnf(), holds)
    if isinstance(condition, sympy.And | sympy.Or):
        first, rest = condition.args[0], condition.func(*condition.args[1:])
        if isinstance(condition, sympy.And) == holds:
            return _both(cases(first, holds), cases(rest, holds))
        return cases(first, holds) + _both(cases(first, not holds), cases(rest, holds))
    if isinstance(condition, sympy.Ne):
        return cases(sympy.Eq(*condition.args, evaluate=False), not holds)
    if isinstance(condition, sympy.Eq):
        if all(x.is_real for x in condition.free_symbols) and not condition.has(sympy.I):
            gap = condition.lhs - condition.rhs
            if holds:
                return [(bound(gap), bound(-gap))]
            return [(bound(gap, True),), (bound(-gap, True),)]
    elif condition.is_Relational:
        met = bound(condition.gts - condition.lts, condition.rel_op in "<>")
        return [(met if holds else met.negated(),)]
    met = Bound(Truth(sympy.Tuple(condition)) - 1)
    return [(met if holds else met.negated(),)]


def _both(
    first: list[tuple[Bound, ...]], second: list[tuple[Bound, ...]]
) -> list[tuple[Bound, ...]]:
    if len(first) * len(second) > _MOST_CASES:
        raise GiveUp
    return [a + b for a in first for b in second]


@dataclass(frozen=True)
class Facts:
    bounds: tuple[Bound, ...] = ()
    budget: Budget = field(default_factory=lambda: Budget(10_000), compare=False)

    def given(self, *bounds: Bound) -> Facts:
        return Facts(tuple(dict.fromkeys((*self.bounds, *bounds))), self.budget)

    def split(self, condition: sympy.Basic) -> Iterator[Facts]:
        """These facts with each possible way for the condition to hold."""
        for case in cases(condition):
            if (narrower := self.given(*case)).are_possible:
                yield narrower

    @property
    def are_possible(self) -> bool:
        """False only if they contradict each other."""
        return _is_possible(frozenset(self.bounds))

    def imply(self, claim: Bound) -> bool:
        return claim in self.bounds or not self.given(claim.negated()).are_possible

    def settle(self, condition: sympy.Basic) -> bool | None:
        """Whether a condition always holds, never holds, or neither is known."""
        for holds in (True, False):
            if not any(self.given(*case).are_possible for case in cases(condition, not holds)):
                return holds
        return None


class _Row(NamedTuple):
    weights: frozenset[tuple[sympy.Expr, int]]
    constant: Fraction
    is_strict: bool


@lru_cache(maxsize=20_000)
def linear(value: sympy.Expr) -> tuple[dict[sympy.Expr, Fraction], Fraction]:
    """The weight of each unknown in an expanded sum, and its constant."""
    weights: dict[sympy.Expr, Fraction] = {}
    for term in sympy.Add.make_args(value):
        number, rest = term.as_coeff_Mul(rational=True)
        weights[rest] = weights.get(rest, Fraction(0)) + Fraction(number.p, number.q)
    constant = weights.pop(sympy.S.One, Fraction(0))
    return weights, constant


def _row(weights: dict[sympy.Expr, Fraction], constant: Fraction, is_strict: bool) -> _Row:
    weights = {unknown: weight for unknown, weight in weights.items() if weight}
    if not weights:
        return _Row(frozenset(), constant, is_strict)
    common = math.lcm(*(weight.denominator for weight in weights.values()))
    scale = Fraction(common, math.gcd(*(int(weight * common) for weight in weights.values())))
    constant *= scale
    if all(unknown.is_integer for unknown in weights):
        whole = math.ceil(constant) - 1 if is_strict else math.floor(constant)
        constant, is_strict = Fraction(whole), False
    return _Row(frozenset((x, int(w * scale)) for x, w in weights.items()), constant, is_strict)


@lru_cache(maxsize=20_000)
def own_bounds(unknown: sympy.Expr) -> tuple[Bound, ...]:
    """What the kind of an unknown says about it."""
    found = [Bound(value, is_strict) for value, is_strict in _known_range(unknown)]
    for value in (unknown, -unknown):
        if value.is_nonnegative:
            found.append(Bound(value, bool(value.is_positive)))
    return tuple(found)


def _known_range(unknown: sympy.Expr) -> Iterator[tuple[sympy.Expr, bool]]:
    if isinstance(unknown, Transform):
        _, order, s = unknown.args
        if s.is_nonnegative and order.is_Integer:
            yield (-1) ** order * unknown, order == 0
            yield from [(1 - unknown, False)] if order == 0 else []
    elif isinstance(unknown, Cdf | Truth):
        yield from ((unknown, False), (1 - unknown, False))
    elif isinstance(unknown, MatrixElement) and isinstance(unknown.parent, Weights | Rates):
        yield unknown, isinstance(unknown.parent, Rates)
        yield from [(1 - unknown, False)] if isinstance(unknown.parent, Weights) else []
    elif unknown.is_number and unknown.is_real and (near := unknown.evalf(30)).is_Float:
        middle, margin = sympy.Rational(near), abs(sympy.Rational(near)) / 10**20
        if near._prec > 90:
            yield from ((unknown - middle + margin, True), (middle + margin - unknown, True))
    elif unknown.is_Pow or isinstance(unknown, sympy.exp):
        base, exponent = unknown.as_base_exp()
        if base.is_positive:
            for side in (1, -1):
                if (growth := side * (base - 1) * exponent).is_nonnegative:
                    yield side * (unknown - 1), bool(growth.is_positive)


@lru_cache(maxsize=100_000)
def _is_possible(bounds: frozenset[Bound]) -> bool:
    known = [x for x in bounds if not x.value.has(sympy.nan, sympy.zoo, sympy.oo, -sympy.oo)]
    present = {unknown for x in known for unknown in linear(x.value)[0]}
    known += [x for unknown in present for x in own_bounds(unknown)]
    rows = _tightest(_row(*linear(x.value), x.is_strict) for x in known)
    order = {x: n for n, x in enumerate(sympy.ordered({x for row in rows for x, _ in row.weights}))}
    while True:
        signs: dict[sympy.Expr, list[int]] = {}
        for row in rows:
            if not row.weights and (row.constant < 0 or (row.is_strict and row.constant == 0)):
                return False
            for unknown, weight in row.weights:
                signs.setdefault(unknown, [0, 0])[weight > 0] += 1
        if not signs or len(rows) > _MOST_ROWS:
            return True
        rows = _eliminated(rows, min(signs, key=lambda x: (math.prod(signs[x]), order[x])))


def _eliminated(rows: list[_Row], unknown: sympy.Expr) -> list[_Row]:
    weighed = [(dict(row.weights), row) for row in rows]
    kept = [row for weights, row in weighed if unknown not in weights]
    for above, low in (pair for pair in weighed if pair[0].get(unknown, 0) > 0):
        for below, high in (pair for pair in weighed if pair[0].get(unknown, 0) < 0):
            a, b = -below[unknown], above[unknown]
            weights = {
                x: Fraction(a * above.get(x, 0) + b * below.get(x, 0)) for x in above | below
            }
            constant = a * low.constant + b * high.constant
            kept.append(_row(weights, constant, low.is_strict or high.is_strict))
    return _tightest(kept)


def _tightest(rows: Iterable[_Row]) -> list[_Row]:
    best: dict[frozenset[tuple[sympy.Expr, int]], _Row] = {}
    for row in rows:
        other = best.setdefault(row.weights, row)
        if (row.constant, not row.is_strict) < (other.constant, not other.is_strict):
            best[row.weights] = row
    return list(best.values())
