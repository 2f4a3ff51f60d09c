"""uniform(low, high)"""

import math
from collections.abc import Iterator
from typing import Any

from symqueue.derivations.distributions.family import Draws, Family, Inequality, Steps


def _derive(d: Steps, low: Any, high: Any) -> None:
    from sympy import Max, Min, Sum, exp

    from symqueue.derivations.core.nodes import index
    from symqueue.derivations.distributions.transforms import Fixed
    from symqueue.derivations.primitives.removable_singularities import Exprel2
    from symqueue.derivations.primitives.special_functions import Exprel

    width, j = high - low, index("j")
    d.part("decay", math.inf)
    d.support(low, high)
    d.formulas(
        lst=lambda s: exp(-s * low) * Exprel(-s * width),
        tail_lst=lambda s: Fixed(low).tail_lst(s) + exp(-s * low) * width * Exprel2(-s * width),
        moment=lambda k: Sum(low**j * high ** (k - j), (j, 0, k)) / (k + 1),
        scv=lambda: (width / (low + high)) ** 2 / 3,
        cdf=lambda x: Min(1, Max(0, x - low) / width),
        sf=lambda x: Min(1, Max(0, high - x) / width),
        pdf=lambda x: 1 / width,
        quantile=lambda q: low + q * width,
        upper_quantile=lambda q: high - q * width,
    )


def _draws(low: float, high: float) -> Draws:
    scv = ((high - low) / (high + low)) ** 2 / 3
    return Draws(lambda rng, size: rng.uniform(low, high, size), (low + high) / 2, scv)


def _conditions(low: Any, high: Any) -> Iterator[Inequality]:
    message = "uniform(low, high) needs low < high; write det(value) for a fixed time"
    yield Inequality(high, ">", low, message)


FAMILY = Family(
    "uniform",
    "The uniform distribution.",
    {"low": "nonnegative", "high": "positive"},
    "a b",
    _derive,
    _draws,
    _conditions,
)
