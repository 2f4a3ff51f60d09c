"""Integrals by the double-exponential rule of Takahasi and Mori, in ball arithmetic.

mpmath has the same rule, but for floats and smooth scalar functions. Here the radii of inner
integrals carry over, matrices work, and the range is cut wherever the integrand changes its case.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Hashable, Iterator
from fractions import Fraction
from functools import cache
from typing import Any

from flint import acb, arb, fmpq

from symqueue.verification.plain.calculus import Function, keeps_its_size
from symqueue.verification.plain.numbers import (
    BITS,
    ZERO,
    Diverges,
    NoValue,
    Value,
    lower,
    midpoint,
    precision,
    upper,
    widened,
)

# Which way each comparison inside a function goes at a point.
Case = Callable[[Value], Hashable]
# The ends of a range; None is infinite.
Piece = tuple[Any, Any]

_REACH = 10  # nodes on each side at the first step, which is 1/2
_MOST_HALVINGS = 6
_MOST_PIECES = 24
_BISECTIONS = 150
_NEAR_AN_END = [fmpq(1, 2**power) for power in (100, 24, 8)]
_SHARES = [
    *_NEAR_AN_END,
    *(fmpq(k, 11) for k in range(1, 11)),
    *(1 - x for x in _NEAR_AN_END[::-1]),
]
_DISTANCES = [*_NEAR_AN_END, *(fmpq(3**power, 37) for power in range(9)), fmpq(2**24), fmpq(2**60)]
_TIDY_DENOMINATOR = 10**12


def pieces(case: Case, low: Any, high: Any) -> list[Piece]:
    """The range, cut where the case changes. The whole line is also cut at 0."""
    if low is None and high is None:
        return [*pieces(case, None, ZERO), *pieces(case, ZERO, None)]
    if low is None or high is None:
        end, way = (midpoint(low), 1) if high is None else (midpoint(high), -1)
        probes = sorted(end + way * distance for distance in _DISTANCES)
    else:
        start, end = midpoint(low), midpoint(high)
        probes = [start + share * (end - start) for share in _SHARES]
    cases = [(x, case(x)) for x in probes]
    found = (x for pair in itertools.pairwise(cases) for x in _changes(case, *pair))
    cuts = list(itertools.islice(found, _MOST_PIECES))
    if len(cuts) == _MOST_PIECES:
        raise NoValue("an integrand has too many cases")
    return list(itertools.pairwise([low, *dict.fromkeys(cuts), high]))


def _changes(case: Case, start: tuple[Any, Hashable], end: tuple[Any, Hashable]) -> Iterator[Any]:
    while start[1] != end[1]:
        below, above = start[0], end
        for _ in range(_BISECTIONS):
            middle = (below + above[0]) / 2
            if (found := case(middle)) == start[1]:
                below = middle
            else:
                above = (middle, found)
        # An atom or a jump at a tidy number is found exactly.
        tidy = Fraction(int(below.p), int(below.q)).limit_denominator(_TIDY_DENOMINATOR)
        cut = fmpq(tidy.numerator, tidy.denominator)
        yield cut if below <= cut <= above[0] else above[0]
        beyond = 2 * above[0] - below
        start = (beyond, case(beyond)) if beyond < end[0] else end


@cache
def _node(numerator: int, halvings: int, is_finite: bool) -> tuple[Any, Any, Any]:
    """At t = numerator / 2^halvings: a place in (0, 1) or (0, inf), its weight, and cosh t."""
    with precision(BITS):
        t = arb(fmpq(numerator, 2**halvings))
        grown = (arb.pi() / 2 * t.sinh() * (1 + is_finite)).exp()
        weight = arb.pi() / 2 * t.cosh() * grown
        if is_finite:
            return grown / (1 + grown), 2 * weight / (1 + grown) ** 2, t.cosh()
        return grown, weight, t.cosh()


def quadrature(function: Function, low: Any, high: Any, tolerance: Any) -> Value:
    """The integral of a smooth function over a range with at least one finite end."""
    is_finite = low is not None and high is not None
    start, scale = (low, high - low) if is_finite else (low, 1) if high is None else (high, -1)
    reach = _REACH - is_finite  # beyond it a node cannot be told from the end

    def term(numerator: int, halvings: int) -> Value:
        place, weight, _ = _node(numerator, halvings, is_finite)
        return function(acb(place) * scale + start) * acb(weight)

    terms = {k: term(k, 1) for k in range(-reach, reach + 1)}
    for way in (-1, 1):
        outermost = (way * k for k in range(reach - 2, reach + 1))
        sizes = [terms[k] / acb(_node(k, 1, is_finite)[2]) for k in outermost]
        is_one_signed = all(upper(a + b) > upper(a - b) for a, b in itertools.pairwise(sizes))
        if keeps_its_size(sizes) and (is_one_signed or lower(sizes[-1]) > arb(2) ** 10_000):
            raise Diverges("an integral does not converge here")
    size = max(map(lower, terms.values()))
    kept = [k for k, x in terms.items() if lower(x) > size * tolerance / 1_000] or [-reach, reach]
    first, last = max(kept[0] - 1, -reach), min(kept[-1] + 1, reach)
    dropped = upper(terms[first]) + upper(terms[last])
    total = sum((terms[k] for k in range(first, last + 1)), ZERO) / 2
    for halvings in range(2, _MOST_HALVINGS + 2):
        spread = 2 ** (halvings - 1)
        added = [term(k, halvings) for k in range(first * spread + 1, last * spread, 2)]
        before, total = total, total / 2 + sum(added, ZERO) / 2**halvings
        size = max(size, *map(lower, added))
        if halvings > 2 and lower(total - before) <= tolerance * size:
            error = upper(total - before) + 4 * dropped
            return widened(total, error) * (scale if is_finite else 1)
    raise NoValue("an integral does not settle")
