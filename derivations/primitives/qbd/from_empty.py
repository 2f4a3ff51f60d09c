"""Means at a given time, for a QBD process that starts in its one boundary state."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import flint
import mpmath
import numpy as np
import sympy

from symqueue.derivations.algebra.balls import from_ball, real_balls, to_ball, working_precision
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.nodes import NoClosedForm, ScalarPrimitive
from symqueue.derivations.primitives.laplace_inversion import Invert

_MOST_MEAN_JUMPS = 300
_MOST_JUMPS = 2_000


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
        if time.is_zero or blocks[0].is_zero_matrix:
            return when_empty
        if not digits or any(x.free_symbols for x in (time, when_empty, *blocks)):
            raise NoClosedForm
        first, last, up, down = blocks
        rising = up * sympy.ones(up.rows, 1)
        falling = down * sympy.ones(up.rows, 1)
        fastest = max(sum(first), *(rising + falling), *(rising + last))
        if fastest * time > _MOST_MEAN_JUMPS:
            return Invert.compute(transform, time, digits=digits)

        def mean_at(*state: int) -> Any:
            return to_ball(when_busy(*map(sympy.Integer, state))).real

        with working_precision():
            numbers = (to_ball(x).real for x in (when_empty, fastest * time))
            return from_ball(
                _uniformised(mean_at, *numbers, *(real_balls(x / fastest) for x in blocks))
            )


def _uniformised(mean_at: Callable[..., Any], *parts: Any) -> Any:
    """Each phase holds its probabilities by level as a polynomial, so that a move is a shift."""
    when_empty, jumps, (first,), last, up, down = parts

    def on_level(level: int) -> list[tuple[int, int, Any]]:
        return [(level, i, x) for i in range(len(up)) if not (x := mean_at(level, i)).is_zero()]

    stays, stays_lowest = (1 - up.sum(axis=1) - x.sum(axis=1) for x in (down, last))
    empty, busy, values = flint.arb(1), [flint.arb_poly() for _ in first], on_level(0)
    weight, negligible = (-jumps).exp(), flint.arb(+mpmath.eps)
    total = weight * when_empty
    for done in range(1, _MOST_JUMPS):
        lowest, higher = np.array([x[0] for x in busy]), [x.right_shift(1) for x in busy]
        busy = [
            (higher[j] * stays[j] + _flow(busy, up[:, j])).left_shift(1)
            + _flow(higher, down[:, j])
            + (first[j] * empty + lowest[j] * stays_lowest[j])
            for j in range(len(busy))
        ]
        empty = empty * (1 - first.sum()) + lowest @ last[:, 0]
        values += on_level(done)
        weight *= jumps / done
        total += weight * sum((busy[i][level] * x for level, i, x in values), empty * when_empty)
        if done > jumps and weight * (done + 1) < negligible * total:
            return total
    raise LimitError(
        f"that many digits need over {_MOST_JUMPS:,} steps of uniformisation; leave out --digits"
    )


def _flow(sources: list[Any], probabilities: Any) -> Any:
    pairs = zip(sources, probabilities, strict=True)
    return sum((source * x for source, x in pairs if not x.is_zero()), flint.arb_poly())
