"""exp(rate)"""

from typing import Any

from symqueue.derivations.distributions.families.erlang import derive_erlang
from symqueue.derivations.distributions.family import Draws, Family, Steps


def _derive(d: Steps, rate: Any) -> None:
    d.part("phases", 1)
    derive_erlang(d, 1, rate)


def exponential_draws(rate: float) -> Draws:
    return Draws(lambda rng, size: rng.exponential(1 / rate, size), 1 / rate, 1)


FAMILY = Family(
    "exp",
    "The exponential distribution.",
    {"rate": "positive"},
    "mu",
    _derive,
    exponential_draws,
    structure="exponential",
)
