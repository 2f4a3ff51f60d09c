"""mixed_erlang(weights, rate)"""

from typing import Any

import numpy as np

from symqueue.derivations.distributions.families.gamma import mixture_draws
from symqueue.derivations.distributions.family import Draws, Family, Steps


def define_stages(d: Steps, weights: Any, rate: Any) -> None:
    """The phase-type representation in which phase i, counted from 0, has i + 1 stages left."""
    from sympy import Eq, Piecewise

    from symqueue.derivations.core.nodes import column, table

    def between(i: Any, j: Any) -> Any:
        return Piecewise((-rate, Eq(i, j)), (rate, Eq(i, j + 1)), (0, True))

    d.part("decay", rate)
    d.part("start", weights)
    d.part("generator", table(weights.cols, weights.cols, between))
    d.part("exits", column(weights.cols, lambda i: Piecewise((rate, Eq(i, 0)), (0, True))))


def _derive(d: Steps, weights: Any, rate: Any) -> None:
    define_stages(d, weights, rate)
    d.gamma_mixture(weights, lambda j: (j + 1, rate))


def _draws(weights: Any, rate: float) -> Draws:
    return mixture_draws(weights, np.arange(1, len(weights) + 1), rate)


FAMILY = Family(
    "mixed_erlang",
    "A random number of exponential phases of one rate.",
    {"weights": "weights", "rate": "positive"},
    "kappa mu",
    _derive,
    _draws,
    structure="mixed_erlang",
)
