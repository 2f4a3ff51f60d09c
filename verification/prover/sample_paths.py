"""Proofs about sample paths: z3 shows that a goal cannot fail.

Maxima, minima and cases become if-then-else terms, and recursions are unfolded a few steps.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache

import sympy
import z3

from symqueue.derivations.core.nodes import referent
from symqueue.derivations.core.shared_parts import is_finite
from symqueue.verification.prover.branches import first_with_cases, pieces_of
from symqueue.verification.prover.facts import (
    Bound,
    Budget,
    bound,
    cases,
    expanded_sum,
    inequality,
    is_satisfiable,
    linear_term,
    variable,
)
from symqueue.verification.prover.goals import Goal
from symqueue.verification.statements.claim_nodes import Sum, peeled, replaced
from symqueue.verification.statements.sources import Recursions, Source

_DEEPEST = 2  # steps back along a recursion
_LONGEST_START = 12  # a recursion is followed to its start from a number up to this
_WORK_PER_TERM = 10
_SMALL_POWERS = (-2, -1, 2, 3, 4)  # z3 is slow at high degrees, so other powers stay unknowns


def maxima_and_minima(goal: Goal) -> bool:
    parts = sympy.Tuple(goal.left, goal.right, *(x.value for x in goal.facts.bounds))
    return bool(parts.has(sympy.Max, sympy.Min)) and on_every_path(goal, {})


def on_every_path(goal: Goal, sources: Mapping[str, Source]) -> bool:
    """Recursions are unfolded one step further back at each attempt, and at first not at all."""
    if goal.left.is_Matrix:
        return False
    gap = goal.difference
    ways_to_fail: dict[str, list[tuple[Bound, ...]]] = {
        "=": [(bound(gap, True),), (bound(-gap, True),)],
        "!=": [(bound(gap), bound(-gap))],
        ">": [(bound(-gap),)],
        ">=": [(bound(-gap, True),)],
    }
    nodes = sympy.preorder_traversal(gap)
    indices = [x for node in nodes if (x := _index(node, sources)) is not None]
    latest = max((x.as_coeff_Add()[0] for x in indices if not x.is_number), default=None)
    for steps in range(1 if latest is None else _DEEPEST + 1):
        encoder = _Encoder(sources, (latest or 0) + 1 - steps, goal.facts.budget)
        formulas = encoder.any_of([goal.facts.bounds]), encoder.any_of(ways_to_fail[goal.relation])
        if not is_satisfiable(formulas, encoder.unknowns):
            return True
    return False


def _index(node: sympy.Basic, sources: Mapping[str, Source]) -> sympy.Expr | None:
    """What a recursive function, or a finite sum, counts down."""
    if isinstance(node, sympy.Sum):
        *_, low, high = peeled(node)
        return high if (high - low).is_integer else None
    found = referent(node)
    return found[2][0] if found and isinstance(sources.get(found[0]), Recursions) else None


class _Encoder:
    """Writes bounds for z3. f(n + k) is unfolded for k from `earliest` up.

    Definitions are written in place, so one in a case that does not arise asserts nothing.
    """

    def __init__(self, sources: Mapping[str, Source], earliest: int, budget: Budget) -> None:
        self._sources, self._earliest, self._budget = sources, earliest, budget
        self._terms: dict[sympy.Expr, z3.ArithRef] = {}
        self.unknowns: list[sympy.Expr] = []

    def any_of(self, options: Sequence[Sequence[Bound]]) -> z3.BoolRef:
        return z3.Or([z3.And([inequality(x, self._term) for x in bounds]) for bounds in options])

    def _term(self, unknown: sympy.Expr) -> z3.ArithRef:
        if unknown not in self._terms:
            self._budget.spend(_WORK_PER_TERM)
            # Until it is written out, a definition that needs itself meets a free variable.
            self._terms[unknown] = z3.FreshReal()
            self._terms[unknown] = self._written_out(unknown)
        return self._terms[unknown]

    def _written_out(self, unknown: sympy.Expr) -> z3.ArithRef:
        def with_(node: sympy.Expr, value: sympy.Expr) -> z3.ArithRef:
            if not (is_finite(value) and is_finite(new := unknown.xreplace({node: value}))):
                return z3.FreshReal()
            return linear_term(expanded_sum(new), self._term)

        # From the outside in, since an inner case would copy all that is around it.
        outer = ((x, pieces) for x in sympy.Mul.make_args(unknown) if (pieces := pieces_of(x)))
        if found := next(outer, None) or first_with_cases(unknown):
            term = z3.FreshReal()
            for value, condition in reversed(found[1]):
                term = z3.If(self.any_of(cases(condition)), with_(found[0], value), term)
            return term
        for node in sympy.Mul.make_args(unknown):
            if (value := self._unfolded(node)) is not None:
                return with_(node, value)
        if unknown.is_Mul and all(x.is_real for x in unknown.args):
            return z3.Product([self._term(x) for x in unknown.args])
        base, power = unknown.as_base_exp()
        if power in _SMALL_POWERS and (base.is_positive or (base.is_real and power > 0)):
            product = z3.Product([linear_term(expanded_sum(base), self._term)] * abs(int(power)))
            return product if power > 0 else 1 / product
        self.unknowns.append(unknown)
        return variable(unknown)

    def _unfolded(self, node: sympy.Expr) -> sympy.Expr | None:
        index = _index(node, self._sources)
        if index is None:
            return None
        offset = index.as_coeff_Add()[0]
        if not (abs(index) <= _LONGEST_START if index.is_number else offset >= self._earliest):
            return None
        if found := referent(node):
            return _formula(self._sources[found[0]], *found[1:])
        body, k, low, high = peeled(node)
        last = Sum(body, (k, low, high - 1)) + replaced(body, {k: high})
        return sympy.Piecewise((last, high >= low), (0, True))


@lru_cache(maxsize=1_000)
def _formula(source: Source, name: str, given: tuple[sympy.Expr, ...]) -> sympy.Expr:
    return source.formula(name, *source.split(given))
