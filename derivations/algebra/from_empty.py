"""Means at a given time, for a chain on levels that starts in the one state below them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy

from symqueue.derivations.algebra.fields import PreciseField
from symqueue.derivations.algebra.inversion import Invert
from symqueue.derivations.algebra.nodes import NoClosedForm, ScalarPrimitive
from symqueue.derivations.inputs.errors import LimitError

_MOST_MEAN_JUMPS = 300
_MOST_JUMPS = 1_200


class MeanFromEmpty(ScalarPrimitive):
    """MeanFromEmpty(Lambda(s, F), t, first, last, up, down, e, Lambda((level, phase), f)).

    The mean at time t of f, or of e in the state below the levels; F is that mean's Laplace
    transform. The row `first` holds the rates from that state to level 0, and the column `last`
    those back. Early times are uniformised, and late ones inverted.
    """

    runtime = "mean_from_empty"
    layout = Invert.layout

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        transform, time, *blocks, when_empty, when_busy = values
        if time.is_zero:
            return when_empty
        if not digits or any(x.free_symbols for x in (time, when_empty, *blocks)):
            raise NoClosedForm
        field = PreciseField()
        first, last, up, down = (
            np.array([[field.lift(x) for x in row] for row in block.tolist()]) for block in blocks
        )
        fastest = max(first.sum(), *(up.sum(axis=1) + np.maximum(down.sum(axis=1), last[:, 0])))
        if (jumps := fastest * field.lift(time)) > _MOST_MEAN_JUMPS:
            return Invert.compute(transform, time, digits=digits)

        def on_level(level: int) -> list[Any]:
            return [field.lift(when_busy(sympy.S(level), sympy.S(i))) for i in range(len(up))]

        chances = (x / fastest for x in (first[0], last[:, 0], up, down))
        return field.lower(_uniformised(field.lift(when_empty), on_level, jumps, *chances))


def _uniformised(when_empty: Any, on_level: Callable[[int], list[Any]], *parts: Any) -> Any:
    jumps, first, last, up, down = parts
    stays, stays_lowest = (1 - up.sum(axis=1) - x for x in (down.sum(axis=1), last))
    empty, busy, values = mpmath.mpf(1), 0 * first[None], on_level(0)
    weight = mpmath.exp(-jumps)
    total = weight * when_empty
    for done in range(1, _MOST_JUMPS):
        moved = np.vstack([busy * stays, 0 * first])
        moved[0] = first * empty + busy[0] * stays_lowest
        for i, j in zip(*np.nonzero(up), strict=True):
            moved[1:, j] += busy[:, i] * up[i, j]
        for i, j in zip(*np.nonzero(down), strict=True):
            moved[:-2, j] += busy[1:, i] * down[i, j]
        empty, busy = empty * (1 - first.sum()) + busy[0] @ last, moved
        values += on_level(done)
        weight *= jumps / done
        total += weight * (mpmath.fdot(busy.flat, values) + empty * when_empty)
        if done > jumps and weight * (done + 1) < mpmath.eps * total:
            return total
    raise LimitError(
        f"that many digits need over {_MOST_JUMPS:,} steps of uniformisation; leave out --digits"
    )
