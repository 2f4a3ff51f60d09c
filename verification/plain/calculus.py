"""Series, limits and derivatives by their definitions, each with a check that it exists.

Extrapolation alone would give 1 + 2 + 4 + ... the value -1.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Sequence
from contextlib import suppress
from functools import cache

import mpmath
import numpy as np
from flint import acb, arb, fmpq

from symqueue.verification.plain.numbers import (
    BITS,
    ZERO,
    Diverges,
    NoValue,
    Value,
    from_float,
    lower,
    precision,
    shortened,
    upper,
    widened,
)

Function = Callable[[Value], Value]

NEGLIGIBLE = arb(2) ** -64
_BLOCK = 16  # terms that are added between two looks at their size
_MOST_TERMS = 4_096
_TERMS_BEFORE_EXTRAPOLATING = 256
_FAR_INDICES = (10**3, 10**4, 10**6, 10**9, 10**16, 10**20, 10**24)
_LIMIT_DIGITS = (12, 24, 48)  # of the distances from which a limit is approached
_LIMIT_BITS = 2_048
_NO_FALL = 1 + 1e-12  # 1 / k^(1 + 1e-6) falls by more between two far indices
_STEP_BITS = 80
_HIGHEST_ORDER = 10
_SAFETY = 16  # by which an estimated error is multiplied


def keeps_its_size(sizes: Sequence[Value]) -> bool:
    """Whether none of these numbers is clearly smaller than the one before."""
    pairs = itertools.pairwise(sizes)
    return all(lower(later) > 0 and lower(later) * _NO_FALL >= upper(size) for size, later in pairs)


def series(term: Function, start: Value, has_far_terms: bool) -> Value:
    """The sum from `start` on. `has_far_terms` if a term costs no more for a huge index."""
    at = cache(lambda step: term(start + step))
    far = _far_terms(at) if has_far_terms else {}
    total, scale, before = ZERO, arb(0), arb(0)
    for end in range(_BLOCK, _MOST_TERMS + 1, _BLOCK):
        block = [at(step) for step in range(end - _BLOCK, end)]
        total = shortened(sum(block, total))
        size = max(map(upper, block))
        scale = max(scale, *map(lower, block))
        beyond = [step * upper(x) for step, x in far.items() if step >= end]
        tail = max([end * size, *beyond])
        if tail <= NEGLIGIBLE * scale and end > 2 * _BLOCK and (far or scale > 0):
            return widened(total, _SAFETY * tail)
        if not far and end == 3 * _BLOCK and _grows_geometrically(at, end):
            raise Diverges("a series does not converge here")
        is_slow = size > before / 2 and beyond and beyond[0] > NEGLIGIBLE * scale
        if end == _TERMS_BEFORE_EXTRAPOLATING and is_slow and min(beyond) > NEGLIGIBLE**4 * scale:
            return _extrapolated(at)
        before = size
    raise NoValue("a series converges too slowly")


def _grows_geometrically(at: Function, count: int) -> bool:
    """Whether the terms do not fall, by a ratio that does not fall either."""
    first, middle, last = (at(step * (count - 2) // 2) for step in range(3))
    is_steady = upper(middle) ** 2 <= lower(first) * lower(last) * _NO_FALL
    return is_steady and keeps_its_size([first, middle, last])


def _far_terms(at: Function) -> dict[int, Value]:
    try:
        far = {step: (at(step), at(step + 1)) for step in _FAR_INDICES}
    except NoValue:
        return {}
    last = list(far.items())[-3:]
    # Terms of alternating sign need only fall; others must fall faster than 1/k.
    if any(keeps_its_size([pair[k] for _, pair in last]) for k in (0, 1)) or keeps_its_size(
        [step * (first + second) for step, (first, second) in last]
    ):
        raise Diverges("a series does not converge here")
    return {step: max(pair, key=upper) for step, pair in far.items()}


def _extrapolated(at: Function) -> Value:
    """A series whose terms fall like a power, by two of Levin's transforms that must agree."""
    if isinstance(at(0), np.ndarray):
        raise NoValue("a series converges too slowly")
    context = mpmath.MPContext()
    context.prec = 75

    def term(step: int) -> Value:
        ball = acb(at(int(step)))
        if not ball.is_finite():
            raise NoValue("a term of a series has no value")
        return context.mpc(ball.real.mid(), ball.imag.mid())

    def by_levin(variant: str) -> Value:
        options = {"method": "levin", "levin_variant": variant, "maxterms": 80, "strict": True}
        try:
            return from_float(context.mpc(context.nsum(term, [0, context.inf], **options)))
        except (mpmath.libmp.NoConvergence, ZeroDivisionError, ValueError):
            raise NoValue("a series converges too slowly") from None

    early, late = by_levin("u"), by_levin("v")
    # A factor such as 0.99999^k would only show far beyond the terms that were used.
    orders = [_order_of_decay(at, step) for step in _FAR_INDICES[:1] + _FAR_INDICES[-1:]]
    if not (upper(early - late) <= NEGLIGIBLE * lower(late) and abs(orders[0] - orders[1]) < 0.1):
        raise NoValue("a series converges too slowly")
    return widened(late, _SAFETY * NEGLIGIBLE * upper(late))


def _order_of_decay(at: Function, step: int) -> Value:
    return (upper(at(step)) / upper(at(2 * step))).log()


def limit(function: Function, point: Value | None, side: int, is_discrete: bool) -> Value:
    """`side` is 1 from above, -1 from below or 0 for both. No point means -side * infinity."""
    with precision(_LIMIT_BITS):
        # From several sequences, so that what alternates or oscillates is seen to.
        shifts = (0, 1) if is_discrete else (0, 1, fmpq(13, 34))
        ways = [(way, shift) for way in ([side] if side else [1, -1]) for shift in shifts]
        first, *others = (_approached(function, point, *way) for way in ways)
    if any(lower(other - first) > 0 for other in others):
        raise Diverges("a limit does not exist here")
    return first


def _approached(function: Function, point: Value | None, side: int, shift: Value) -> Value:
    distances = (fmpq(10**digits) + shift for digits in _LIMIT_DIGITS)
    try:
        values = [function(-side * x if point is None else point + side / x) for x in distances]
    except Diverges:
        raise NoValue("what stands inside a limit diverges on the way") from None
    early, late = (b - a for a, b in itertools.pairwise(values))
    if lower(late) * 1_000 <= upper(early):
        return widened(values[-1], _SAFETY * upper(late))
    if all(lower(b) > 1.5 * upper(a) for a, b in itertools.pairwise(values)):
        raise Diverges("a limit is infinite here")
    raise NoValue("a limit is approached too slowly")


def derivative(function: Function, point: Value, order: int, sides: Sequence[int]) -> Value:
    """Difference quotients on each of the `sides` that has values. They must agree."""
    if not order:
        return function(point)
    if order > _HIGHEST_ORDER:
        raise NoValue("the order of a derivative is too high")

    def quotient(step: Value) -> Value:
        terms = (
            (-1) ** (order - k) * math.comb(order, k) * function(acb(point + (k + 1) * step))
            for k in range(order + 1)
        )
        return sum(terms, ZERO) / step**order

    found = []
    with precision(BITS + order * _STEP_BITS):
        for side in sides:
            with suppress(NoValue):
                step = side * fmpq(1, 2**_STEP_BITS)
                near, far = quotient(step), quotient(2 * step)
                found.append(widened(near, _SAFETY * upper(far - near)))
    if not found or any(lower(other - found[0]) > 0 for other in found):
        raise NoValue("the difference quotients do not settle")
    return found[0]
