"""The lemmas on exponential phases, from the densities themselves."""

import re
from pathlib import Path

import pytest
import sympy
from sympy import exp, factorial, integrate, oo

import symqueue as sq
from symqueue.derivations.core.lemmas import LEMMAS
from symqueue.derivations.distributions.answers import exact_distribution
from symqueue.derivations.instance import Instance
from symqueue.derivations.models.registry import find_model
from symqueue.readers.values import ValueReader

t, u, x = sympy.symbols("t u x", positive=True)


def erlang_density(phases, rate, time):
    return rate**phases * time ** (phases - 1) * exp(-rate * time) / factorial(phases - 1)


def ended_by(count, rate, time):
    """P[exactly `count` phases have ended]: phase `count` ends at u, and the next runs on."""
    if count == 0:
        return exp(-rate * time)
    return integrate(
        sympy.expand(erlang_density(count, rate, u) * exp(-rate * (time - u))), (u, 0, time)
    )


def test_every_lemma_has_a_test():
    sources = "".join(path.read_text() for path in Path(__file__).parent.glob("test_*.py"))
    for lemma in LEMMAS:
        assert re.search(rf"def test_{lemma.replace('-', '_')}", sources), lemma


@pytest.mark.parametrize(("phases", "ended"), [(1, 0), (3, 1), (3, 2)])
def test_memorylessness(phases, ended):
    """The density of ending at t + x, with `ended` phases over by t, factors as the lemma says."""
    if ended == 0:
        joint = erlang_density(1, 2, t + x)
    else:
        # Phase `ended` stops at u < t, the next one at t + v, and the others fill the rest of x.
        v, others = sympy.Symbol("v", positive=True), phases - ended - 1
        crossing = erlang_density(ended, 2, u) * erlang_density(1, 2, t + v - u)
        crossing = integrate(sympy.expand(crossing), (u, 0, t))
        rest = sympy.expand(crossing * erlang_density(others or 1, 2, x - v))
        joint = integrate(rest, (v, 0, x)) if others else crossing.subs(v, x)
    assert sympy.simplify(joint - ended_by(ended, 2, t) * erlang_density(phases - ended, 2, x)) == 0


@pytest.mark.parametrize("count", [0, 1, 3])
def test_poisson_counts(count):
    direct = integrate(sympy.expand(ended_by(count, 2, t) * erlang_density(2, 3, t)), (t, 0, oo))
    distribution = exact_distribution(sq.Erlang(2, 3))
    assert distribution.answer("count", sympy.Integer(count), sympy.Integer(2)) == direct


@pytest.mark.parametrize("preparation", ["erlang(2, 3)", "ph([0, 1], [[-3, 0], [3, -3]])"])
def test_race_of_phases(preparation):
    model = find_model("repairman")
    values = ValueReader({"service": "exp(1)", "preparation": preparation}).parameters(
        model.description
    )
    instance = Instance(model, values)
    for old, fresh in [(1, 1), (1, 2), (2, 1), (2, 2)]:
        probability = sympy.expand(erlang_density(old, 3, t) * ended_by(2 - fresh, 3, t))
        assert instance.exact("fresh_left")[old - 1, fresh - 1] == integrate(
            probability, (t, 0, oo)
        )


def test_erlang_weights():
    """The densities are linearly independent, since their Wronskian is not 0."""
    densities = [erlang_density(phases, 2, x) for phases in range(1, 6)]
    assert sympy.Matrix(5, 5, lambda k, i: densities[i].diff(x, k).subs(x, 0)).det() != 0
