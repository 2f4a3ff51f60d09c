"""Chains on levels 0, 1, 2, ... that move one level at a time, by the same rates at every level.

`up`, `local` and `down` hold the rates between phases; the diagonal of `local` is never read. The
method is cyclic reduction: watch every second level, again and again. Like the routines in
markov.py it never subtracts, so results keep their relative accuracy under heavy load, and it
needs no root or eigenvector, so singular, periodic and reducible phases need no care.
"""

from collections.abc import Iterator

import numpy as np

from .arrays import Array, Scalar, row_sums
from .markov import fundamental

_MOST_HALVINGS = 160
_NEGLIGIBLE_CHANCE = 1e-22
# Up to this order, arithmetic runs along the points of a batch instead of within each matrix.
_FEW_PHASES = 6
_POINTS_IN_CACHE = 2048


def level_visits(up: Array, local: Array, down: Array, killing: Scalar = 0.0) -> Array:
    """N: the mean time in each phase of a level before the level below is first reached.

    Then G = N @ down is the phase on reaching it, and R = up @ N. With `killing` = s, a number
    whose real part is not negative, times are discounted by exp(-s t).
    """
    shape, pieces = _level_pieces(up, local, down, killing)
    return np.concatenate([_reduced_levels(*piece, False)[0] for piece in pieces]).reshape(shape)


def level_sums(up: Array, local: Array, down: Array, killing: Scalar = 0.0) -> Array:
    """N beside I + R + R^2 + ..., from one reduction. Without killing the load must be below 1."""
    shape, pieces = _level_pieces(up, local, down, killing)
    both = [np.concatenate(_reduced_levels(*piece, True), axis=-1) for piece in pieces]
    return np.concatenate(both).reshape(*shape[:-1], -1)


def inside_roots(up: Array, local: Array, down: Array, killing: Scalar = 0.0) -> Array:
    """The eigenvalues of G as a row, by modulus and then by argument."""
    roots = np.linalg.eigvals(level_visits(up, local, down, killing) @ down)
    order = np.lexsort((np.angle(roots), np.abs(roots).astype(np.float32)))
    return np.take_along_axis(roots, order, axis=-1)[..., None, :]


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
    if left.shape[-1] > _FEW_PHASES:
        return left @ right
    return np.einsum("pik,pkj->pij", left, right, order="F")


def _level_inverse(rates: Array, exits: Array) -> Array:
    """`fundamental`, for few phases in place and along the points."""
    size = rates.shape[-1]
    if size > _FEW_PHASES:
        return fundamental(rates, exits)
    work = np.concatenate([rates.T, exits.T])  # column, row, point
    for k in range(size):
        scale = 1 / work[k + 1 :, k].sum(axis=0)
        entering = work[k].copy()
        work[k], work[k, k] = 0, 1
        onward = work[:, k] * scale
        work += onward[:, None] * entering
        work[:, k] = onward
    return work[:size].T


def _reduced_levels(
    up: Array, local: Array, down: Array, killing: Array, with_sum: bool
) -> list[Array]:
    is_killed, size = bool(killing.any()), up.shape[-1]
    rising, falling = row_sums(up), row_sums(down)
    stages = []
    for halvings in range(1, _MOST_HALVINGS + 1):
        visits = _level_inverse(local, rising + falling + killing)
        rise, fall = _level_product(visits, up), _level_product(visits, down)
        dying = _level_product(visits, killing) if is_killed else killing
        returning, lost = _level_product(up, fall), _level_product(up, dying) if is_killed else 0
        stages.append((up, local, falling + killing, returning, lost))
        if is_killed:
            killing = killing + lost + _level_product(down, dying)
        local = local + returning + _level_product(down, rise)
        up, down = _level_product(up, rise), _level_product(down, fall)
        rising, falling = row_sums(up), row_sums(down)
        chances = [
            np.abs(x).max(axis=(1, 2), initial=0) for x in (rise, rise if with_sum else fall)
        ]
        # A chance that is small now is squared at the next level; NaN ends the loop too.
        if halvings > size.bit_length() and not (np.minimum(*chances) > _NEGLIGIBLE_CHANCE).any():
            break
    # R to the power 2^k is the R of the k-th reduced chain, which is more accurate than squaring.
    total = identity = np.eye(size)[None]
    returns, lost_above = np.zeros_like(up), rising
    for stage, (up, local, exits, returning, lost) in reversed(list(enumerate(stages))):
        returns += returning
        lost_above = lost_above + lost
        if with_sum or stage == 0:
            visits = _level_inverse(local + returns, exits + lost_above)
        if with_sum:
            power = _level_product(up, visits)
            total = total + (power if total is identity else _level_product(power, total))
    return [visits, total]
