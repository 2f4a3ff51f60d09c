"""Which states of a finite chain can ever be visited."""

import numpy as np

from symqueue.runtime.kernels.arrays import Array


def reached_states(start: Array, moves: Array) -> Array:
    """A row with 1 for each state that can be visited from `start`, and 0 for the rest."""
    reached, steps = np.sign(start), np.sign(moves)
    while True:
        further = np.sign(reached + reached @ steps)
        if (further == reached).all():
            return further
        reached = further
