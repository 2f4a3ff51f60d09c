"""fit(mean, scv), solved from the moment equations.

The choice of families is that of Appendix A of Vlasiou and Adan, "An alternating service problem".
"""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from symqueue.derivations.core import limits
from symqueue.derivations.core.arithmetic import operate
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.kinds import fails
from symqueue.derivations.distributions.families.gamma import mixture_draws
from symqueue.derivations.distributions.family import Draws, Family, Steps


def _derive(d: Steps, mean: Any, scv: Any) -> None:
    import sympy

    from symqueue.derivations.core.derivation import variable
    from symqueue.derivations.distributions.transforms import Gamma
    from symqueue.derivations.primitives.markov_matrices import Beside
    from symqueue.derivations.primitives.special_functions import smaller_root

    def equations(*mixture: tuple[Any, Gamma]) -> tuple[Any, Any]:
        first, second = (sum(weight * time.moment(k) for weight, time in mixture) for k in (1, 2))
        return first - mean, second - (1 + scv) * mean**2

    def listed(*entries: Any) -> Any:
        return sympy.ImmutableMatrix([entries])

    n, p, rate = variable("n", "count"), variable("p", "real"), variable("mu", "positive")
    why = "The number of Erlang phases, or 0 for a hyperexponential distribution."
    d.define(
        "phases", sympy.Piecewise((0, scv > 1), (sympy.ceiling(1 / scv), True)), why, symbol="n"
    )

    # For 1/n <= scv <= 1/(n - 1): n - 1 phases with probability p, and otherwise n.
    first, second = equations((p, Gamma(n - 1, rate)), (1 - p, Gamma(n, rate)))
    (matching_rate,) = sympy.solve(first, rate)
    quadratic = sympy.numer(sympy.factor(second.subs(rate, matching_rate) / mean**2))
    why = "The probability of n - 1 phases: the root in [0, 1] of the second moment's equation."
    shorter = d.define("shorter_weight", smaller_root(quadratic, p), why, of=[n], symbol="p_{#1}")
    why = "The rate that gives the mean."
    d.define("erlang_rate", matching_rate.subs(p, shorter(n)), why, of=[n], symbol=r"\mu_{#1}")

    # For scv > 1: two exponentials that each give half of the mean.
    def balanced(weight: Any) -> Any:
        return sympy.solve(weight * Gamma(sympy.S.One, rate).moment(1) - mean / 2, rate)[0]

    branches = ((weight, Gamma(sympy.S.One, balanced(weight))) for weight in (p, 1 - p))
    quadratic = sympy.numer(sympy.factor(equations(*branches)[1] / mean**2))
    why = "The slow branch's probability: the smaller root of the second moment's equation."
    slow = d.define("slow_weight", smaller_root(quadratic, p), why, symbol="p_2")
    fast = d.define("fast_weight", 1 - slow, "The probability of the fast branch.", symbol="p_1")
    why = "The rate with which this branch gives half of the mean."
    d.define("fast_rate", balanced(p).subs(p, fast), why, symbol=r"\mu_1")
    d.define("slow_rate", balanced(p).subs(p, slow), why, symbol=r"\mu_2")

    n = d.PHASES
    d.stands_for(
        "hyperexp", sympy.Eq(n, 0), listed(fast, slow), listed(d["fast_rate"], d["slow_rate"])
    )
    d.stands_for("erlang", sympy.Eq(shorter(n), 0), n, d["erlang_rate"](n))
    p = sympy.Max(0, sympy.Min(1, shorter(n)))  # rounding may take it outside
    weights = Beside(sympy.ZeroMatrix(1, n), listed(p, 1 - p))[:, 2:]
    d.stands_for("mixed_erlang", sympy.true, weights, d["erlang_rate"](n))


def _draws(mean: float, scv: float) -> Draws:
    """From the appendix's printed formulas, since the simulator shares none with the derivation."""
    if scv > 1:
        root = math.sqrt((scv - 1) / (scv + 1))
        weights = np.array([(1 + root) / 2, 1 / ((scv + 1) * (1 + root))])
        return mixture_draws(weights, 1, 2 * weights / mean)
    n = max(2, math.ceil(1 / scv))
    shorter = (n * scv - math.sqrt(max(0, n * (1 + scv) - n * n * scv))) / (1 + scv)
    shorter = min(max(shorter, 0), 1)
    return mixture_draws([shorter, 1 - shorter], [n - 1, n], (n - shorter) / mean)


def _conditions(_: Any, scv: Any) -> tuple[()]:
    if fails(operate(">=", scv, Fraction(1, limits.PHASES))):
        raise LimitError(
            f"this fit needs over {limits.PHASES:,} phases; use gamma(...) or det(...)"
        )
    return ()


FAMILY = Family(
    "fit",
    "The phase-type distribution with a given mean and scv.",
    {"mean": "positive", "scv": "positive"},
    "m c",
    _derive,
    _draws,
    _conditions,
)
