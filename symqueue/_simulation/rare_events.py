"""Signs that a run has missed rare events, which its own spread cannot show."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from symqueue._simulation.estimates import doubt
from symqueue._simulation.sampling import BLOCK, Floats, Sampler

# Each event may start an excursion whose weight is very skewed, so a few dozen are too few.
FEW_EVENTS = 100
_STANDARD_ERRORS = 5
_ROUNDING = 1e-9
_CHUNK = 128  # a stream's times are counted as used in groups of this many


def rarest_event(counts: Mapping[str, int], fix: str) -> str | None:
    """The warning, given how often each event that was possible has happened."""
    event = min(counts, key=counts.__getitem__, default=None)
    if event is None or counts[event] >= FEW_EVENTS:
        return None
    how_often = {0: "not once", 1: "only once"}.get(counts[event], f"only {counts[event]} times")
    return doubt(f"{event} {how_often}", fix)


@dataclass(frozen=True)
class WatchedSampler(Sampler):
    """Records the first two moments of the times that a run uses, to compare with the true ones."""

    # A row for each group of times: its size, and the sums of `_deviations`.
    sums: list[Floats] = field(default_factory=list)

    def draw(self, rng: Generator, size: int) -> Floats:
        times = super().draw(rng, size)
        self.sums.append(self._deviations(times).sum(axis=1))
        return times

    def stream(self, rng: Generator) -> Iterator[float]:
        while True:
            chunks = super().draw(rng, BLOCK).reshape(-1, _CHUNK)
            for times, sums in zip(
                chunks.tolist(), self._deviations(chunks).sum(axis=2).T, strict=True
            ):
                yield from times
                self.sums.append(sums)

    def _deviations(self, times: Floats) -> Floats:
        """1, the relative deviations of the times and of their squares, and the squares of both."""
        with np.errstate(all="ignore"):
            scaled = times / self.mean
            first, second = scaled - 1, scaled * scaled / (1 + self.scv) - 1
            return np.array([np.ones_like(times), first, second, first * first, second * second])

    def has_missed_rare_times(self, warm_up: float) -> bool:
        """Whether a true moment lies far outside the interval that the recorded times give for it.

        `warm_up` is the share of them to leave out. The record then starts afresh.
        """
        kept = self.sums[int(warm_up * len(self.sums)) :]
        self.sums.clear()
        if not (kept and 0 < self.mean < math.inf):
            return False
        count, *totals = np.sum(kept, axis=0)
        offsets, squares = np.reshape(totals, (2, 2)) / count
        errors = np.sqrt(np.maximum(squares - offsets**2, 0) / count)
        is_off = np.abs(offsets) > _STANDARD_ERRORS * errors + _ROUNDING
        return bool(is_off[0] or (is_off[1] and math.isfinite(self.scv)))
