"""A generated closed form over a million points, against lambdify, SymEngine and one division."""

import importlib
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import symengine
import sympy
from timing import best_times

import symqueue as sq

POINTS = 10**6
WORK = "alternating mean wait, exp(a) service, erlang(5, b), 10^6 points"
_FOLDER = tempfile.TemporaryDirectory()


def _model() -> sq.Model:
    return sq.load("alternating", service="exp(a)", preparation="erlang(5, b)")


@cache
def _kernel(target: Any) -> Callable[..., Any]:
    _model().generate(Path(_FOLDER.name) / f"{target}_target", target)
    sys.path.append(_FOLDER.name)
    importlib.invalidate_caches()
    kernel: Callable[..., Any] = importlib.import_module(f"{target}_target.alternating").mean_wait
    return kernel


def _rates(points: int) -> Any:
    return np.random.default_rng(1).uniform(0.2, 5, (2, points))


def rows() -> list[tuple[str, str, float, float]]:
    expression = sympy.cancel(_model().symbolic.mean_wait())
    symbols = sorted(expression.free_symbols, key=str)
    lambdified = sympy.lambdify(symbols, expression, "numpy", cse=True)
    llvm = symengine.Lambdify(symbols, [expression], backend="llvm", cse=True)
    a, b = _rates(POINTS)
    paired = np.column_stack([a, b])  # SymEngine's own layout, made outside the timing
    numba.set_num_threads(1)
    contestants: dict[str, Callable[[], Any]] = {
        "numpy": lambda: _kernel("numpy")(a=a, b=b),
        "numba": lambda: _kernel("numba")(a=a, b=b),
        "lambdify": lambda: lambdified(a, b),
        "symengine": lambda: llvm(paired),
    }
    for contestant in contestants.values():
        np.testing.assert_allclose(np.ravel(contestant()), lambdified(a, b), rtol=1e-12)
    division, *times = best_times(lambda: a / b, *contestants.values())
    seconds = dict(zip(contestants, times, strict=True))
    numba.set_num_threads(numba.config.NUMBA_NUM_THREADS)
    return [
        (f"{WORK}, NumPy", "sympy.lambdify(cse=True)", seconds["lambdify"] / seconds["numpy"], 8),
        (
            "the same, Numba, one thread",
            "SymEngine, LLVM",
            seconds["symengine"] / seconds["numba"],
            2,
        ),
        ("the same, Numba, one thread", "NumPy's a / b", division / seconds["numba"], 1 / 4),
    ]


def larger() -> list[tuple[str, Callable[[], Any]]]:
    a, b = _rates(10 * POINTS)
    room = sq.Alternating(sq.Exponential(a[:POINTS]), sq.Erlang(5, b[:POINTS]))
    return [
        ("closed form, 10^7 points, NumPy", lambda: _kernel("numpy")(a=a, b=b)),
        ("closed form, 10^7 points, Numba, all threads", lambda: _kernel("numba")(a=a, b=b)),
        ("the class Alternating (general kernel), 10^6 points", room.mean_wait),
    ]
