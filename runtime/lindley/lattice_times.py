"""One random time of a recursion: where it is cut, and its probabilities on a lattice."""

from functools import cached_property
from typing import Any

import numpy as np

from symqueue.runtime.kernels.arrays import Array

CUT_TAIL = 1e-7
_DEEPEST_TAIL, _CHEAP_REACH = 1e-16, 8
_HEAVY_CELL, _HEAVY_CELL_NODES = 1e-3, 64
_TIMES_PER_CALL = 1 << 15
_TAIL_NODES = 60


class RandomTime:
    """It lies within `ends`, but for the probability `cut` of passing the upper one."""

    def __init__(self, distribution: Any) -> None:
        self.distribution, self.support = distribution, distribution.support()
        self.atoms: tuple[Array, Array] | None = None
        if hasattr(distribution, "probabilities"):
            taken = distribution.probabilities > 0
            self.atoms = distribution.values[taken], distribution.probabilities[taken]
        elif self.support[0] == self.support[1]:
            self.atoms = np.array(self.support[:1]), np.ones(1)
        if self.atoms:
            values, masses = self.atoms
            self.ends, self.cut, self.usual = (values[0], values[-1]), 0.0, values @ masses
        else:
            tails = [CUT_TAIL, _DEEPEST_TAIL, 1e-2, 0.0, 0.25]
            needed, deepest, long, end, self.usual = self.at("upper_quantile", tails)
            reach = max(needed, min(deepest, _CHEAP_REACH * long))
            top = end if end <= 2 * reach else reach
            self.ends, self.cut = (
                (self.at("quantile", _DEEPEST_TAIL)[0], top),
                self.at("sf", top)[0],
            )

    def at(self, method: str, times: Any) -> Array:
        """A function of the distribution at many numbers, which go on the batch axis."""
        flat = np.reshape(np.maximum(times, 0.0), (-1, 1, 1))
        parts = (flat[at : at + _TIMES_PER_CALL] for at in range(0, len(flat), _TIMES_PER_CALL))
        values = map(getattr(self.distribution, method), parts)
        return np.concatenate([np.zeros(0), *map(np.ravel, values)])

    @cached_property
    def beyond(self) -> tuple[Array, Array]:
        """Times and probabilities that stand for the part that was cut."""
        nodes, weights = np.polynomial.laguerre.laggauss(_TAIL_NODES)
        return self.at("upper_quantile", self.cut * np.exp(-nodes)), self.cut * weights

    def masses(self, first: float, step: float, count: int, is_smooth: bool) -> Array:
        """Its probabilities at first, first + step, ...; the end nodes take all beyond them."""
        if self.atoms:
            return on_nodes((self.atoms[0] - first) / step, self.atoms[1], count, is_smooth)
        # The mean over each cell of the probability of falling short of it.
        method, edges = "cdf" if step > 0 else "sf", first + step * np.arange(count)
        ends = self.at(method, edges)
        means = (ends[:-1] + 4 * self.at(method, edges[:-1] + step / 2) + ends[1:]) / 6
        heavy = np.flatnonzero(np.diff(ends) > _HEAVY_CELL)
        nodes, weights = np.polynomial.legendre.leggauss(_HEAVY_CELL_NODES)
        inside = self.at(method, edges[heavy, None] + step * (nodes + 1) / 2)
        means[heavy] = inside.reshape(-1, len(nodes)) @ weights / 2
        return np.diff(means, prepend=0, append=1)


def on_nodes(places: Array, masses: Array, count: int, is_smooth: bool) -> Array:
    """Masses at places, counted in steps, moved to the nodes 0 to count - 1.

    On a smooth lattice each is shared between its two neighbours, so that means are kept.
    Otherwise it goes to the nearest, so that ties are kept.
    """
    places = np.clip(places if is_smooth else np.rint(places), 0, count - 1)
    lower = np.minimum(places.astype(np.int64), count - 2)
    raised = masses * (places - lower)
    return np.bincount(lower, masses - raised, count) + np.bincount(lower + 1, raised, count)
