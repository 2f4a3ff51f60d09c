"""Random times from each family of laws."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from symqueue.derivations.core.errors import InputError, LimitError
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
    return Sampler(lambda rng, size: rng.exponential(1 / rate, size), 1 / rate, 1)


def sampler(law: DistributionSpec) -> Sampler:
    if law.family == "general":
        raise InputError(f"{law} cannot be simulated; give a definite law")
    (first, *_) = law.arguments
    if law.family == "data":
        mean = first.values.mean()
        scv = np.var(first.values / mean) if mean else 0
        return Sampler(lambda rng, size: rng.choice(first.values, size), mean, float(scv))
    if law.family == "scipy":
        mean = float(first.mean())
        return Sampler(
            lambda rng, size: np.asarray(first.rvs(size=size, random_state=rng), float),
            mean,
            float(first.var()) / mean / mean if mean else 0,
        )
    numbers = [np.array(value, float) for value in law.inputs().values()]
    try:
        return _FAMILIES[law.family](*(x if x.ndim else float(x) for x in numbers))
    except OverflowError:
        raise LimitError(f"the times of {law} are too large to simulate; rescale them") from None


def _gamma(shape: float, rate: float) -> Sampler:
    return Sampler(lambda rng, size: rng.gamma(shape, 1 / rate, size), shape / rate, 1 / shape)


def _gamma_mixture(weights: Any, shapes: Any, rates: Any) -> Sampler:
    weights, shapes, rates = np.broadcast_arrays(weights, shapes, rates)

    def draw(rng: Generator, size: int) -> Floats:
        branch = rng.choice(len(weights), size, p=weights)
        return np.asarray(rng.gamma(shapes[branch], 1 / rates[branch]))

    mean = float(weights @ (shapes / rates))
    return Sampler(draw, mean, float(weights @ (shapes * (shapes + 1) / (rates * mean) ** 2)) - 1)


def _fit(mean: float, scv: float) -> Sampler:
    """The two-moment fits of Appendix A of Vlasiou and Adan, in their printed form."""
    if scv > 1:
        root = math.sqrt((scv - 1) / (scv + 1))
        weights = np.array([(1 + root) / 2, 1 / ((scv + 1) * (1 + root))])
        return _gamma_mixture(weights, 1, 2 * weights / mean)
    n = max(2, math.ceil(1 / scv))
    shorter = (n * scv - math.sqrt(max(0, n * (1 + scv) - n * n * scv))) / (1 + scv)
    shorter = min(max(shorter, 0), 1)
    return _gamma_mixture([shorter, 1 - shorter], [n - 1, n], (n - shorter) / mean)


def _phase_type(start: Floats, generator: Floats, ending: Floats) -> Sampler:
    leaving = -np.diag(generator)
    jumps = np.column_stack([generator + np.diag(leaving), ending]).cumsum(axis=1)
    jumps /= jumps[:, -1:]
    time_in = np.linalg.solve(-generator.T, start)

    def draw(rng: Generator, size: int) -> Floats:
        check_work(size * float(time_in @ leaving), "give a law that changes phase less often")
        times = np.zeros(size)
        running, phase = np.arange(size), rng.choice(len(start), size, p=start)
        while running.size:
            times[running] += rng.exponential(1 / leaving[phase])
            chance = rng.random(running.size)
            phase = sum((chance >= bound[phase] for bound in jumps.T), np.zeros_like(phase))
            running, phase = running[phase < len(start)], phase[phase < len(start)]
        return times

    mean = float(time_in.sum())
    return Sampler(draw, mean, 2 * np.linalg.solve(-generator.T, time_in / mean).sum() / mean - 1)


def _uniform(low: float, high: float) -> Sampler:
    scv = ((high - low) / (high + low)) ** 2 / 3
    return Sampler(lambda rng, size: rng.uniform(low, high, size), (low + high) / 2, scv)


def _lognormal(mu: float, sigma: float) -> Sampler:
    mean, scv = math.exp(mu + sigma**2 / 2), math.expm1(sigma**2)
    return Sampler(lambda rng, size: rng.lognormal(mu, sigma, size), mean, scv)


def _weibull(shape: float, scale: float) -> Sampler:
    mean = scale * math.gamma(1 + 1 / shape)
    scv = math.expm1(math.lgamma(1 + 2 / shape) - 2 * math.lgamma(1 + 1 / shape))
    return Sampler(lambda rng, size: scale * rng.weibull(shape, size), mean, scv)


_FAMILIES: dict[str, Callable[..., Sampler]] = {
    "exp": exponential,
    "erlang": _gamma,
    "gamma": _gamma,
    "mixed_erlang": lambda weights, rate: _gamma_mixture(
        weights, np.arange(1, len(weights) + 1), rate
    ),
    "hyperexp": lambda weights, rates: _gamma_mixture(weights, 1, rates),
    "ph": _phase_type,
    "fit": _fit,
    "det": lambda value: Sampler(lambda _, size: np.full(size, value), value, 0),
    "uniform": _uniform,
    "lognormal": _lognormal,
    "weibull": _weibull,
}
