"""A side as the prover and the exact evaluator need it, with nothing left to convention.

A distribution function gets its case for arguments below 0, and a sum gets integer limits.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from symqueue.derivations.algebra.derivatives import NthDerivative
from symqueue.derivations.primitives.markov_matrices import MatrixSum
from symqueue.verification.latex import MatrixIntegral
from symqueue.verification.prover.facts import Facts, GiveUp
from symqueue.verification.statements.claim_nodes import peeled, without_mass
from symqueue.verification.statements.sources import Source
from symqueue.verification.statements.supports import support

Conditions = Sequence[sympy.Basic]


def made_explicit(sources: Mapping[str, Source], node: Any, conditions: Conditions = ()) -> Any:
    """No case is added that the conditions, or the limits around a node, rule out."""

    def visit(part: Any, *further: sympy.Basic) -> Any:
        return made_explicit(sources, part, (*conditions, *further))

    if not node.args or isinstance(node, sympy.MatrixSymbol):
        return node
    if isinstance(node, sympy.MatrixBase):
        return node.applyfunc(visit)
    if isinstance(node, sympy.Sum | sympy.Product | sympy.Integral | MatrixIntegral):
        body, x, *ends = peeled(node)
        low, high = map(visit, ends)
        mass = without_mass(body, x)[1]
        if isinstance(node, sympy.Sum | sympy.Product):
            low, high = _integer_limits(low, high)
        elif mass and mass.args[2].expr != 0 and low.is_extended_negative and high is sympy.oo:
            low = sympy.S.Zero  # a distribution with a transform has no mass below 0
        is_ordered = x.is_integer or high is sympy.oo or _follows(conditions, low, high)
        body = visit(body, *(_between(low, x, high) if is_ordered else ()))
        same = (body, x, low, high) == peeled(node)
        return node if same else node.func(body, sympy.Tuple(x, low, high))
    parts: tuple[Any, ...]
    if isinstance(node, NthDerivative):
        function, order, point = node.args
        at_the_point = _between(point, function.variables[0], point)
        parts = (visit(function, *at_the_point), visit(order), visit(point))
    elif isinstance(node, MatrixSum):
        function, *ends = node.args
        low, high = _integer_limits(*map(visit, ends))
        parts = (visit(function, *_between(low, function.variables[0], high)), low, high)
    else:
        parts = tuple(map(visit, node.args))
    node = node if parts == node.args else node.func(*parts)
    edge = support(sources, node)
    if edge is None or _follows(conditions, sympy.Integer(edge.least), edge.argument):
        return node
    return sympy.Piecewise((edge.value_below, edge.is_below), (node, True))


def _integer_limits(low: sympy.Expr, high: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    return sympy.ceiling(low), sympy.floor(high)


def _between(low: sympy.Expr, x: sympy.Symbol, high: sympy.Expr) -> list[sympy.Basic]:
    pairs = ((low, x), (x, high))
    return [a <= b for a, b in pairs if a.is_real and b.is_real]


def _follows(conditions: Conditions, smaller: sympy.Expr, larger: sympy.Expr) -> bool:
    try:
        holds = smaller <= larger
        if holds in (sympy.true, sympy.false):
            return bool(holds)
        return all(facts.settle(holds) for facts in Facts().split(sympy.And(*conditions)))
    except (GiveUp, TypeError):
        return False
