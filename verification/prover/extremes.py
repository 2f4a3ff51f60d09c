"""Proofs about sample paths: a goal's negation is taken apart until its bounds contradict.

A bound on a maximum or minimum is a bound on all of its arguments or on one of them, so the
arguments are never compared with each other, and few cases arise.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import sympy

from symqueue.derivations.core.nodes import referent
from symqueue.verification.prover.branches import branches, first_with_cases
from symqueue.verification.prover.facts import Bound, Facts, bound, linear
from symqueue.verification.prover.goals import Goal
from symqueue.verification.statements.claim_nodes import Sum, peeled, replaced
from symqueue.verification.statements.sources import Recursions, Source

_DEEPEST = 2  # steps back along a recursion
_LONGEST_START = 12  # a recursion is followed to its start from a number up to this
_WORK_PER_BOUND = 10

Ways = list[tuple[Bound, ...]]


def maxima_and_minima(goal: Goal) -> bool:
    parts = sympy.Tuple(goal.left, goal.right, *(x.value for x in goal.facts.bounds))
    return bool(parts.has(sympy.Max, sympy.Min)) and on_every_path(goal, {})


def on_every_path(goal: Goal, sources: Mapping[str, Source]) -> bool:
    """Recursions are unfolded one step further back at each attempt, and at first not at all."""
    if goal.left.is_Matrix:
        return False
    gap = goal.difference
    ways_to_fail: dict[str, Ways] = {
        "=": [(bound(gap, True),), (bound(-gap, True),)],
        "!=": [(bound(gap), bound(-gap))],
        ">": [(bound(-gap),)],
        ">=": [(bound(-gap, True),)],
    }
    failures = ways_to_fail[goal.relation]
    nodes = sympy.preorder_traversal(gap)
    indices = [x for node in nodes if (x := _index(node, sources)) is not None]
    latest = max((x.as_coeff_Add()[0] for x in indices if not x.is_number), default=None)
    for steps in range(1 if latest is None else _DEEPEST + 1):
        search, known = _Search(sources, (latest or 0) + 1 - steps), Facts((), goal.facts.budget)
        failures = [
            x for x in failures if not search.is_impossible((*goal.facts.bounds, *x), known)
        ]
        if not failures:
            return True
    return False


def _index(node: sympy.Basic, sources: Mapping[str, Source]) -> sympy.Expr | None:
    """What a recursive function, or a finite sum, counts down."""
    if isinstance(node, sympy.Sum):
        *_, low, high = peeled(node)
        return high if (high - low).is_integer else None
    found = referent(node)
    return found[2][0] if found and isinstance(sources.get(found[0]), Recursions) else None


@dataclass(frozen=True)
class _Search:
    sources: Mapping[str, Source]
    earliest: int  # f(n + k) is unfolded from this k up

    def is_impossible(self, bounds: Sequence[Bound], facts: Facts) -> bool:
        waiting, choices = list(bounds), {}
        while waiting:
            facts.budget.spend(_WORK_PER_BOUND)
            limit = waiting.pop()
            ways = self._ways(limit, facts)
            if ways is None:
                facts = facts.given(limit)
            elif len(ways) == 1:
                waiting += ways[0]
            else:
                choices[limit] = ways
        if not facts.are_possible:
            return True
        if not choices:
            return False
        for limit, ways in choices.items():
            choices[limit] = [way for way in ways if facts.given(*way).are_possible]
        ways = choices.pop(min(choices, key=lambda x: len(choices[x])))
        return all(self.is_impossible((*choices, *way), facts) for way in ways)

    def _ways(self, limit: Bound, facts: Facts) -> Ways | None:
        """Lists of simpler bounds, one of which holds if this one does; None for a plain bound."""

        def with_(node: sympy.Expr, value: sympy.Expr) -> Bound:
            return bound(_swapped(limit.value, node, value), limit.is_strict)

        weights = linear(limit.value)[0]
        extremes = [x for x in sympy.ordered(weights) if isinstance(x, sympy.Max | sympy.Min)]
        for node in extremes:
            if isinstance(node, sympy.Max) == (weights[node] < 0):
                return [tuple(with_(node, x) for x in node.args)]
        if extremes:
            return [(with_(extremes[0], x),) for x in extremes[0].args]
        if found := first_with_cases(limit.value):
            node, pieces = found
            return [(*where, with_(node, value)) for where, value in branches(pieces, facts)]
        for node in sympy.ordered(x for term in weights for x in sympy.Mul.make_args(term)):
            if (value := self._unfolded(node)) is not None:
                return [(with_(node, value),)]
        return None

    def _unfolded(self, node: sympy.Expr) -> sympy.Expr | None:
        index = _index(node, self.sources)
        if index is None:
            return None
        offset = index.as_coeff_Add()[0]
        if not (abs(index) <= _LONGEST_START if index.is_number else offset >= self.earliest):
            return None
        if found := referent(node):
            return _formula(self.sources[found[0]], *found[1:])
        body, k, low, high = peeled(node)
        last = Sum(body, (k, low, high - 1)) + replaced(body, {k: high})
        return sympy.Piecewise((last, high >= low), (0, True))


@lru_cache(maxsize=1_000)
def _formula(source: Source, name: str, given: tuple[sympy.Expr, ...]) -> sympy.Expr:
    return source.formula(name, *source.split(given))


def _swapped(value: sympy.Expr, node: sympy.Expr, new: sympy.Expr) -> sympy.Expr:
    """Only a whole term is replaced where there is one: elsewhere its sign may differ."""
    weight = linear(value)[0].get(node)
    if weight is None:
        return value.xreplace({node: new})
    return value + sympy.Rational(weight.numerator, weight.denominator) * (new - node)
