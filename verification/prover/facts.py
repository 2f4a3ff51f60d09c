"""What is assumed, as inequalities, and what follows from it in linear arithmetic, by z3.

Every product or function counts as one more unknown. So an inequality that is said to follow does
follow, and one that is not may still be true.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import cache, lru_cache
from typing import NamedTuple

import flint
import sympy
import z3
from sympy.matrices.expressions.matexpr import MatrixElement

from symqueue.derivations.core.distribution_queries import Cdf, Transform
from symqueue.derivations.core.shared_parts import is_finite
from symqueue.verification.statements.claim_nodes import Rates, Weights

_MOST_CASES = 200
_MOST_STEPS = 200_000  # z3's own count of its work, so the load never matters

_SOLVER = z3.SimpleSolver()  # a new one for each question would take ten times as long
_SOLVER.set(rlimit=_MOST_STEPS, ctrl_c=False)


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


def expanded_sum(value: sympy.Expr) -> sympy.Expr:
    return sympy.expand(value, power_base=False, power_exp=False, log=False)


@lru_cache(maxsize=20_000)
def _without_known_factors(value: sympy.Expr) -> sympy.Expr:
    numerator, denominator = value.as_numer_denom()
    if not denominator.is_number and denominator.is_positive:
        value = numerator
    value = expanded_sum(value)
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


@lru_cache(maxsize=20_000)
def weights(value: sympy.Expr) -> dict[sympy.Expr, sympy.Rational]:
    """The coefficient of each unknown in an expanded sum, without its constant."""
    found: dict[sympy.Expr, sympy.Rational] = {}
    for term in sympy.Add.make_args(value):
        number, rest = term.as_coeff_Mul(rational=True)
        found[rest] = found.get(rest, 0) + number
    found.pop(sympy.S.One, None)
    return found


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


def inequality(limit: Bound, term: Callable[[sympy.Expr], z3.ArithRef]) -> z3.BoolRef:
    """The bound for z3, with `term` for each unknown. One that is not finite says nothing."""
    if not is_finite(limit.value):
        return z3.FreshBool()
    total = linear_term(limit.value, term)
    return total > 0 if limit.is_strict else total >= 0


def linear_term(value: sympy.Expr, term: Callable[[sympy.Expr], z3.ArithRef]) -> z3.ArithRef:
    pairs = (x.as_coeff_Mul(rational=True) for x in sympy.Add.make_args(value))
    return z3.Sum([_number(c) * (1 if x is sympy.S.One else term(x)) for c, x in pairs])


@lru_cache(maxsize=1_000)
def _number(value: sympy.Rational) -> z3.ArithRef:
    return z3.RealVal(flint.fmpq(value.p, value.q).str())  # Python's str refuses long integers


@cache
def variable(unknown: sympy.Expr) -> z3.ArithRef:
    return z3.ToReal(z3.FreshInt()) if unknown.is_integer else z3.FreshReal()


def is_satisfiable(formulas: Iterable[z3.BoolRef], unknowns: Iterable[sympy.Expr]) -> bool:
    """False only if z3 shows that the formulas contradict each other or the unknowns' ranges."""
    _SOLVER.pop(_SOLVER.num_scopes())  # here, since an interrupt may have cut the last call short
    _SOLVER.push()
    _SOLVER.add(*formulas, *(_plain(x) for unknown in unknowns for x in own_bounds(unknown)))
    return bool(_SOLVER.check() != z3.unsat)


@lru_cache(maxsize=20_000)
def _plain(limit: Bound) -> z3.BoolRef:
    return inequality(limit, variable)


@lru_cache(maxsize=100_000)
def _is_possible(bounds: frozenset[Bound]) -> bool:
    return is_satisfiable(map(_plain, bounds), {x for y in bounds for x in weights(y.value)})
