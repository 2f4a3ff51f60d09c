"""The squared coefficient of variation of a power of an exponential time."""

from __future__ import annotations

from typing import Any

import mpmath
import sympy

from symqueue.derivations.primitives.special_functions import SpecialFunction


class GammaSpread(SpecialFunction):
    """GammaSpread(x) = Gamma(1 + 2 x) / Gamma(1 + x)**2 - 1, which cancels for a small x."""

    runtime = "gamma_spread"
    layout = r"\left(\binom{2 \left(#1\right)}{#1} - 1\right)"

    @staticmethod
    def closed_form(*values: Any) -> sympy.Expr:
        (x,) = values
        return sympy.gamma(1 + 2 * x) / sympy.gamma(1 + x) ** 2 - 1

    @staticmethod
    def by_mpmath(*values: Any) -> Any:
        (x,) = values
        with mpmath.extraprec(max(-2 * mpmath.mag(x), 0)):
            return mpmath.binomial(2 * x, x) - 1
