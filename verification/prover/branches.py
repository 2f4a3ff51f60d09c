"""Functions that are defined by cases, as the bounds of each case and its plain value."""

from __future__ import annotations

from collections.abc import Iterator

import sympy
from sympy import Eq, gamma, true

from symqueue.verification.prover.facts import Bound, Facts, cases
from symqueue.verification.prover.signs import is_real

Pieces = list[tuple[sympy.Expr, sympy.Basic]]


def pieces_of(node: sympy.Basic) -> Pieces | None:
    """Values with their conditions, of which the first that holds counts; None for other nodes."""
    if isinstance(node, sympy.Piecewise):
        return [*map(tuple, node.args), (sympy.nan, true)]
    if isinstance(node, sympy.KroneckerDelta):
        return [(sympy.S.One, Eq(*node.args[:2])), (sympy.S.Zero, true)]
    if isinstance(node, sympy.Max | sympy.Min):
        side = 1 if isinstance(node, sympy.Max) else -1
        return [
            (x, sympy.And(*(side * (x - y) >= 0 for y in node.args[n + 1 :])))
            for n, x in enumerate(node.args)
        ]
    if isinstance(node, sympy.Abs) and is_real(node.args[0]):
        return [(node.args[0], node.args[0] >= 0), (-node.args[0], true)]
    if isinstance(node, sympy.binomial) and node.args[1].is_integer:
        top, k = node.args
        falling = _rising(top - k + 1, k)
        return falling and [(sympy.S.Zero, k < 0), *((x / gamma(k + 1), c) for x, c in falling)]
    if isinstance(node, sympy.RisingFactorial | sympy.FallingFactorial) and node.args[1].is_integer:
        x, k = node.args
        rising = _rising(x if isinstance(node, sympy.RisingFactorial) else x - k + 1, k)
        return rising and [(sympy.nan, k < 0), *rising]
    if node.is_Pow and node.base.is_zero and node.exp.is_real:
        return [(sympy.S.Zero, node.exp > 0), (sympy.S.One, node.exp >= 0), (sympy.nan, true)]
    return None


def _rising(x: sympy.Expr, k: sympy.Expr) -> Pieces | None:
    """x (x + 1) ... (x + k - 1), with no gamma at a pole."""
    if k.is_Integer:
        return [(sympy.Mul(*(x + n for n in range(k))), true)]
    if x.is_integer:
        return [
            (gamma(x + k) / gamma(x), x >= 1),
            (sympy.S.Zero, x + k >= 1),
            ((-1) ** k * gamma(1 - x) / gamma(1 - x - k), true),
        ]
    if x.is_positive or (x.is_polynomial() and any(not y.is_integer for y in x.free_symbols)):
        return [(gamma(x + k) / gamma(x), true)]
    return None


def branches(pieces: Pieces, facts: Facts) -> Iterator[tuple[tuple[Bound, ...], sympy.Expr]]:
    """The possible cases, which never overlap, without the bounds that the facts already give."""
    remaining: list[tuple[Bound, ...]] = [()]
    for value, condition in pieces:
        for bounds in _extended(remaining, cases(condition), facts):
            yield tuple(x for x in bounds if not facts.imply(x)), value
        remaining = _extended(remaining, cases(condition, holds=False), facts)


def _extended(
    known: list[tuple[Bound, ...]], further: list[tuple[Bound, ...]], facts: Facts
) -> list[tuple[Bound, ...]]:
    facts.budget.spend(len(known) * len(further))
    joined = (a + b for a in known for b in further)
    return [bounds for bounds in joined if facts.given(*bounds).are_possible]


def first_with_cases(node: sympy.Basic) -> tuple[sympy.Expr, Pieces] | None:
    """A part of the node, under no binder, that has cases. Those in conditions come first."""
    if (
        isinstance(node, sympy.Sum | sympy.Product | sympy.Integral | sympy.Lambda)
        or node.is_Matrix
    ):
        return None
    inner = [holds for _, holds in node.args] if isinstance(node, sympy.Piecewise) else node.args
    for part in inner:
        if found := first_with_cases(part):
            return found
    pieces = pieces_of(node)
    return (node, pieces) if pieces else None
