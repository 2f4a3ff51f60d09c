"""Confidence intervals: batch means with the jackknife along one run, exact ones for trials."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from symqueue.derivations.core.errors import InputError

_BATCHES = 32
# Correlation and skewness are judged on batches this many times shorter than those of the interval.
_PARTS = 8
# At this correlation between the short batches, the long ones miss about 8% of the variance.
_CORRELATION_ALLOWED = 0.4
_SKEWNESS_ALLOWED = 0.25  # of the estimate; that of a count of 16 rare events
_ROUNDING = 1e-12

LONGER, MORE_REPLICATIONS = "give a greater length", "give more replications"
NEVER_VARIED = "what it averages never varied in the run"


@dataclass(frozen=True)
class Estimate:
    """A simulated value and its confidence interval. `x in estimate` tests the interval."""

    value: float
    low: float
    high: float
    exact: float | None = None
    warning: str | None = None

    def __contains__(self, value: Any) -> bool:
        slack = _ROUNDING * abs(self.value)
        return bool(self.low - slack <= float(value) <= self.high + slack)

    def within(self, least: float, most: float = math.inf) -> Estimate:
        value, low, high = (min(max(x, least), most) for x in (self.value, self.low, self.high))
        return replace(self, value=value, low=low, high=high)


@dataclass(frozen=True)
class Estimator:
    confidence: float

    def smooth(self, combine: Callable[..., Any], *series: NDArray[Any]) -> Estimate:
        """A smooth function of the long-run means of series that run side by side."""
        from scipy.special import stdtrit

        size = len(series[0])
        starts = np.arange(_BATCHES * _PARTS) * size // (_BATCHES * _PARTS)
        counts = np.diff(starts, append=size)
        with np.errstate(all="ignore"):
            sums = np.array([np.add.reduceat(x, starts, dtype=float) for x in series])
            value = float(combine(*sums.sum(axis=1) / size))
            short = _each_left_out(combine, sums, counts)
            long = _each_left_out(combine, _joined(sums), _joined(counts))
            error = float(long.std()) * math.sqrt(_BATCHES - 1)
        if not math.isfinite(value + error):
            raise InputError(
                "the run gave too few of the events that it averages over, or times too large "
                "for floating point; give a greater length or other values"
            )
        reach = float(stdtrit(_BATCHES - 1, (1 + self.confidence) / 2)) * error
        warning = _doubt(short) if error > _ROUNDING * abs(value) else None
        return Estimate(value, value - reach, value + reach, warning=warning)

    def mean(self, series: NDArray[Any]) -> Estimate:
        return self.smooth(lambda mean: mean, series)

    def ratio(self, amounts: NDArray[Any], per: NDArray[Any]) -> Estimate:
        return self.smooth(np.divide, amounts, per)

    def average(self, series: NDArray[Any], durations: NDArray[Any]) -> Estimate:
        """The mean over time of values that each last a while."""
        return self.ratio(series * durations, durations)

    def share(self, events: NDArray[Any], durations: NDArray[Any] | None = None) -> Estimate:
        """The long-run probability of an event, over steps or over time."""
        seen = events if durations is None else events[durations > 0]
        if seen.all() or not seen.any():
            how_often = "always" if seen.any() else "never"
            warning = f"this {how_often} happened in the run, so the interval may be too narrow"
            return replace(self.trials(seen), warning=warning)
        estimate = self.mean(events) if durations is None else self.average(events, durations)
        return estimate.within(0, 1)

    def trials(self, successes: NDArray[Any]) -> Estimate:
        """The probability of success in independent trials, with Clopper and Pearson's interval."""
        from scipy.special import betaincinv

        size, hits, tail = len(successes), int(successes.sum()), (1 - self.confidence) / 2
        low = betaincinv(hits, size - hits + 1, tail) if hits else 0
        high = betaincinv(hits + 1, size - hits, 1 - tail) if hits < size else 1
        return Estimate(hits / size, float(low), float(high))

    def quantile(self, series: NDArray[Any], level: float) -> Estimate:
        """Woodruff's interval: that of the distribution function there, read backwards."""
        value = np.quantile(series, level, method="inverted_cdf")
        below = self.share(series <= value)
        reach = max(below.high - below.value, below.value - below.low)
        levels = np.clip([level - reach, level + reach], 0, 1)
        low, high = np.quantile(series, levels, method="inverted_cdf")
        return Estimate(float(value), float(low), float(high), warning=below.warning)


def _joined(parts: NDArray[Any]) -> NDArray[Any]:
    return np.asarray(parts.reshape(*parts.shape[:-1], _BATCHES, _PARTS).sum(axis=-1))


def _each_left_out(
    combine: Callable[..., Any], sums: NDArray[Any], counts: NDArray[Any]
) -> NDArray[Any]:
    means = (sums.sum(axis=1, keepdims=True) - sums) / (counts.sum() - counts)
    return np.asarray(combine(*means), float)


def _doubt(left_out: NDArray[Any]) -> str | None:
    if not left_out.std():
        return None
    scores = (left_out - left_out.mean()) / left_out.std()
    if np.mean(scores[1:] * scores[:-1]) > _CORRELATION_ALLOWED:
        cause = "the run is too short for its correlation"
    elif abs(np.mean(scores**3)) / math.sqrt(len(scores)) > _SKEWNESS_ALLOWED:
        cause = "the estimate rests on a few rare events"
    else:
        return None
    return doubt(cause, LONGER)


def has_no_width(estimate: Estimate) -> bool:
    return estimate.high - estimate.low <= _ROUNDING * abs(estimate.value)


def doubt(cause: str, fix: str) -> str:
    return f"{cause}, so the interval may be too narrow; {fix}"
