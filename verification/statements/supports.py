"""Where the formula of a distribution's function holds, and what the function is below that."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import sympy

from symqueue.derivations.core.distribution_queries import DistributionQuery
from symqueue.derivations.core.nodes import referent
from symqueue.verification.statements.sources import Source

# By the last word of a name, as in wait_cdf.
_OF_A_TIME = {"cdf": 0, "sf": 1, "pdf": 0}
_OF_A_COUNT = {"pmf": 0, "count": 0, "count_tail": 1}


class Support(NamedTuple):
    argument: sympy.Expr
    least: int
    value_below: sympy.Expr

    @property
    def is_below(self) -> sympy.Basic:
        return sympy.false if self.argument.is_real is False else self.argument < self.least


def support(sources: Mapping[str, Source], node: sympy.Basic) -> Support | None:
    """None unless the node is a distribution function, a density or a probability mass function."""
    if isinstance(node, DistributionQuery):
        below = _OF_A_TIME.get(node.method)
        return None if below is None else Support(node.args[1], 0, sympy.Integer(below))
    found = referent(node)
    if not found or found[0] not in sources or node.is_Matrix:
        return None
    owner, name, given = found
    word = name if name in _OF_A_COUNT else name.rpartition("_")[2]
    below = {**_OF_A_TIME, **_OF_A_COUNT}.get(word)
    if below is None:
        return None
    slots = list(zip(sources[owner].domain(name), given, strict=False))
    if word in _OF_A_COUNT:
        slots = [pair for pair in slots if pair[0].is_integer]
    elif len(slots) > 1:
        slots = [pair for pair in slots if pair[0].name == "x"]
    if len(slots) != 1 or not slots[0][0].is_nonnegative or slots[0][1].has(sympy.nan):
        return None
    slot, argument = slots[0]
    return Support(argument, int(bool(slot.is_integer and slot.is_positive)), sympy.Integer(below))
