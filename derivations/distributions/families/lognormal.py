"""lognormal(mu, sigma)"""

import math
from typing import Any

from symqueue.derivations.distributions.family import Draws, Family, Steps


def _derive(d: Steps, mu: Any, sigma: Any) -> None:
    from sympy import Piecewise, erfc, exp, log, sqrt

    from symqueue.derivations.primitives.special_functions import NormalQuantile

    def tail(x: Any, side: int) -> Any:
        return erfc(side * (log(x) - mu) / (sigma * sqrt(2))) / 2

    d.part("decay", 0)
    d.formulas(
        moment=lambda k: exp(k * mu + (k * sigma) ** 2 / 2),
        scv=lambda: exp(sigma**2) - 1,
        cdf=lambda x: Piecewise((tail(x, -1), x > 0), (0, True)),
        sf=lambda x: Piecewise((tail(x, 1), x > 0), (1, True)),
        pdf=lambda x: Piecewise((tail(x, -1).diff(x), x > 0), (0, True)),
        quantile=lambda q: exp(mu + sigma * NormalQuantile(q)),
        upper_quantile=lambda q: exp(mu - sigma * NormalQuantile(q)),
    )


def _draws(mu: float, sigma: float) -> Draws:
    mean, scv = math.exp(mu + sigma**2 / 2), math.expm1(sigma**2)
    return Draws(lambda rng, size: rng.lognormal(mu, sigma, size), mean, scv)


FAMILY = Family(
    "lognormal",
    "The exponential of a normal variable.",
    {"mu": "real", "sigma": "positive"},
    "m sigma",
    _derive,
    _draws,
)
