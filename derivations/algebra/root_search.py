"""Many digits of the point at which a function changes sign."""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import mpmath
import sympy

from symqueue.derivations.algebra.rational_fields import PreciseField


def sign_change(function: Callable[..., Any], start: sympy.Expr, least: Any = 0) -> sympy.Expr:
    """The x > 0 at which a function stops being negative, searched from `start` down to `least`."""
    field = PreciseField()
    excess = cache(lambda x: field.lift(function(field.lower(x))))

    def bisected(low: Any, high: Any, steps: int) -> tuple[Any, Any]:
        for _ in range(steps):
            middle = (low + high) / 2
            low, high = (middle, high) if excess(middle) < 0 else (low, middle)
        return low, high

    high = field.lift(start)
    while excess(high) < 0:
        high *= 2
    while excess(high / 2) >= 0 and high > least:
        high /= 2
    # Bisection first: the secant step needs a bracket on which the function is nearly straight.
    low, high = bisected(high / 2, high, 6)
    scale, near = excess(high) - excess(low), mpmath.eps**0.8
    share = mpmath.findroot(
        lambda t: excess(low + t * (high - low)) / scale,
        (0, 1),
        solver="anderson",
        tol=near,
        verify=False,
    )
    found = low + share * (high - low)
    if excess(found * (1 - near)) < 0 <= excess(found * (1 + near)):
        return field.lower(found)
    return field.lower(bisected(low, high, mpmath.mp.prec)[1])  # at a jump or a kink
