"""What a kernel may ask of a law, and expectations for laws whose transform has no closed form."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, ClassVar

import numpy as np
import scipy.special

from .arrays import Array, Index, Scalar, each_index
from .kernel import AccuracyWarning, KernelError
from .roots import least_where

_QUADRATURE_TOLERANCE = 1e-11
_NEGLIGIBLE = 1e-230
_LAST_NODE = 6.08  # where the tail probability reaches 1e-300
_FIRST_LEVEL, _FIRST_TRUSTED_LEVEL, _LAST_LEVEL = 4, 5, 12
_LONGEST_TIME = 1e200
_ENTRIES_PER_CALL = 1 << 19
_FEWEST_FACTORED_STEPS = 64
_WORK: ContextVar[list[int] | None] = ContextVar("work", default=None)


@contextmanager
def counting_work() -> Iterator[list[int]]:
    """Its one entry counts the terms that expectations add up inside the block."""
    token = _WORK.set(work := [0])
    try:
        yield work
    finally:
        _WORK.reset(token)


def _add_work(terms: int) -> None:
    if work := _WORK.get():
        work[0] += terms


class Law:
    """A law of a duration. The attributes exist where the family has that structure."""

    family: ClassVar[str]
    phases: int
    rate: Scalar
    weights: Array
    start: Array
    generator: Array
    exits: Array
    value: Scalar
    decay: Scalar

    def lst(self, s: Scalar) -> Scalar:
        raise NotImplementedError

    def transform(self, k: Index, s: Scalar) -> Scalar:
        raise NotImplementedError

    def tail_lst(self, s: Scalar) -> Scalar:
        raise NotImplementedError

    def moment(self, k: Index) -> Scalar:
        raise NotImplementedError

    def count(self, k: Index, nu: Scalar) -> Scalar:
        raise NotImplementedError

    def count_tail(self, k: Index, nu: Scalar) -> Scalar:
        raise NotImplementedError

    def cdf(self, x: Scalar) -> Scalar:
        raise NotImplementedError

    def sf(self, x: Scalar) -> Scalar:
        raise NotImplementedError

    def evolved(self, Q: Array) -> Array:
        raise NotImplementedError

    def pdf(self, x: Scalar) -> Scalar:
        raise KernelError(f"{self.family}(...) has no density")

    def quantile(self, q: Scalar) -> Scalar:
        return least_where(lambda x: self.cdf(x) >= q)

    def upper_quantile(self, q: Scalar) -> Scalar:
        return least_where(lambda x: self.sf(x) <= q)

    def decay_rate(self) -> Scalar:
        return self.decay

    def fixed_time(self) -> Scalar:
        return self.value if self.family == "det" else 0.0

    def over_atoms(self, function: Callable[..., Any]) -> Scalar:
        """E[function(A)] for a discrete law, and 0 for a law with a density."""
        return function(self.value) if self.family == "det" else 0.0

    def expect(self, function: Callable[..., Any]) -> Array:
        """E[function(A)] by the tanh-sinh rule over the quantiles, halved until it settles."""
        like = np.atleast_2d(function(self.quantile(np.full((1, 1), 0.5))))
        sums: Any = 0.0
        for level in range(_FIRST_LEVEL, _LAST_LEVEL + 1):
            step = 2.0**-level
            nodes = np.arange(0, _LAST_NODE, step)
            if level > _FIRST_LEVEL:
                nodes = nodes[1::2]
            tails = 1 / (1 + np.exp(np.pi * np.sinh(nodes)))
            weights = step * np.pi * np.cosh(nodes) * tails * (1 - tails) / np.where(nodes, 1, 2)
            added = sum(
                _weighted_sums(
                    lambda q, side=side: function(_finite(side(q))), tails, weights, like
                )
                for side in (self.quantile, self.upper_quantile)
            )
            previous, sums = sums, sums / 2 + added
            if level >= _FIRST_TRUSTED_LEVEL:
                error = np.abs(sums[0] - previous[0]) / (np.abs(sums[1]) + _NEGLIGIBLE)
                if not np.any(error > _QUADRATURE_TOLERANCE):
                    return sums[0]
        message = f"an integral over {self.family}(...) has relative error near {error.max():.1e}"
        warnings.warn(message, AccuracyWarning, stacklevel=2)
        return sums[0]


class Atoms(Law):
    """A law on finitely many values."""

    def __init__(self, values: Array, chances: Array) -> None:
        self.values, self.chances = values, chances
        self.decay = np.inf

    def fixed_time(self) -> Scalar:
        return self.values[0] if len(self.values) == 1 else 0.0

    def over_atoms(self, function: Callable[..., Any]) -> Scalar:
        return self.expect(function)

    def tail_lst(self, s: Scalar) -> Scalar:
        """Inversion asks at equal steps of s. The exponentials then factor into a matrix product."""
        line = np.ravel(s)
        if len(line) < _FEWEST_FACTORED_STEPS or not line.all():
            return super().tail_lst(s)
        offsets = (line[-1] - line[0]) / (len(line) - 1) * np.arange(len(line))
        if offsets.real.any() or np.any(np.abs(line[0] + offsets - line) > 1e-15 * np.abs(line)):
            return super().tail_lst(s)
        width = int(np.sqrt(len(line)))
        lost: Any = 0.0
        for first in range(0, len(self.values), per_call := _ENTRIES_PER_CALL // width):
            times, chances = (x[first : first + per_call] for x in (self.values, self.chances))
            coarse = -line[::width, None] * times
            fine = scipy.special.expm1(-times[:, None] * offsets[:width])
            lost = lost + (np.exp(coarse) * chances) @ fine
            lost = lost + scipy.special.expm1(coarse) @ chances[:, None]
        _add_work(len(self.values) * (3 * width + len(line) // 200))
        return -lost.ravel()[: len(line)].reshape(np.shape(s)) / s

    def expect(self, function: Callable[..., Any]) -> Array:
        like = np.atleast_2d(function(np.full((1, 1), self.values[0])))
        return _weighted_sums(function, self.values, self.chances, like)[0]


class Frozen(Law):
    """A frozen continuous law of scipy.stats."""

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.decay = np.inf if np.isfinite(frozen.support()[1]) else 0.0  # no more is known

    def moment(self, k: Index) -> Scalar:
        moments = each_index(self.frozen.moment, k)
        if not np.isfinite(moments).all():
            raise KernelError(f"this {self.frozen.dist.name} law lacks a moment that is needed")
        return moments

    def cdf(self, x: Scalar) -> Scalar:
        return self.frozen.cdf(x)

    def sf(self, x: Scalar) -> Scalar:
        return self.frozen.sf(x)

    def pdf(self, x: Scalar) -> Scalar:
        return self.frozen.pdf(x)

    def quantile(self, q: Scalar) -> Scalar:
        return self.frozen.ppf(q)

    def upper_quantile(self, q: Scalar) -> Scalar:
        # Some laws compute isf as ppf(1 - q), which is infinite once q is below the rounding of 1.
        times = self.frozen.isf(q)
        return (
            times
            if np.isfinite(times).all()
            else np.where(np.isfinite(times), times, super().upper_quantile(q))
        )


def _finite(times: Scalar) -> Array:
    return np.minimum(times, _LONGEST_TIME)


def _weighted_sums(
    function: Callable[..., Any], nodes: Array, weights: Array, like: Array
) -> Array:
    """The weighted sums of the function and of its size; nodes go on a new axis, some at a time."""
    per_call = max(_ENTRIES_PER_CALL // max(like.size, 1), 1)
    shape = (-1,) + (1,) * like.ndim
    sums: Any = 0.0
    for first in range(0, len(nodes), per_call):
        part = slice(first, first + per_call)
        terms = weights[part].reshape(shape) * function(nodes[part].reshape(shape))
        _add_work(terms.size)
        sums = sums + np.stack([terms.sum(axis=0), np.abs(terms).sum(axis=0)])
    return sums
