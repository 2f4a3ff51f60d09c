"""The lemmas on Markov chains, from a chain that is written out state by state."""

import numpy as np
import pytest
import scipy.linalg
import sympy

from symqueue.derivations.algebra.derivatives import NthDerivative
from symqueue.derivations.core.derivation import Derivation
from symqueue.derivations.core.nodes import entry, index
from symqueue.derivations.evaluator import Evaluator
from symqueue.derivations.inference.generating_functions import GeneratingFunctions, LinearSystem
from symqueue.derivations.inference.markov_chains import (
    QuasiBirthDeath,
    j,
    n,
    returns_to_first_state,
)
from symqueue.derivations.primitives.determinants import AdjugateByMinors
from symqueue.derivations.process.rules import Process, Transition, Variable, state_variable

# Two phases. Unlike in any bundled model, a step up changes the phase too.
FIRST_RATE, START = 1.5, np.array([[0.25, 0.75]])
UP, UP_ROUTING = np.array([[1.0, 0.5]]), np.array([[0.5, 0.5], [1.0, 0.0]])
DOWN, DOWN_ROUTING = np.array([[3.0, 4.0]]), np.array([[0.25, 0.75], [0.5, 0.5]])
LEVELS = 60
DISCOUNT = 0.5

s, t, z = sympy.symbols("s t z")
EMPTY = sympy.Function("empty")
ROWS = Derivation("chain", "")
TERMS, SERIES = (ROWS.define(x, sympy.ZeroMatrix(1, 2), of=[z]) for x in ("terms", "series"))


def process():
    count, phase, then = state_variable("count"), state_variable("phase"), index("then")
    start, *routings = map(sympy.ImmutableMatrix, (START, UP_ROUTING, DOWN_ROUTING))
    up, down = (entry(sympy.ImmutableMatrix(x), 0, phase) for x in (UP, DOWN))

    def routed(rate, step, when):
        return Transition(rate, {count: count + step, phase: then}, when, (Variable(then, 0, 1),))

    transitions = (
        routed(FIRST_RATE * entry(start, 0, then), 1, sympy.Eq(count, 0)),
        routed(up * entry(routings[0], phase, then), 1, count > 0),
        routed(down * entry(routings[1], phase, then), -1, count > 0),
    )
    rules = Process((Variable(count), Variable(phase, 0, 1)), transitions)
    return QuasiBirthDeath(rules, (start, *routings))


def generator():
    """State 0 is the empty one."""
    rates = np.zeros((1 + 2 * LEVELS,) * 2)
    rates[1:, 1:] = np.kron(np.eye(LEVELS, k=1), UP.T * UP_ROUTING)
    rates[1:, 1:] += np.kron(np.eye(LEVELS, k=-1), DOWN.T * DOWN_ROUTING)
    rates[0, 1:3], rates[1:3, 0] = FIRST_RATE * START, DOWN
    return rates - np.diag(rates.sum(axis=1))


def discounted():
    return np.linalg.inv(DISCOUNT * np.eye(1 + 2 * LEVELS) - generator())[0]


def value(expression, states, at):
    """With the empty state, the levels and their generating functions taken from `states`."""
    levels = states[1:].reshape(LEVELS, 2)
    known = {TERMS(i): levels[i] for i in range(5)}
    known[SERIES(z)] = at.get(z, 0) ** np.arange(LEVELS) @ levels
    expression = expression.xreplace({x: sympy.S(at[x]) for x in (n, j) if x in at}).doit()
    rows = {x: sympy.ImmutableMatrix([row]) for x, row in known.items()}
    return float(expression.xreplace(rows).replace(EMPTY, lambda _: states[0]).subs(at).doit())


@pytest.mark.parametrize(("level", "phase"), [(0, 0), (0, 1), (2, 1)])
def test_forward_equations(level, phase):
    at, state = {n: level, j: phase, s: DISCOUNT}, 1 + 2 * level + phase
    before, now, after = (scipy.linalg.expm(generator() * (0.7 + h))[0] for h in (-1e-5, 0, 1e-5))
    for equation, place in zip(process().in_time(EMPTY(t), TERMS, t), (0, state), strict=True):
        assert isinstance(equation.left, NthDerivative)
        slope = (after[place] - before[place]) / 2e-5
        assert value(equation.right, now, at) == pytest.approx(slope, rel=1e-6)

    steady = scipy.linalg.null_space(generator().T)[:, 0]
    for states, equations in (
        (discounted(), process().transformed(EMPTY(s), TERMS, s)),
        (steady, process().stationary(EMPTY(s), TERMS)),
    ):
        for equation in equations:
            assert value(equation.left - equation.right, states, at) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("point", [-1, 0.3, 1])
def test_generating_functions(point):
    level = process().transformed(EMPTY(s), TERMS, s).level
    equation = GeneratingFunctions(TERMS, SERIES, z).equation(level)
    for phase in (0, 1):
        gap = value(equation.left - equation.right, discounted(), {j: phase, s: DISCOUNT, z: point})
        assert gap == pytest.approx(0, abs=1e-12)


def test_generating_functions_are_finite_at_a_root():
    """The right sides are then a combination of the matrix's rows, although it is singular."""
    level = process().transformed(EMPTY(s), TERMS, s).level
    system = LinearSystem(GeneratingFunctions(TERMS, SERIES, z).equation(level), SERIES(z))
    matrix = system.matrix().as_explicit().subs(s, DISCOUNT).doit()
    roots = [x for x in sympy.Poly(matrix.det(), z).nroots(n=20) if abs(x) < 1]
    assert len(roots) == 2
    for root in map(float, roots):
        right = [value(system.right_sides()[0, i], discounted(), {z: root}) for i in (0, 1)]
        singular = np.array(matrix.subs(z, root), dtype=float)
        assert right @ np.linalg.svd(singular)[2][-1] == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize("size", [1, 2, 3])
def test_cramers_rule(size):
    matrix = sympy.Matrix(size, size, sympy.symbols(f"a:{size**2}"))
    row = sympy.Matrix([sympy.symbols(f"x:{size}")])
    adjugate = AdjugateByMinors.compute(matrix, digits=None)
    assert (row * matrix * adjugate - matrix.det() * row).expand().is_zero_matrix


def test_total_probability():
    rates = generator()[:5, :5]
    chain = scipy.linalg.expm(rates - np.diag(rates.sum(axis=1)))
    symbol = sympy.MatrixSymbol("P", index("m"), index("m"))
    equation, scope = returns_to_first_state(symbol), {symbol: sympy.ImmutableMatrix(chain)}
    evaluator = Evaluator(ROWS, {}, {}, 15)
    found = evaluator.evaluate(equation.right, {**scope, index("m"): sympy.S(5)})
    assert np.array(found, dtype=float) == pytest.approx(chain[1:, :1], rel=1e-12)


def test_renewal_sequence():
    """The returns of a chain to its state 0, by its powers and by its paths that avoid 0."""
    chain, r = np.array([[0.2, 0.5, 0.3], [0.6, 0.1, 0.3], [0.1, 0.4, 0.5]]), 0.8
    returns = sum(r**k * np.linalg.matrix_power(chain, k)[0, 0] for k in range(200))
    away = sum(r**k * np.linalg.matrix_power(chain[1:, 1:], k) for k in range(200))
    between = r * chain[0, 0] + r**2 * chain[0, 1:] @ away @ chain[1:, 0]
    assert returns == pytest.approx(1 / (1 - between), rel=1e-12)


def test_littles_law():
    """On any path that starts and ends empty, in any order of service, both count the same area."""
    random = np.random.default_rng(1)
    arrivals, sojourns, horizon = random.integers(0, 900, 50), random.integers(1, 100, 50), 1000
    times = np.arange(horizon)[:, None]
    present = ((arrivals <= times) & (times < arrivals + sojourns)).sum(axis=1)
    assert present.mean() == pytest.approx(len(arrivals) / horizon * sojourns.mean(), rel=1e-12)
