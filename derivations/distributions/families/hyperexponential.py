"""hyperexp(weights, rates)"""

from typing import Any

from symqueue.derivations.distributions.families.gamma import mixture_draws
from symqueue.derivations.distributions.family import Family, Steps


def _derive(d: Steps, weights: Any, rates: Any) -> None:
    from sympy import Eq, Piecewise

    from symqueue.derivations.core.nodes import table
    from symqueue.derivations.primitives.markov_matrices import DecayRate

    n = rates.cols
    diagonal = table(n, n, lambda i, j: Piecewise((-rates[0, i], Eq(i, j)), (0, True)))
    d.part("start", weights)
    generator = d.part("generator", diagonal)
    d.part("exits", rates.T)
    d.part("decay", DecayRate(generator))
    d.gamma_mixture(weights, lambda j: (1, rates[0, j]))


FAMILY = Family(
    "hyperexp",
    "An exponential time with a random rate.",
    {"weights": "weights", "rates": "positives"},
    "p mu",
    _derive,
    lambda weights, rates: mixture_draws(weights, 1, rates),
    structure="phase_type",
)
