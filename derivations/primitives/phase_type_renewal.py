"""A phase-type renewal process, watched at the events of a Poisson clock that outpaces it."""

from __future__ import annotations

from typing import Any

import sympy

from symqueue.derivations.algebra import linear_algebra as linear
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.nodes import NoClosedForm, ScalarPrimitive
from symqueue.derivations.primitives.markov_matrices import ShapedLikeFirst

_MOST_PRECISE_TICKS = 3_000
_TICKS_PER_CHECK = 16


class FastestRate(ScalarPrimitive):
    """FastestRate(S): the largest rate at which a phase is left."""

    runtime = "fastest_rate"
    layout = r"\max_i \left(-#1\right)_{ii}"

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        return sympy.Max(*(-values[0].diagonal()))


class OverTicks(ShapedLikeFirst):
    """OverTicks(start, S, exits, pace, low, high, Lambda(j, weight), Lambda(j, ceiling)).

    The sum over j of the weight times the row of phases after j ticks of a clock of rate `pace`,
    on the event of `low` to `high` renewals by then. No weight from j on exceeds the ceiling at j.
    """

    runtime = "over_ticks"
    layout = r"\sum_{#v \ge 0} #7 \sum_{r=#5}^{#6} #1 P_{#4}(r; #v)"

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Matrix:
        start, rates, exits, pace, low, high, weight, ceiling = values
        if not (low.is_Integer and high.is_Integer):
            if rates.rows > 1 or exits[0] != pace:
                raise NoClosedForm
            r = sympy.Dummy("r", integer=True, nonnegative=True)
            return start * sympy.Sum(weight(r), (r, low, high))  # every tick is a renewal
        staying = sympy.eye(rates.rows) + rates / pace
        # The exact series ends only if no phase can last for ever.
        if not digits and not linear.power(staying, rates.rows).is_zero_matrix:
            raise NoClosedForm
        renewing = exits * start / pace
        levels, total = {0: start} if high >= low else {}, 0 * start
        for tick in map(sympy.Integer, range(_MOST_PRECISE_TICKS)):
            if not levels:
                return total
            if counted := [row for level, row in levels.items() if level >= low]:
                total += weight(tick) * sum(counted[1:], counted[0])
            if digits and tick % _TICKS_PER_CHECK == 0 and not total.is_zero_matrix:
                rest = (tick + 1) * sum(map(sum, levels.values())) * ceiling(tick)
                if rest * 10**digits < min(total.values()) and tick >= rates.rows:
                    return total
            levels = _after_tick(levels, staying, renewing, high, digits)
        if not digits:
            raise NoClosedForm
        raise LimitError(
            f"many digits would take over {_MOST_PRECISE_TICKS:,} terms here; leave out --digits"
        )


class Difference(ScalarPrimitive):
    """Difference(whole, part, Lambda(_, direct)): whole - part, which `direct` gives without
    cancellation but has no closed form for.
    """

    runtime = "careful_difference"
    layout = r"\left(#1 - #2\right)"

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        whole, part, direct = values
        is_cancelling = digits and (whole - part) * 10 ** (digits // 3) < whole
        return direct(sympy.S.Zero) if is_cancelling else whole - part


def _after_tick(
    levels: dict[int, sympy.Matrix],
    staying: sympy.Matrix,
    renewing: sympy.Matrix,
    high: sympy.Integer,
    digits: int | None,
) -> dict[int, sympy.Matrix]:
    following = {}
    for level in range(min(levels), min(max(levels) + 1, high) + 1):
        parts = [
            linear.product(levels[source], moves, digits=digits)
            for source, moves in ((level, staying), (level - 1, renewing))
            if source in levels
        ]
        if parts and not (row := sum(parts[1:], parts[0])).is_zero_matrix:
            following[level] = row
    return following
