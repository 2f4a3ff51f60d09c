"""Entries of powers of a matrix of any order, and equalities of matrices entry by entry."""

from __future__ import annotations

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from symqueue.derivations.primitives.markov_matrices import StochasticPower
from symqueue.verification.prover.facts import Facts, bound
from symqueue.verification.prover.goals import Goal
from symqueue.verification.prover.preparing import prepared
from symqueue.verification.prover.sums.comparison import sums_and_cases
from symqueue.verification.statements.claim_nodes import replaced

_MOST_FACTORS = 3


def powers_by_entries(goal: Goal) -> bool:
    """Powers of one matrix are written as their lowest times a few more factors."""
    powers = goal.sides.atoms(sympy.MatPow, StochasticPower)
    if not powers or goal.relation != "=":
        return False
    products = {power: _as_product(power, powers, goal.facts) for power in powers}
    sides, facts = (goal.left, goal.right), goal.facts
    if goal.left.is_Matrix:
        place = sympy.symbols("i j", integer=True, cls=sympy.Dummy)
        ends = zip(place, goal.left.shape, strict=True)
        facts = facts.given(*(bound(x) for i, size in ends for x in (i, size - 1 - i)))
        sides = MatrixElement(goal.left, *place), MatrixElement(goal.right, *place)
    elif all(power == product for power, product in products.items()):
        return False
    left, right = (prepared(replaced(x, {}, lambda y: products.get(y, y))) for x in sides)
    return sums_and_cases(Goal(left, "=", right, facts))


def _as_product(power: sympy.Expr, powers: set[sympy.Expr], facts: Facts) -> sympy.Expr:
    base, exponent = power.args
    others = (sympy.S.Zero, *(x.args[1] for x in powers if x.args[0] == base))
    gaps = [exponent - x for x in others if facts.imply(bound(x))]
    extra = max((x for x in gaps if x.is_Integer and 0 <= x <= _MOST_FACTORS), default=0)
    rest = exponent - extra
    first = sympy.MatPow(base, rest) if rest != 0 else sympy.Identity(base.rows)
    return sympy.MatMul(first, *[base] * extra) if extra else first
