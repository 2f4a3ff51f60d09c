"""The exact stationary distribution of two queues in series, against SymPy's own Markov chains."""

from collections.abc import Callable
from itertools import product
from pathlib import Path
from time import perf_counter
from typing import Any

import sympy
from sympy.core.cache import clear_cache
from sympy.stats import ContinuousMarkovChain
from timing import best_time

import symqueue as sq

_FILE = Path(__file__).parents[1] / "examples" / "blocking.toml"
_RATES = sympy.symbols("lam mu1 mu2", positive=True)


def _from_file(room: int) -> Any:
    clear_cache()
    return sq.load(_FILE, K1=room, K2=room).symbolic.probabilities()


def _by_sympy(room: int) -> Any:
    states = list(product(range(room + 1), repeat=2))
    generator = sympy.zeros(len(states))
    for i, (first, second) in enumerate(states):
        targets = (first + 1, second), (first - 1, second + 1), (first, second - 1)
        for target, rate in zip(targets, _RATES, strict=True):
            if target in states:
                generator[i, states.index(target)] += rate
                generator[i, i] -= rate
    chain = ContinuousMarkovChain("X", list(range(len(states))), generator)
    return chain.limiting_distribution()


def rows() -> list[tuple[str, str, float, float]]:
    clear_cache()
    start = perf_counter()
    theirs = _by_sympy(4)
    their_time = perf_counter() - start
    point = dict(zip(_RATES, map(sympy.Integer, (3, 5, 7)), strict=True))
    assert list(_from_file(4).xreplace(point)) == list(theirs.xreplace(point))
    ratio = their_time / best_time(lambda: _from_file(4))
    return [("two queues in series, 25 states, exact", "SymPy's limiting_distribution", ratio, 20)]


def larger() -> list[tuple[str, Callable[[], Any]]]:
    def exact() -> Any:
        return sq.load(_FILE, K1=10, K2=10, mu1=2, mu2=3).symbolic.throughput()

    def numeric() -> Any:
        return sq.load(_FILE, K1=315, K2=316, lam=1, mu1=1.01, mu2=1.02).throughput()

    return [
        ("two queues in series, 121 states, exact in one rate", exact),
        ("two queues in series, 100,172 states, numeric", numeric),
    ]
