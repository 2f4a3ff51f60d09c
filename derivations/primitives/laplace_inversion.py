"""Laplace inversion as a primitive. Many digits come from the runtime's method, on balls."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate
from typing import Any

import flint
import mpmath
import sympy

from symqueue.derivations.algebra.balls import from_ball, to_ball, working_precision
from symqueue.derivations.algebra.residues import inverse_by_residues
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.nodes import NoClosedForm, ScalarPrimitive

_PERIOD_IN_TIMES = 8
_LONGEST_SERIES = 8  # as a multiple of the shortest


class Invert(ScalarPrimitive):
    """Invert(Lambda(s, F), t[, abscissa]): f(t) for t > 0, where f is real with transform F.

    F must be regular to the right of `abscissa`, which is 0 unless given.
    """

    runtime = "invert"
    layout = r"\mathcal{L}^{-1}_{#v}\left[#1\right]\left(#2\right)"

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        transform, time, abscissa, *_ = *values, sympy.S.Zero
        if not digits:
            s = sympy.Dummy("s")
            return inverse_by_residues(transform(s), s, time, None)
        if not (time.is_number and abscissa.is_number):
            raise NoClosedForm

        def at(s: Any) -> Any:
            value = transform(from_ball(s))
            if not value.is_number:
                raise NoClosedForm
            return to_ball(value)

        return precise_inverse(at, time, abscissa, _LONGEST_SERIES * fewest_terms())


def fewest_terms() -> int:
    """The length of series that a smooth function needs at the working precision."""
    return int(2 * _PERIOD_IN_TIMES * mpmath.mp.prec * mpmath.ln2 / mpmath.pi)


def precise_inverse(
    transform: Callable[[Any], Any], time: sympy.Expr, abscissa: sympy.Expr, most_terms: float
) -> sympy.Expr:
    """A windowed Fourier series. About seven eighths of the working digits are right."""
    bits, length = mpmath.mp.prec, fewest_terms()
    with working_precision():
        period = _PERIOD_IN_TIMES * to_ball(time)
        line = to_ball(abscissa) + bits * flint.arb(2).log() / period
        step = flint.acb(0, 2) * flint.arb.pi() / period
        turns = [((line + k * step) * to_ball(time)).exp() for k in range(_PERIOD_IN_TIMES)]
        terms = [(transform(line) * turns[0]).real]

        def windowed(count: int) -> Any:
            for k in range(len(terms), count):
                terms.append(2 * (transform(line + k * step) * turns[k % _PERIOD_IN_TIMES]).real)
            return sum(x * y for x, y in zip(terms, _window(count, bits), strict=False))

        while length <= most_terms:
            shorter, longer = windowed(length), windowed(length + length // 8)
            largest = max(abs(term).mid() for term in terms)
            if abs(longer - shorter) <= largest * flint.arb(2) ** int(-0.9 * bits):
                return from_ball(longer / period)
            length *= 2
    raise LimitError(
        "transform inversion does not reach that many digits here, as near a kink or far in a "
        "tail; ask for fewer, or leave out --digits"
    )


@lru_cache(maxsize=16)
def _window(length: int, bits: int) -> list[Any]:
    """The tail of a normal distribution on the integers: it falls smoothly from 1 to 0."""
    steepness = bits * flint.arb(2).log() / length**2
    bell = [(-steepness * (2 * k - length) ** 2).exp() for k in range(length)]
    tails = list(accumulate(reversed(bell)))
    return [tail / tails[-1] for tail in reversed(tails)]
