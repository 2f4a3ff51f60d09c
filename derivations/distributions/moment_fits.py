"""Laws with a given mean and squared coefficient of variation, solved from the moment equations.

The choice of families is that of Appendix A of Vlasiou and Adan, "An alternating service problem".
"""

from __future__ import annotations

from functools import cache

import sympy

from symqueue.derivations.core.derivation import Derivation, variable
from symqueue.derivations.distributions.transforms import Gamma
from symqueue.derivations.primitives.special_functions import smaller_root


def _two_moment_equations(
    mean: sympy.Expr, scv: sympy.Expr, *mixture: tuple[sympy.Expr, Gamma]
) -> tuple[sympy.Expr, sympy.Expr]:
    first, second = (sum(weight * law.moment(k) for weight, law in mixture) for k in (1, 2))
    return first - mean, second - (1 + scv) * mean**2


@cache
def fit_derivation() -> Derivation:
    d = Derivation("fit", "The phase-type law with a given mean and scv.")
    mean, scv = d.take("mean", variable("m", "positive")), d.take("scv", variable("c", "positive"))
    n, p, rate = variable("n", "count"), variable("p", "real"), variable("mu", "positive")

    # For 1/n <= scv <= 1/(n - 1): n - 1 phases with chance p, and otherwise n.
    first, second = _two_moment_equations(
        mean, scv, (p, Gamma(n - 1, rate)), (1 - p, Gamma(n, rate))
    )
    (matching_rate,) = sympy.solve(first, rate)
    quadratic = sympy.numer(sympy.factor(second.subs(rate, matching_rate) / mean**2))
    why = "The chance of one phase fewer: the root of the second moment's equation in [0, 1]."
    shorter = d.define("shorter_weight", smaller_root(quadratic, p), why, of=[n], symbol="p_{#1}")
    why = "The rate that gives the mean."
    d.define("erlang_rate", matching_rate.subs(p, shorter(n)), why, of=[n], symbol=r"\mu_{#1}")

    # For scv > 1: two exponentials that each give half of the mean.
    def balanced(weight: sympy.Expr) -> sympy.Expr:
        return sympy.solve(weight * Gamma(sympy.S.One, rate).moment(1) - mean / 2, rate)[0]

    branches = ((weight, Gamma(sympy.S.One, balanced(weight))) for weight in (p, 1 - p))
    quadratic = sympy.numer(sympy.factor(_two_moment_equations(mean, scv, *branches)[1] / mean**2))
    why = "The chance of the slow branch: the smaller root of the second moment's equation."
    slow = d.define("slow_weight", smaller_root(quadratic, p), why, symbol="p_2")
    fast = d.define("fast_weight", 1 - slow, "The chance of the fast branch.", symbol="p_1")
    why = "The rate with which this branch gives half of the mean."
    d.define("fast_rate", balanced(p).subs(p, fast), why, symbol=r"\mu_1")
    d.define("slow_rate", balanced(p).subs(p, slow), why, symbol=r"\mu_2")
    return d
