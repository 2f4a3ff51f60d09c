"""The states that a finite chain can reach, and its closed classes. A graph is a sparse matrix."""

from typing import Any

import numpy as np

from symqueue.runtime.kernels.arrays import Array


def reached_from(graph: Any, start: int) -> Array:
    """The states that can be reached, nearest first."""
    from scipy.sparse import csgraph

    return csgraph.breadth_first_order(graph, start, return_predecessors=False)


def closed_classes_from(graph: Any, start: int | None) -> list[Array]:
    """The closed classes that can be reached from `start`, or all, in order of first state."""
    from scipy.sparse import csgraph

    count, labels = csgraph.connected_components(graph, connection="strong")
    sources, targets = (labels[x] for x in graph.nonzero())
    is_closed = np.zeros(count, bool)
    is_closed[labels if start is None else labels[reached_from(graph, start)]] = True
    is_closed[sources[sources != targets]] = False
    states = np.flatnonzero(is_closed[labels])
    states = states[np.argsort(labels[states], kind="stable")]
    classes = np.split(states, np.flatnonzero(np.diff(labels[states])) + 1)
    return sorted(classes, key=lambda members: members[0])


def reached_states(start: Array, moves: Array) -> Array:
    """For a batch of dense chains: a row with 1 for each state that can be reached, else 0."""
    reached, steps = np.sign(start), np.sign(moves)
    while not ((further := np.sign(reached + reached @ steps)) == reached).all():
        reached = further
    return further
