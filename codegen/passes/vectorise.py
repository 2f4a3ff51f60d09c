"""Decides which indices run as whole arrays, and which need a loop.

Inside a table or a sum, the index is an array. A formula that cannot take one, such as a matrix
power or another sum's limit, is wrapped in `each_index`.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from symqueue.codegen.ir import Routine, Unit
from symqueue.derivations.core.distribution_queries import DistributionQuery
from symqueue.derivations.core.nodes import Primitive, ScalarPrimitive, referent

Spread = frozenset[sympy.Basic]


class SumOver(ScalarPrimitive):
    runtime = "sum_over"


class SumInTurn(ScalarPrimitive):
    runtime = "matrix_sum"


class EachIndex(ScalarPrimitive):
    runtime = "each_index"


class IfElse(ScalarPrimitive):
    """IfElse(condition, then, otherwise) on sizes. Only the branch taken is evaluated."""


def vectorise(unit: Unit) -> Unit:
    # Callers come later than what they call, so going backwards finds every spread argument.
    spread_positions: dict[str, set[int]] = defaultdict(set)
    routines: list[Routine] = []
    for routine in reversed(unit.routines):
        spread = routine.spread | {routine.arguments[i] for i in spread_positions[routine.name]}
        rewritten = routine.rewritten(lambda x, spread=spread: _visit(x, spread, spread_positions))  # type: ignore[misc]
        routines.append(replace(rewritten, spread=spread))
    return replace(unit, routines=tuple(reversed(routines)))


def _visit(node: sympy.Basic, spread: Spread, positions: dict[str, set[int]]) -> sympy.Basic:
    if node.is_Atom or isinstance(node, sympy.MatrixSymbol):
        return node
    spread &= node.free_symbols
    if looped := sorted(spread & _needs_single_values(node), key=str):
        body = _visit(node, spread - set(looped), positions)
        return EachIndex(sympy.Lambda(tuple(looped), body), *looped)
    if isinstance(node, sympy.Sum):
        *inner, (index, low, high) = node.limits
        term = sympy.Sum(node.function, *inner) if inner else node.function
        kind, inside = (SumInTurn, spread) if spread else (SumOver, frozenset([index]))
        return kind(sympy.Lambda(index, _visit(term, inside, positions)), low, high)
    if isinstance(node, sympy.FunctionMatrix):
        indices = node.lamda.variables
        body = _visit(node.lamda.expr, frozenset(indices), positions)
        return sympy.FunctionMatrix(*node.shape, sympy.Lambda(indices, body))
    if isinstance(node, sympy.Piecewise) and _is_about_sizes(node.args[0].cond, spread):
        (then, condition), *others = node.args
        branches = (_visit(x, spread, positions) for x in (then, sympy.Piecewise(*others)))
        return IfElse(condition, *branches)
    if found := referent(node):
        positions[found[1]] |= {i for i, x in enumerate(found[2]) if x.free_symbols & spread}
    parts = [_visit(part, spread, positions) for part in node.args]
    return node if parts == list(node.args) else node.func(*parts)


def _needs_single_values(node: sympy.Basic) -> set[sympy.Basic]:
    if isinstance(node, MatrixElement):
        return set(node.parent.free_symbols)
    if isinstance(node, sympy.Sum):
        return {x for limit in node.limits[-1][1:] for x in limit.free_symbols}
    if isinstance(node, Primitive) and not (
        node.is_elementwise or isinstance(node, DistributionQuery)
    ):
        return set(node.free_symbols)
    return set()


def _is_about_sizes(condition: sympy.Basic, spread: Spread) -> bool:
    symbols = condition.free_symbols
    is_plain = not condition.atoms(sympy.Function, MatrixElement)
    return is_plain and all(x.is_integer and x not in spread for x in symbols)
