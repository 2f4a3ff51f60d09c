"""Many digits of a mean over a density: the trapezoid rule on a doubly exponential scale."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import flint
import mpmath
import sympy

from symqueue.derivations.algebra.balls import BallFunction, from_ball, to_ball, working_precision
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.nodes import NoClosedForm

_LEVELS = range(2, 13)
_LAST_NODE = 9
_NEGLIGIBLE_DIGITS = 2_000
_TIME = sympy.Dummy("t", positive=True)


class Quadrature:
    """Means over one distribution, at one precision. Its nodes and weights serve every function."""

    def __init__(
        self,
        density: Callable[..., Any],
        low: sympy.Expr,
        high: sympy.Expr,
        mean: sympy.Expr,
        scv: sympy.Expr,
    ) -> None:
        self._density = _on_balls(density, False)
        self._low, self._high, self._mean = low, high, mean
        # The nodes close in on the mean as far as the distribution does.
        self._spread = float(min(scv, 1)) ** 0.5 if high.is_infinite else 1.0
        self._node = cache(self._time_and_weight)

    def mean_of(self, function: Callable[..., Any], like: Any) -> Any:
        """E[function(A)], a number or a matrix shaped as `like` is."""
        values = _on_balls(function, like.is_Matrix)

        @cache
        def term(u: float) -> list[Any]:
            time, weight = self._node(u)
            if abs(weight) < flint.arb(10) ** -_NEGLIGIBLE_DIGITS:
                return [flint.acb(0)] * (len(like) if like.is_Matrix else 1)
            return [weight * value for value in values(time)]

        with working_precision():
            entries = list(map(from_ball, _settled_trapezoid(term)))
        return sympy.ImmutableMatrix(*like.shape, entries) if like.is_Matrix else entries[0]

    def _time_and_weight(self, u: float) -> tuple[Any, Any]:
        grown, speed = (
            (self._spread * flint.acb(u).sinh()).exp(),
            self._spread * flint.acb(u).cosh(),
        )
        if self._high.is_infinite:
            excess = to_ball(self._mean - self._low) * grown
            time, slope = to_ball(self._low) + excess, excess * speed
        else:
            width = to_ball(self._high - self._low)
            time = to_ball(self._low) + width * grown / (1 + grown)
            slope = width * grown * speed / (1 + grown) ** 2
        return time, self._density(time)[0] * slope


def _on_balls(function: Callable[..., Any], is_matrix: bool) -> Callable[[Any], list[Any]]:
    """From the closed form where there is one, which is many times faster."""
    if is_matrix:
        return lambda time: list(map(to_ball, function(from_ball(time))))
    try:
        compiled = BallFunction(function(_TIME), _TIME)
    except NoClosedForm:
        return lambda time: [to_ball(function(from_ball(time)))]
    return lambda time: [compiled(time)]


def _settled_trapezoid(term: Callable[[float], list[Any]]) -> list[Any]:
    def is_within(changes: list[Any], totals: list[Any], share: Any) -> bool:
        pairs = zip(changes, totals, strict=True)
        return all(abs(change) <= share * abs(total) for change, total in pairs)

    rounding = flint.arb(2) ** -mpmath.mp.prec
    # The error squares with each halving, so two thirds of the digits in common is ample.
    settled = flint.arb(2) ** (-2 * mpmath.mp.prec // 3)
    previous = None
    for level in _LEVELS:
        step, total = 2.0**-level, term(0.0)
        for side in (step, -step):
            for n in range(1, int(_LAST_NODE / step)):
                total = [x + y for x, y in zip(total, term(n * side), strict=True)]
                if n * step > 2 and is_within(term(n * side), total, rounding):
                    break
        total = [x * step for x in total]
        if previous and is_within(list(map(flint.acb.__sub__, total, previous)), total, settled):
            return total
        previous = total
    raise LimitError(
        "an integral over this distribution did not converge to that many digits; ask for fewer"
    )
