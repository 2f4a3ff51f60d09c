"""Timing and memory measurement for the benchmarks."""

import time
import tracemalloc
from collections.abc import Callable


def best_time(work: Callable[[], object], repeats: int = 7, budget: float = 3.0) -> float:
    """The shortest of several runs, in seconds, after one run to warm caches."""
    work()
    times: list[float] = []
    while len(times) < 2 or (len(times) < repeats and sum(times) < budget) or sum(times) < 0.2:
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def best_times(*works: Callable[[], object], rounds: int = 5) -> list[float]:
    """The best time of each. They take turns, so that a slow spell of the machine hits all."""
    turns = [[best_time(work, repeats=2) for work in works] for _ in range(rounds)]
    return [min(times) for times in zip(*turns, strict=True)]


def peak_memory(work: Callable[[], object]) -> int:
    """The most bytes that Python and NumPy held at once during the work, its result included."""
    tracemalloc.start()
    try:
        work()
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
