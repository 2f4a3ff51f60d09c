"""Which states of a finite chain can ever be visited."""

from __future__ import annotations

from typing import Any

import sympy

from symqueue.derivations.core.nodes import MatrixPrimitive
from symqueue.derivations.primitives.markov_matrices import Shape


class Reached(MatrixPrimitive):
    """Reached(start, moves): a row with 1 for each state that can be visited, and 0 for the rest.

    A chance that holds a symbol counts as positive.
    """

    runtime = "reached_states"
    layout = r"\operatorname{reached}\left(#1, #2\right)"

    @property
    def shape(self) -> Shape:
        return sympy.S.One, self.args[0].cols

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Matrix:
        start, moves = values
        states = range(start.cols)
        found = [j for j in states if not start[j].is_zero]
        for i in found:
            found += [j for j in states if j not in found and not moves[i, j].is_zero]
        return sympy.ImmutableMatrix([[int(j in found) for j in states]])
