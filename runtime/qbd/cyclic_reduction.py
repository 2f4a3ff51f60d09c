"""The matrices G and R of a level-independent QBD process, by cyclic reduction.

`up`, `local` and `down` hold the rates between phases; the diagonal of `local` is never read. The
process is censored to every second level, again and again. Nothing is subtracted, so results keep
their relative accuracy under heavy load, and no root or eigenvector is needed, so singular,
periodic and reducible phases need no care.
"""

import warnings
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from symqueue.runtime.kernels.arrays import Array, Scalar, row_sums
from symqueue.runtime.kernels.kernel import AccuracyWarning
from symqueue.runtime.markov.elimination import fundamental, fundamental_by_entries

_MOST_HALVINGS = 160
_NEGLIGIBLE_RISE = 1e-10
_LEVEL_ACCURACY = 1e-10
_LEVEL_ROUNDING = 2.0**-52
_SAME_MODULUS = 2.0**-45
# Up to this order, arithmetic runs along the points of a batch instead of within each matrix.
_FEW_PHASES = 6
_POINTS_IN_CACHE = 2048


def level_sums(up: Array, local: Array, down: Array, killing: Scalar = 0.0) -> Array:
    """N beside I + R + R^2 + .... Without killing, the load must be below 1.

    N is the mean time in each phase of a level before the level below is first reached. Then
    G = N @ down is the phase on reaching it, and R = up @ N. With `killing` = s, a number whose
    real part is not negative, times are discounted by exp(-s t).
    """
    shape, pieces = _level_pieces(up, local, down, killing)
    sums = np.concatenate([cyclic_reduction(x)[0] for x in pieces])
    sums = sums.reshape(*shape[:-1], 2 * shape[-1])
    # The sum of powers grows like 1 / (1 - load), which spares most calls the load.
    if not np.any(killing) and sums[..., shape[-1] :].max(initial=0) > 1e4:
        slack = (1 - level_load(up, local, down)).min()
        _warn_of_levels(_LEVEL_ROUNDING / max(slack, _LEVEL_ROUNDING), "the load is so near 1")
    return sums


def inside_roots(up: Array, local: Array, down: Array, killing: Scalar = 0.0) -> Array:
    """The eigenvalues of G as a row, by modulus and then by argument. Errors are absolute."""
    shape, pieces = _level_pieces(up, local, down, killing)
    sums = np.concatenate([cyclic_reduction(x)[0] for x in pieces])
    passage = sums[..., : shape[-1]].reshape(shape) @ down
    shake = 1 + 4 * _LEVEL_ROUNDING * np.random.default_rng(0).normal(size=shape[-2:])
    roots, shaken = np.linalg.eigvals(passage), np.linalg.eigvals(passage * shake)
    moved = np.abs(roots[..., None] - shaken[..., None, :]).min(axis=-1)
    _warn_of_levels(moved.max(initial=0), "some roots are so close together")
    roots = np.take_along_axis(roots, np.abs(roots).argsort(), axis=-1)
    ranks = np.cumsum(np.diff(np.abs(roots), prepend=0) > _SAME_MODULUS * np.abs(roots), axis=-1)
    order = np.lexsort((np.angle(roots), ranks))
    return np.take_along_axis(roots, order, axis=-1)[..., None, :]


def _warn_of_levels(error: float, cause: str) -> None:
    if error > _LEVEL_ACCURACY:
        message = f"{cause} that rounding may cause an error of {error:.0e}; use --digits"
        warnings.warn(message, AccuracyWarning, stacklevel=3)


def level_load(up: Array, local: Array, down: Array) -> Array:
    """The mean rate up over the mean rate down, in the closed class of phases where it is largest.

    Phases are removed one by one. One that leads nowhere else is the last of a closed class.
    """
    shape, pieces = _level_pieces(up, local, down, 0.0)
    loads = []
    for rises, stays, falls, lost in pieces:
        moves = rises + stays + falls
        totals = np.stack([lost[..., 0], rises.sum(axis=-1), falls.sum(axis=-1)], axis=-1)
        totals = _along_points(totals)
        load = np.zeros(len(moves))
        for last in range(shape[-1] - 1, -1, -1):
            leaving = moves[:, last, :last].sum(axis=-1) + totals[:, last, 0]
            closed = leaving == 0
            rising, falling = totals[:, last, 1], totals[:, last, 2]
            ratio = np.divide(rising, falling, out=np.full_like(load, np.inf), where=falling > 0)
            load = np.where(closed, np.maximum(load, ratio), load)
            totals[:, last, 0] += closed
            share = moves[:, :last, last, None] / (leaving + closed)[:, None, None]
            moves[:, :last, :last] += share * moves[:, last, None, :last]
            totals[:, :last] += share * totals[:, last, None]
        loads.append(load)
    return np.concatenate(loads).reshape(*shape[:-2], 1, 1)


def _level_pieces(
    up: Array, local: Array, down: Array, killing: Scalar
) -> tuple[tuple[int, ...], Iterator[list[Array]]]:
    """The common shape, and the three blocks and a column of killing for a few points at a time."""
    given = (up, local, down, killing)
    shape = np.broadcast_shapes(*map(np.shape, given))
    kind = np.result_type(*given, float)
    size = shape[-1]
    flat = [np.broadcast_to(x, shape).reshape(-1, size, size) for x in given[:3]]
    flat.append(np.broadcast_to(killing, (*shape[:-1], 1)).reshape(-1, size, 1))
    starts = range(0, max(len(flat[0]), 1), _POINTS_IN_CACHE)
    return shape, (
        [_along_points(x[start : start + _POINTS_IN_CACHE].astype(kind)) for x in flat]
        for start in starts
    )


def _along_points(matrices: Array) -> Array:
    return np.asfortranarray(matrices) if matrices.shape[1] <= _FEW_PHASES else matrices


def _level_product(left: Array, right: Array) -> Array:
    if left.shape[-1] > _FEW_PHASES or left.dtype == object:
        return left @ right
    return np.einsum("pik,pkj->pij", left, right, order="F")


def cyclic_reduction(
    blocks: list[Array],
    negligible: Any = _NEGLIGIBLE_RISE,
    most_halvings: int = _MOST_HALVINGS,
    rounded: Callable[[Array], Array] = np.asarray,
) -> tuple[Array, bool]:
    """`level_sums` in numbers of any type, and whether rising further became `negligible`.

    `blocks` are up, local, down and a column of killing rates, and are overwritten. For each unit
    of time on a level that is kept, `time` holds the time spent there and on the censored levels
    around it. The lowest level has those above it only, which `total` holds.
    """
    up, local, down, killing = blocks
    size, is_killed = up.shape[-1], np.any(killing != 0)

    def inverse(rates: Array, exits: Array) -> Array:
        if size > _FEW_PHASES and rates.dtype != object:
            return fundamental(rates, exits)
        return rounded(fundamental_by_entries(rates, exits, rounded))

    time = np.zeros_like(up)
    time[:, range(size), range(size)] = 1
    total, lowest = time.copy(order="K"), local.copy(order="K")
    leaving = falling = row_sums(down)
    rising = row_sums(up)
    for halvings in range(1, most_halvings + 1):
        lost = killing * row_sums(time) if is_killed else 0
        visits = inverse(local, rising + falling + lost)
        rise, fall, stay = (_level_product(visits, x) for x in (up, down, time))
        returning, above = _level_product(up, fall), _level_product(up, stay)
        lowest += returning
        total += above
        up = rounded(_level_product(up, rise))
        rising = row_sums(up)
        # A probability that is small now is squared at the next level; NaN ends the loop too.
        if has_converged := 2**halvings > 2 * size and not (np.abs(rise) > negligible).any():
            break
        local += returning
        local += _level_product(down, rise)
        time += above
        time += _level_product(down, stay)
        local, time, down = map(rounded, (local, time, _level_product(down, fall)))
        falling = row_sums(down)
    visits = inverse(lowest, leaving + rising + killing * row_sums(total))
    return np.concatenate([visits, total], axis=-1), has_converged
