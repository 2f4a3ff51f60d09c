"""gamma(shape, rate)"""

from typing import Any

import numpy as np

from symqueue.derivations.distributions.family import Draws, Family, Steps


def _derive(d: Steps, shape: Any, rate: Any) -> None:
    from symqueue.derivations.distributions.transforms import Gamma

    d.part("decay", rate)
    d.formulas(Gamma(shape, rate), evolved=None)


def gamma_draws(shape: float, rate: float) -> Draws:
    return Draws(lambda rng, size: rng.gamma(shape, 1 / rate, size), shape / rate, 1 / shape)


def mixture_draws(weights: Any, shapes: Any, rates: Any) -> Draws:
    weights, shapes, rates = np.broadcast_arrays(weights, shapes, rates)

    def draw(rng: np.random.Generator, size: int) -> Any:
        branch = rng.choice(len(weights), size, p=weights)
        return rng.gamma(shapes[branch], 1 / rates[branch])

    mean = float(weights @ (shapes / rates))
    return Draws(draw, mean, float(weights @ (shapes * (shapes + 1) / (rates * mean) ** 2)) - 1)


FAMILY = Family(
    "gamma",
    "The gamma distribution.",
    {"shape": "positive", "rate": "positive"},
    "a mu",
    _derive,
    gamma_draws,
)
