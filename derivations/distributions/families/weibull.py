"""weibull(shape, scale)"""

import math
from typing import Any

from symqueue.derivations.distributions.family import Draws, Family, Steps


def _derive(d: Steps, shape: Any, scale: Any) -> None:
    from sympy import Eq, Piecewise, exp, gamma, log, oo

    from symqueue.derivations.distributions.variability import GammaSpread

    def sf(x: Any) -> Any:
        return exp(-((x / scale) ** shape))

    d.part("decay", Piecewise((0, shape < 1), (1 / scale, Eq(shape, 1)), (oo, True)))
    d.formulas(
        moment=lambda k: scale**k * gamma(1 + k / shape),
        scv=lambda: GammaSpread(1 / shape),
        cdf=lambda x: 1 - sf(x),
        sf=sf,
        pdf=lambda x: shape / scale * (x / scale) ** (shape - 1) * sf(x),
        quantile=lambda q: scale * (-log(1 - q)) ** (1 / shape),
        upper_quantile=lambda q: scale * (-log(q)) ** (1 / shape),
    )


def _draws(shape: float, scale: float) -> Draws:
    mean = scale * math.gamma(1 + 1 / shape)
    scv = math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape))
    return Draws(lambda rng, size: scale * rng.weibull(shape, size), mean, scv)


FAMILY = Family(
    "weibull",
    "The Weibull distribution.",
    {"shape": "positive", "scale": "positive"},
    "a b",
    _derive,
    _draws,
)
