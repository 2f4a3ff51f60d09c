"""Faults that other code generators have had, each tried on the whole pipeline."""

import math

import numpy as np
import pytest
import sympy
from sympy import Eq, Piecewise, Sum, binomial, exp, factorial, log

from symqueue.codegen.driver import kernels_in_memory
from symqueue.derivations.core.derivation import Case, Model, variable
from symqueue.derivations.core.description import Description, Parameter, Quantity
from symqueue.derivations.core.nodes import entry, index, table
from symqueue.derivations.primitives.special_functions import Exprel
from symqueue.runtime.batches.broadcasting import Solver

x, n = variable("x", "nonnegative"), variable("n", "natural")
j, k = index("j"), index("k")
FIBONACCI = table(2, 2, lambda row, column: Piecewise((0, Eq(row + column, 2)), (1, True)))
FORMULAS = {
    "constant": sympy.Integer(3),
    "negative_power": 2**-n + (n + 1) ** -3 + x**-2,
    "integer_powers": Sum(k**20, (k, 1, n)),
    "branch": Piecewise((log(x) / x, x > 0), (0, True)),
    "lazy_branch": Piecewise((1, Eq(n, 0)), (1 / n, True)),
    "removable": Exprel(-x),
    "small_difference": (1 - exp(-x)) + log(1 + x),
    "shared_term": Sum(exp(k * x + 1), (k, 0, n)) + Sum(k * exp(k * x + 1), (k, 0, n)),
    "nested_sums": Sum(Sum(j * k, (j, 0, k)), (k, 0, n)),
    "empty_sum": Sum(x + k, (k, 1, n)),
    "central_term": binomial(2 * n, n) / 4**n,
    "poisson": x**n * exp(-x) / factorial(n),
    "signs": (-1) ** n * x**n / factorial(n),
    "fibonacci": entry(sympy.MatPow(FIBONACCI, n), 0, 1),
    "fibonacci_sum": Sum(entry(sympy.MatPow(FIBONACCI, k), 0, 1), (k, 0, n)),
}


def derive(d):
    d.take("x", x)
    d.take("n", n)
    for name, formula in FORMULAS.items():
        d.define(name, formula)


@pytest.fixture(scope="module")
def run():
    parameters = (Parameter("x", "nonnegative"), Parameter("n", "natural"))
    quantities = tuple(Quantity(name, "A trial.", name) for name in FORMULAS)
    model = Model(
        Description("trial", "Trial", "", parameters, quantities), (Case("all", "All", derive),)
    )
    kernels = kernels_in_memory(model)
    return lambda name, x, n: Solver(kernels, {"x": x, "n": n}).evaluate(name)


@pytest.mark.parametrize(
    ("name", "at", "size", "expected"),
    [
        ("constant", np.zeros((2, 1)), np.arange(3), np.full((2, 3), 3)),
        ("negative_power", 2.0, np.array([0, 1]), [2.25, 0.875]),
        ("integer_powers", 0.0, 100, sum(k**20 for k in range(101))),
        ("branch", np.array([0, math.e]), 0, [0, 1 / math.e]),
        ("lazy_branch", 0.0, np.array([0, 4]), [1, 0.25]),
        ("removable", np.array([0, 1e-300, 1e-9]), 0, [1, 1, 1 - 5e-10]),
        ("small_difference", 1e-200, 0, 2e-200),
        ("shared_term", 1.0, 2, math.e + 2 * math.e**2 + 3 * math.e**3),
        ("nested_sums", 0.0, 3, 25),
        ("empty_sum", 1.0, np.array([0, 2]), [0, 5]),
        ("central_term", 0.0, 1000, math.comb(2000, 1000) / 4**1000),
        ("poisson", np.array([0.0, 1000]), 1000, [0, 0.012614611348721499718]),
        ("poisson", 0.0, 0, 1),
        ("signs", 2.0, np.array([2, 3]), [2, -4 / 3]),
        ("fibonacci", 0.0, np.array([0, 10]), [0, 55]),
        ("fibonacci_sum", 0.0, 10, 143),
    ],
)
def test_generated_code_gets_it_right(run, name, at, size, expected):
    result = run(name, at, size)
    assert np.shape(result) == np.shape(expected)
    assert result == pytest.approx(np.array(expected, dtype=float), rel=1e-11, abs=0)


def test_an_overflow_is_an_error_and_never_a_silent_number(run):
    with pytest.raises(ValueError, match="out of the range"):
        run("fibonacci", 0.0, 5000)
