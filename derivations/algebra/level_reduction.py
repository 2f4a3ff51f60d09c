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
        up, local, down, killing = (
            np.array([[number(field.lift(x)) for x in row] for row in block.tolist()])
            for block in (*blocks, s * sympy.ones(size, 1))
        )
        sums = np.hstack(_halved(up, local, down, killing, bits)[:2])
    return sympy.ImmutableMatrix([[field.lower(x) for x in row] for row in _midpoints(sums)])


def _halved(up: Any, local: Any, down: Any, killing: Any, bits: int) -> tuple[Any, Any]:
    """Watch every second level until none above is reached, then sum back over the stages."""
    size, stages = len(up), []
    while True:
        charge(10 * size**3)
        visits = _inverse(local, (up + down).sum(axis=1, keepdims=True) + killing)
        rise, fall, dying = visits @ up, visits @ down, visits @ killing
        stages.append((up, local, down.sum(axis=1, keepdims=True) + killing, up @ fall, up @ dying))
        if len(stages) > size.bit_length() and all(abs(x) * 4**bits < 1 for x in rise.flat):
            break
        if len(stages) > 2_000 + bits:
            raise LimitError("the load is too near 1 for this many digits")
        reduced = up @ rise, local + up @ fall + down @ rise, down @ fall
        up, local, down, killing = map(_midpoints, (*reduced, killing + (up + down) @ dying))
    total, returns, lost = np.eye(size, dtype=int).astype(object), 0, 0
    for up, local, exits, returning, dying in reversed(stages):
        returns, lost = returns + returning, lost + dying
        visits = _inverse(local + returns, exits + lost)
        total = _midpoints(total + up @ visits @ total)
    return visits, total


def _inverse(rates: Any, exits: Any) -> Any:
    """Gauss-Jordan elimination without subtraction, which keeps zeros exact."""
    size = len(rates)
    work = _midpoints(np.hstack([rates, exits]))
    for k in range(size):
        entering, leaving = work[:, k].copy(), work[k, k + 1 :].sum().mid()
        work[:, k], work[k, k] = 0, 1
        onward = work[k] / leaving
        work += np.outer(entering, onward)
        work[k] = onward
    return _midpoints(work[:, :size])
