"""The stationary law of a chain with peaks between which it almost never passes."""

from typing import Any

import numpy as np

from .arrays import Array, row_sums
from .markov import fundamental
from .state_space import Links

RESTART_CHANCE = 1e-13
UNDERFLOWING = 1e-280
_WIDEST_LAYER = 2_500
_MOST_LAYER_ENTRIES = 100_000_000


def may_hide_a_peak(jumps: Array, restarted: Array) -> Array:
    """Whether a chain jumps from other states once it restarts anywhere, at RESTART_CHANCE a jump.

    If so, it has a second place to linger, and probabilities that underflow may lie on the way.
    """
    difference = jumps / row_sums(jumps) - restarted / row_sums(restarted)
    return ~(np.abs(difference).sum(axis=-1) < 0.5 / jumps.shape[-1])


def stationary_by_layers(links: Links) -> Array | None:
    """Removes the states at one distance from an end at a time. None if they are too many."""
    from scipy.sparse import csr_array

    moves = csr_array((links.rates[0], (links.sources, links.targets)), shape=(links.size,) * 2)
    distances = distances_from_an_end(moves + moves.T)
    widths = np.bincount(distances)
    if widths.max() > _WIDEST_LAYER or (widths**2).sum() > _MOST_LAYER_ENTRIES:
        return None
    order, edges = np.argsort(distances, kind="stable"), np.append(0, np.cumsum(widths))
    moves = moves[order][:, order]
    rows = np.repeat(np.arange(links.size), np.diff(moves.indptr))

    def blocks(layer: int) -> list[Array]:
        """The rates from a layer to the one before, within itself, and to the next."""
        before, first, end, after = edges[np.clip(np.arange(layer - 1, layer + 3), 0, len(widths))]
        own = slice(moves.indptr[first], moves.indptr[end])
        band = np.zeros((end - first, after - before))
        band[rows[own] - first, moves.indices[own] - before] = moves.data[own]
        return [
            band[:, : first - before],
            band[:, first - before : end - before],
            band[:, end - before :],
        ]

    back, within, _ = blocks(len(widths) - 1)
    ratios = []
    for layer in range(len(widths) - 2, -1, -1):
        earlier, own, onward = blocks(layer)
        ratios.append(onward @ fundamental(within, row_sums(back)))
        back, within = earlier, own + ratios[-1] @ back
    # Each layer has its own power of two, so that the way to a second peak cannot underflow.
    weights, powers = [np.ones(1)], [0]
    for ratio in reversed(ratios):
        row = weights[-1] @ ratio
        power = int(np.frexp(row.max())[1])
        weights.append(np.ldexp(row, -power))
        powers.append(powers[-1] + power)
    shares = np.ldexp(np.concatenate(weights), np.repeat(powers, widths) - max(powers))
    return shares[np.argsort(order)] / shares.sum()


def distances_from_an_end(graph: Any) -> Array:
    """The numbers of moves to the states of the largest connected part."""
    from scipy.sparse import csgraph

    labels = csgraph.connected_components(graph)[1]
    inside = int(np.argmax(labels == np.bincount(labels).argmax()))
    end = csgraph.breadth_first_order(graph, inside, return_predecessors=False)[-1]
    distances = csgraph.dijkstra(graph, indices=end, unweighted=True)
    return distances[np.isfinite(distances)].astype(int)
