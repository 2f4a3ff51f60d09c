"""Laplace inversion as a primitive. Many digits come from the runtime's method, in mpmath."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache
from itertools import accumulate
from typing import Any

import mpmath
import sympy

from symqueue.derivations.algebra.fields import PreciseField
from symqueue.derivations.algebra.nodes import NoClosedForm, ScalarPrimitive
from symqueue.derivations.inputs.errors import LimitError

_PERIOD_IN_TIMES = 8
_MOST_DOUBLINGS = 3


class Invert(ScalarPrimitive):
    """Invert(Lambda(s, F), t[, abscissa]): f(t) for t > 0, where f is real with transform F.

    F must be regular to the right of `abscissa`, which is 0 unless given.
    """

    runtime = "invert"
    layout = r"\mathcal{L}^{-1}_{#v}\left[#1\right]\left(#2\right)"

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        transform, *numbers = values
        if not digits or not all(x.is_number for x in numbers):
            raise NoClosedForm
        field = PreciseField()

        def at(s: Any) -> Any:
            value = transform(field.lower(s))
            if not value.is_number:
                raise NoClosedForm
            return field.lift(value)

        return field.lower(precise_inverse(at, *map(field.lift, numbers)))


def precise_inverse(transform: Callable[[Any], Any], time: Any, abscissa: Any = 0) -> Any:
    """A windowed Fourier series. About seven eighths of the working digits are right."""
    exponent = mpmath.log(10) * mpmath.mp.dps
    line = abscissa + exponent / (_PERIOD_IN_TIMES * time)
    step = 2j * mpmath.pi / (_PERIOD_IN_TIMES * time)
    terms: list[Any] = []

    def windowed(length: int) -> Any:
        for k in range(len(terms), length):
            s = line + k * step
            terms.append(mpmath.re(transform(s) * mpmath.exp(s * time)) * (2 if k else 1))
        return mpmath.fdot(terms[:length], _window(length, mpmath.mp.prec))

    length = int(2 * _PERIOD_IN_TIMES * exponent / mpmath.pi)
    for _ in range(_MOST_DOUBLINGS + 1):
        shorter, longer = windowed(length), windowed(length + length // 8)
        if abs(longer - shorter) <= mpmath.eps**0.9 * max(map(abs, terms)):
            return longer / (_PERIOD_IN_TIMES * time)
        length *= 2
    raise LimitError(
        "transform inversion does not reach that many digits here, as near a kink; "
        "leave out --digits"
    )


@lru_cache(maxsize=16)
def _window(length: int, bits: int) -> list[Any]:
    """The tail of a normal law on the whole numbers: it falls smoothly from 1 to 0."""
    steepness = 4 * bits * mpmath.ln2
    bell = [mpmath.exp(-steepness * (mpmath.mpf(k) / length - 0.5) ** 2) for k in range(length)]
    tails = list(accumulate(reversed(bell)))
    return [tail / tails[-1] for tail in reversed(tails)]
