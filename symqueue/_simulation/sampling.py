"""Random times from each distribution."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from symqueue.derivations.core.errors import InputError, LimitError
from symqueue.derivations.distributions.families import BY_NAME
from symqueue.derivations.distributions.families.exponential import exponential_draws
from symqueue.derivations.distributions.family import Draws
from symqueue.derivations.distributions.specs import DistributionSpec

Floats = NDArray[np.float64]

DRAWS = 500_000_000  # in one simulation
BLOCK = 16_384


@dataclass(frozen=True)
class Sampler:
    """Draws from a distribution. Its mean and scv serve only checks, and never an estimate."""

    source: Callable[[Generator, int], Floats]
    mean: float
    scv: float

    def draw(self, rng: Generator, size: int) -> Floats:
        return self.source(rng, size)

    def stream(self, rng: Generator) -> Iterator[float]:
        while True:
            yield from self.draw(rng, BLOCK).tolist()

    def beyond(self, rng: Generator, size: int, least: float) -> Floats:
        """What is left after the time `least`, of draws that last so long."""
        kept = np.empty(0)
        tried = 0
        while kept.size < size:
            draws = self.draw(rng, size)
            kept = np.concatenate([kept, draws[draws >= least] - least])
            tried += size
            if tried > 1000 * (kept.size + 10):
                raise LimitError(f"a time of {least:g} is too rare to simulate; give a smaller w1")
        return kept[:size]


def check_work(draws: float, fix: str) -> None:
    if draws > DRAWS:
        raise LimitError(f"this needs about {draws:.2g} random times, over {DRAWS:,}; {fix}")


def exponential(rate: float) -> Sampler:
    return Sampler(*exponential_draws(rate)[:3])


def sampler(spec: DistributionSpec) -> Sampler:
    if spec.family == "general":
        raise InputError(f"{spec} cannot be simulated; name a distribution such as exp(1)")
    try:
        draws = _draws(spec)
    except OverflowError:
        raise LimitError(f"the times of {spec} are too large to simulate; rescale them") from None

    def source(rng: Generator, size: int) -> Floats:
        check_work(size * draws.work, "give a distribution that changes phase less often")
        return np.asarray(draws.source(rng, size), float)

    return Sampler(source, draws.mean, draws.scv)


def _draws(spec: DistributionSpec) -> Draws:
    (first, *_) = spec.arguments
    if spec.family == "data":
        mean = first.values.mean()
        scv = np.var(first.values / mean) if mean else 0
        return Draws(lambda rng, size: rng.choice(first.values, size), mean, float(scv))
    if spec.family == "scipy":
        mean = float(first.mean())
        scv = float(first.var()) / mean / mean if mean else 0
        return Draws(lambda rng, size: first.rvs(size=size, random_state=rng), mean, scv)
    numbers = [np.array(value, float) for value in spec.inputs().values()]
    return BY_NAME[spec.family].draws(*(x if x.ndim else float(x) for x in numbers))
