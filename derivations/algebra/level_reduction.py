"""Cyclic reduction at mpmath's precision, on FLINT's numbers for speed."""

from __future__ import annotations

from typing import Any

import flint
import mpmath
import numpy as np
import sympy

from symqueue.derivations.algebra.fields import PreciseField
from symqueue.derivations.algebra.work import charge
from symqueue.derivations.inputs.errors import LimitError

_GUARD_BITS = 40
_MOST_PHASES = 80
_MOST_HALVINGS = 2_000

# Only midpoints are used: the radii of an iteration grow far beyond its errors.
_midpoints = np.vectorize(lambda x: x.mid(), otypes=[object])


def reduced_sums(*values: Any) -> sympy.Matrix:
    """The value of LevelSums(up, local, down, s) for numbers."""
    *blocks, s = values
    size, field, bits = blocks[0].rows, PreciseField(), mpmath.mp.prec
    if size > _MOST_PHASES:
        raise LimitError(
            f"many digits are limited to {_MOST_PHASES} phases a level; leave out --digits"
        )
    number = flint.arb if s.is_real else flint.acb
    with flint.ctx.workprec(bits + _GUARD_BITS):
        up, local, down = (
            np.array([[number(field.lift(x)) for x in row] for row in block.tolist()])
            for block in blocks
        )
        sums = np.hstack(_halved(up, local, down, number(field.lift(s)), bits))
    return sympy.ImmutableMatrix([[field.lower(x) for x in row] for row in _midpoints(sums)])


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
