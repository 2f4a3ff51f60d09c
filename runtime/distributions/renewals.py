"""A phase-type renewal process by uniformisation: at the ticks of a clock that outpaces it."""

from collections.abc import Callable
from typing import Any

import numpy as np

from symqueue.runtime.kernels.arrays import Array, Scalar, above, row_sums
from symqueue.runtime.kernels.kernel import KernelError

_FIRST_TICKS = 32
_MOST_TICKS = 1 << 16
_TICKS_PER_CALL = 2_048
_LEFT_OUT = 1e-15
_VANISHING = 1e-300
_MOST_CANCELLED = 0.9


def fastest_rate(rates: Array) -> Array:
    return -np.diagonal(rates, 0, -2, -1).min(axis=-1)[..., None, None]


def over_ticks(
    start: Array,
    rates: Array,
    exits: Array,
    pace: Scalar,
    low: int,
    high: int,
    weight: Callable[..., Any],
    ceiling: Callable[..., Any],
) -> Array:
    """The sum of weight(j) times the phases after j ticks, with `low` to `high` renewals by then.

    No weight from j on exceeds ceiling(j).
    """
    total = np.zeros_like(start)
    # Each renewal takes at least one tick.
    if high < low or (low > _FIRST_TICKS and np.all(ceiling(low) < _VANISHING)):
        return total
    staying, ending = (rates + pace * np.eye(rates.shape[-1])) / pace, exits / pace
    levels, lowest, done = start, 0, 0
    is_hopeless = high >= _MOST_TICKS and (
        low >= _MOST_TICKS or np.any(ceiling(_MOST_TICKS) > _LEFT_OUT * ceiling(0))
    )
    while done < _MOST_TICKS and not is_hopeless:
        ticks = range(done, done + min(max(done, _FIRST_TICKS), _TICKS_PER_CALL))
        counted = {}
        for tick in ticks:
            if lowest + levels.shape[-2] > low:
                counted[tick] = levels[..., max(low - lowest, 0) :, :].sum(axis=-2, keepdims=True)
            levels, lowest = _after_tick(levels, lowest, high, staying, ending, start)
            if not levels.size:
                break
        if counted:
            total = total + weight(np.array([list(counted)])) @ above(*counted.values())
        done = ticks.stop
        if not levels.size:
            return total
        rest = done * row_sums(levels).sum(axis=-2, keepdims=True) * ceiling(done)
        if np.all(rest < _LEFT_OUT * row_sums(total) + _VANISHING):
            return total
    raise KernelError(
        f"a distribution that is not phase-type is followed for at most {_MOST_TICKS:,} phases of "
        "the other; give a smaller size, or a phase-type distribution such as fit(mean, scv)"
    )


def _after_tick(
    levels: Array, lowest: int, high: int, staying: Array, ending: Array, start: Array
) -> tuple[Array, int]:
    """Rows count renewals from `lowest` up. Rows at either end that have vanished are dropped."""
    stayed, renewed = levels @ staying, (levels @ ending) * start
    moved = np.zeros((*renewed.shape[:-2], renewed.shape[-2] + 1, renewed.shape[-1]))
    moved[..., :-1, :] = stayed
    moved[..., 1:, :] += renewed
    moved = moved[..., : high + 1 - lowest, :]
    alive = np.flatnonzero((moved > _VANISHING).any(axis=(*range(moved.ndim - 2), -1)))
    if not len(alive):
        return moved[..., :0, :], lowest
    return moved[..., alive[0] : alive[-1] + 1, :], lowest + int(alive[0])


def careful_difference(whole: Scalar, part: Scalar, direct: Callable[..., Any]) -> Scalar:
    """whole - part, unless that cancels; `direct` gives it then."""
    return whole - part if np.all(part <= _MOST_CANCELLED * whole) else direct(0)
