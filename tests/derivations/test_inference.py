"""Proofs use only equations that were derived, and a model has no way to type one in."""

import ast
from pathlib import Path

import pytest
import sympy

from reference.hearing import is_proved
from symqueue import derivations
from symqueue.derivations.core.derivation import Derivation
from symqueue.derivations.core.nodes import index
from symqueue.derivations.distributions.transforms import Gamma
from symqueue.derivations.inference.equations import Equation
from symqueue.derivations.inference.generating_functions import GeneratingFunctions
from symqueue.derivations.inference.independent_times import NextTime
from symqueue.derivations.inference.markov_chains import QuasiBirthDeath, j
from symqueue.derivations.models.registry import find_model
from symqueue.derivations.process.rules import Process, Transition, Variable, state_variable

ROOT = Path(derivations.__file__).parent
# What makes an equation, or marks an identity as derived.
MAKERS = {"Equation", "implied", "identities", "is_derived", "_sides"}

a, b, w, s, x, mu = sympy.symbols("a b w s x mu", positive=True)
count, phase = state_variable("count"), state_variable("phase")
START = sympy.MatrixSymbol("pi", 1, index("m") + 1)


def makers_in(source):
    """Those that the source uses, other than in annotations."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        node.annotation = node.returns = None
    nodes = list(ast.walk(tree))
    used = {getattr(node, key, None) for node in nodes for key in ("id", "attr", "arg")}
    renamed = {node.name for node in nodes if isinstance(node, ast.alias) and node.asname}
    return (used | renamed) & MAKERS


@pytest.mark.parametrize(
    "line",
    [
        "d.conclude(Equation(left, typed), why)",
        "equations.implied(known, left, typed)",
        "from equations import Equation as Known",
        "d.identities.append(replace(stated, is_derived=True))",
    ],
)
def test_a_typed_equation_would_be_noticed(line):
    assert makers_in(line)


def test_no_model_makes_an_equation():
    files = [
        path for folder in ("models", "distributions") for path in (ROOT / folder).rglob("*.py")
    ]
    assert ROOT / "models" / "handover" / "special_cases.py" in files
    assert {path.name: found for path in files if (found := makers_in(path.read_text()))} == {}


def test_the_lemmas_know_no_model():
    for path in (ROOT / "inference").glob("*.py"):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        modules = [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
        assert not [x for x in modules if ".models" in x or ".registry" in x], path.name


def test_a_stated_identity_proves_nothing(monkeypatch):
    """A claim that needs a derived equation loses its proof when that is only stated."""
    keys = {
        "models": {"": "lindley"},
        "given": {"interarrival": "general(alpha)"},
        "symbols": {"P": "discounted_p_zero(p)", "Q": "discounted_p_wait(p)"},
    }

    def state(d, equation, why):
        d.identity(equation.left, equation.right, why, of=equation.variables, where=equation.where)

    assert is_proved("P + Q = 1", **keys)
    monkeypatch.setattr(Derivation, "conclude", state)
    monkeypatch.setitem(vars(find_model("lindley")), "_derived", {})
    assert not is_proved("P + Q = 1", **keys)


@pytest.mark.parametrize(("scale", "phases"), [(1, 1), (1, 3), (2, 2), (sympy.S.Half, 3)])
def test_the_result_follows_the_recursion(scale, phases):
    """For max(0, scale B - A - W), where A + W is exponential, by plain double integrals."""
    n, y = sympy.Symbol("n", integer=True, positive=True), sympy.Dummy(positive=True)
    recursion = sympy.Max(0, scale * b - a - w)
    name = Derivation("any", "").define("transform", 0, of=[s])(s)
    derived = NextTime(recursion, b, Gamma(n, mu).pdf(b), a + w, lambda s: 5 / (5 + s))
    found = derived.transform(name, s).right.subs({n: phases, mu: 3, s: 2}).doit()

    density = Gamma(sympy.S(phases), sympy.S(3)).pdf(b)
    lost = density * (1 - sympy.exp(-2 * (scale * b - y))) * 5 * sympy.exp(-5 * y)
    lost = sympy.integrate(sympy.expand(lost), (y, 0, scale * b))
    assert found == 1 - sympy.integrate(sympy.expand(lost), (b, 0, sympy.oo))


@pytest.mark.parametrize("branch", [b - a + w, a + w - b, b - a - 2 * w])
def test_a_recursion_of_another_form_is_refused(branch):
    with pytest.raises(ValueError, match="does not depend on the other times through"):
        NextTime(sympy.Max(0, branch), b, Gamma(sympy.S(2), mu).pdf(b), a + w, sympy.exp)


def test_an_equation_is_solved_only_if_it_is_linear():
    with pytest.raises(ValueError, match="not linear"):
        Equation(x**2, a).solved_for(x)
    with pytest.raises(ValueError, match="cancels"):
        Equation(x + a, x + b).solved_for(x)


def test_an_equation_for_some_entries_replaces_none():
    row, k = sympy.MatrixSymbol("r", 1, 5), index("k")
    total = Equation(a, sympy.Sum(row[0, k], (k, 0, 4)))
    assert total.using(Equation(row[0, j], j, (), [j], j < 5)).right.doit() == 10
    with pytest.raises(ValueError, match="every entry"):
        total.using(Equation(row[0, j], j, (), [j], j < 3))


def single_server(*transitions):
    """With these transitions after a first arrival at the rate a + b, which draws the phase."""
    each = (Variable(j, 0, START.cols - 1),)
    first = Transition((a + b) * START[0, j], {count: 1, phase: j}, sympy.Eq(count, 0), each)
    variables = Variable(count), Variable(phase, 0, START.cols - 1)
    return QuasiBirthDeath(Process(variables, (first, *transitions)), [START])


@pytest.mark.parametrize(
    "transition",
    [
        Transition(mu * count, {count: count - 1}, count > 0),
        Transition(mu, {count: count - 1}, count > 1),
        Transition(mu, {count: count - 1}, count > 5),
        Transition(mu, {count: count - 1}),
        Transition(mu, {count: count + 2}, count > 0),
        Transition(mu, {count: count + 1, phase: 0}, count > 0),
        Transition(mu, {count: count + 1}, count > 0, (Variable(j, 0, 2),)),
    ],
)
def test_rules_of_another_form_are_refused(transition):
    with pytest.raises(ValueError, match="same on all levels|no step of a QBD"):
        single_server(transition)


def test_the_lemmas_solve_a_process_that_they_were_not_written_for():
    """M/M/1 with two streams of arrivals, and customers who may also leave their service."""
    m, z, d, start = START.cols, sympy.Symbol("z"), Derivation("any", ""), START
    steps = {a: 1, b: 1, mu: -1, w: -1}
    process = single_server(*(Transition(x, {count: count + steps[x]}, count > 0) for x in steps))
    rows = (d.define(name, sympy.ZeroMatrix(1, m), of=[z]) for name in ("terms", "series"))
    pgfs, empty = GeneratingFunctions(*rows, z), d.define("empty", sympy.S.Half)

    own = process.stationary(empty, pgfs.terms).level
    own = pgfs.equation(own)
    solved = own.using(pgfs.at_inner_root(own).solved_for(pgfs.terms(0)[0, j])).solved_for(pgfs.own)
    third = pgfs.coefficient(solved).right.subs(index("n"), 2) / (empty * start[0, j])
    assert sympy.cancel(third - ((a + b) / (mu + w)) ** 3) == 0
