"""Series, limits and integrals in floating point, with checks that they exist.

Extrapolation alone gives 1 + 2 + 4 + ... the value -1.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Iterator
from typing import Any

import mpmath

from symqueue.derivations.algebra.nodes import NoClosedForm

Function = Callable[[Any], Any]

_DISTANCES = (8, 16, 32, 64, 128, 256, 512, 1_024, 4_096)
_FAR_POWERS = range(3, 30)


class Diverges(ArithmeticError):
    """A series, limit or integral shows no sign of having a value."""


def series(term: Function, low: Any, high: Any) -> Any:
    term = functools.cache(term)
    for end, other in ((high, low), (low, high)):
        if mpmath.isinf(end):
            start, step = (0 if mpmath.isinf(other) else other), mpmath.sign(end)

            def tail(distance: int, start: Any = start, step: Any = step) -> Any:
                # Terms of alternating sign need only fall; others must fall faster than 1/k.
                first, second = (term(start + step * (distance + k)) for k in (0, 1))
                return abs(first) + abs(second) + distance * abs(first + second)

            if not _dies_out(map(tail, _DISTANCES)):
                raise Diverges("a series does not converge here")
    return mpmath.nsum(term, [low, high])


def limit(function: Function, point: Any, side: int) -> Any:
    """`side` is 1 from above, -1 from below, or 0 for both."""
    if not side and not mpmath.isinf(point):
        above, below = (limit(function, point, x) for x in (1, -1))
        if not mpmath.almosteq(above, below, _tolerance()):
            raise Diverges("the limits from the two sides differ")
        return above

    def at(distance: Any) -> Any:
        is_far = mpmath.isinf(point)
        return function(mpmath.sign(point) * distance if is_far else point + side / distance)

    value = mpmath.limit(at, mpmath.inf, exp=True)
    gaps = (sum(abs(at(mpmath.mpf(n + k)) - value) for k in (0, 1)) for n in _DISTANCES)
    if not _dies_out(gap if gap > _tolerance() * abs(value) else 0 for gap in gaps):
        raise Diverges("a limit does not exist here")
    return value


def quadrature(function: Function, ends: list[Any]) -> Any:
    for end in filter(mpmath.isinf, ends):
        far = (mpmath.sign(end) * 2**power for power in _FAR_POWERS)
        if not _dies_out(abs(x * function(x)) for x in far):
            raise Diverges("an integral does not converge here")
    value, error = mpmath.quad(function, ends, error=True, maxdegree=7)
    if error > _tolerance() * max(1, abs(value)):
        raise NoClosedForm
    return value


def _tolerance() -> Any:
    return mpmath.eps ** (2 / 3)


def _dies_out(sizes: Iterator[Any]) -> bool:
    """Whether sizes at doubling distances fall clearly, twice in a row."""
    falls = (later <= 0.8 * size for size, later in itertools.pairwise(sizes))
    return any(map(all, itertools.pairwise(falls)))
