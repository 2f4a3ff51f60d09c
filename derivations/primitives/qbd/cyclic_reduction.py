"""Cyclic reduction at mpmath's precision, on FLINT's numbers for speed."""

from __future__ import annotations

from typing import Any

import mpmath
import numpy as np
import sympy

from symqueue.derivations.algebra.balls import from_ball, to_ball, working_precision
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.work import charge

_MOST_PHASES = 80
_MOST_HALVINGS = 2_000

# Only midpoints are used: the radii of an iteration grow far beyond its errors.
_midpoints = np.vectorize(lambda x: x.mid(), otypes=[object])


def reduced_sums(*values: Any) -> sympy.Matrix:
    """The value of LevelSums(up, local, down, s) for numbers."""
    *blocks, s = values
    if blocks[0].rows > _MOST_PHASES:
        raise LimitError(
            f"many digits are limited to {_MOST_PHASES} phases a level; leave out --digits"
        )
    with working_precision():
        up, local, down = map(real_balls, blocks)
        killing = to_ball(s).real if s.is_real else to_ball(s)
        sums = np.hstack(_halved(up, local, down, killing, mpmath.mp.prec))
    return sympy.ImmutableMatrix([[from_ball(x) for x in row] for row in sums])


def real_balls(matrix: sympy.Matrix) -> Any:
    """An array of FLINT's real numbers."""
    return np.array([[to_ball(x).real for x in row] for row in matrix.tolist()])


def _halved(up: Any, local: Any, down: Any, killing: Any, bits: int) -> tuple[Any, Any]:
    """Watch every second level until none above is reached; see the runtime's levels.py."""
    size = len(up)
    time = total = np.eye(size, dtype=int).astype(object)
    lowest, leaving = local, down.sum(axis=1)
    for halvings in range(1, _MOST_HALVINGS + bits):
        charge(10 * size**3)
        visits = _inverse(local, (up + down + time * killing).sum(axis=1))
        rise, fall, stay = visits @ up, visits @ down, visits @ time
        returning, above = up @ fall, up @ stay
        lowest, total = lowest + returning, total + above
        if 2**halvings > 2 * size and all(abs(x) * 2**bits < 1 for x in rise.flat):
            return _inverse(lowest, leaving + (total * killing).sum(axis=1)), total
        reduced = up @ rise, local + returning + down @ rise, down @ fall
        up, local, down, time = map(_midpoints, (*reduced, time + above + down @ stay))
    raise LimitError("the load is too near 1 for this many digits")


def _inverse(rates: Any, exits: Any) -> Any:
    """Gauss-Jordan elimination without subtraction, which keeps zeros exact."""
    size = len(rates)
    work = _midpoints(np.column_stack([rates, exits]))
    for k in range(size):
        entering, leaving = work[:, k].copy(), work[k, k + 1 :].sum().mid()
        work[:, k], work[k, k] = 0, 1
        onward = work[k] / leaving
        work += np.outer(entering, onward)
        work[k] = onward
    return _midpoints(work[:, :size])
