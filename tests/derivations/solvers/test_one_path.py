"""Rules become an ordinary Derivation, from which the formulas, the judge and the kernel work."""

import ast

import pytest
import sympy
from sympy import Eq, Min

import symqueue as sq
from reference.chain_files import EXAMPLES, OPEN_QUEUE, QUEUE, write_model
from symqueue._file_model import FileModel
from symqueue.codegen.driver import model_module
from symqueue.derivations.core.derivation import variable
from symqueue.derivations.core.lemmas import LEMMAS
from symqueue.derivations.core.nodes import Primitive
from symqueue.derivations.printing.listing import listed_steps
from symqueue.derivations.process.rules import (
    Indicator,
    Mean,
    Measure,
    Process,
    Transition,
    Variable,
    state_variable,
)
from symqueue.derivations.solvers.classifier import solve
from symqueue.readers.model_file import read_model_file

n, c, K = state_variable("n"), variable("c", "count"), variable("K", "count")
lam, mu = variable("lam", "nonnegative"), variable("mu", "nonnegative")


def test_a_process_built_in_python_is_the_model_of_its_file():
    blocked = Measure.named("p_blocked", Mean(Indicator(Eq(n, K))))
    process = Process(
        variables=(Variable(n, 0, K),),
        transitions=(
            Transition(lam, {n: n + 1}, when=n < K),
            Transition(Min(n, c) * mu, {n: n - 1}),
        ),
        parameters=(c, K, lam, mu),
        measures=(blocked, Measure.named("throughput", lam * (1 - blocked()))),
    )
    for values in ({"c": 2, "K": 4}, {"c": 1, "K": 3, "lam": 3, "mu": 2}):
        ours, read = FileModel(process, values), sq.load(EXAMPLES / "mmck.toml", **values)
        assert ours.symbolic.throughput() == read.symbolic.throughput()
    assert ours.throughput() == pytest.approx(114 / 65, rel=1e-13)


def test_a_process_may_give_its_state_variable_a_sign():
    k = variable("k", "natural")
    moves = Transition(1, {k: k + 1}), Transition(2, {k: k - 1}, when=k > 0)
    model = FileModel(Process((Variable(k),), moves), {})
    assert model.pmf(2) == pytest.approx(1 / 8, rel=1e-13)
    assert model.symbolic.pmf(2) == sympy.Rational(1, 8)


@pytest.mark.parametrize("name", ["mmck", "breakdowns"])
def test_the_steps_are_primitives_and_lemmas_that_print(name):
    model = solve(read_model_file(EXAMPLES / f"{name}.toml"))
    derivation = model.derivation(*model.cases)
    steps = derivation.definitions.values()
    assert {x.name for x in model.description.quantities} < set(derivation.definitions)
    assert {"forward-equations"} <= {x for step in steps for x in step.rests_on} <= set(LEMMAS)
    assert all(x.runtime and x.layout for step in steps for x in step.value.atoms(Primitive))
    assert all("#" not in step.equation() for step in listed_steps(derivation))


def code_of(source):
    """A module's syntax tree, with its strings and docstrings emptied."""
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str):
            node.value = ""
    return ast.dump(tree)


@pytest.mark.parametrize("top", ["zqsize", "inf"])
def test_no_text_of_a_file_becomes_code(tmp_path, monkeypatch, top):
    """Every name and text has the mark zq, which the kernel may hold only inside strings."""
    monkeypatch.chdir(tmp_path)
    text = 'zq""" + str(open("zq", "w")) + """ \\N{ \u2028 zq\'\'\' {{ zq }} \\'
    folder = tmp_path / "zq'] + [zq"
    folder.mkdir()
    moves = [
        ("zqn < zqsize", "zqlam", {"zqn": "zqn + 1"}),
        ("zqn > 0", "zqμ", {"zqn": "zqn - 1"}),
    ]
    measures = {"zqtail(zqk)": "prob(zqn > zqk)", "zqall": "zqtail(0) + mean(zqn)"}
    keys = {"title": text, "name": text, "constants": {"zqsize": 1}}
    path = write_model(folder, {"zqn": f"0..{top}"}, moves, measures, ["zqlam", "zqμ"], **keys)
    source = model_module(solve(read_model_file(path)))
    assert "zqtail" in source and "zq" not in code_of(source).lower()
    assert sq.load(path, zqlam=1, zqμ=3).zqall() == pytest.approx(0.5, rel=1e-13)
    assert not (tmp_path / "zq").exists()


def test_measures_may_have_the_names_of_steps(tmp_path):
    measures = {"pi": "2", "S": "3 * pi", "R": "S", "step_1": "R + mean(n) + Q"}
    path = write_model(tmp_path, "0..inf", OPEN_QUEUE, measures, ["lam", "mu", "Q", "load"])
    model = sq.load(path, lam=1, mu=2, Q=10, load=0)
    assert model.step_1() == pytest.approx(17, rel=1e-13)
    assert (model.symbolic.step_1(), model.symbolic.load()) == (17, sympy.S.Half)


@pytest.mark.parametrize("rate", ["n * (mu / n)", "min(n, 2) * mu / min(n, 2)", "mu * (n > 0)"])
def test_a_rate_with_a_factor_of_zero_needs_no_condition(tmp_path, rate):
    moves = [OPEN_QUEUE[0], ("true", rate, {"n": "n - 1"})]
    model = sq.load(write_model(tmp_path, "0..inf", moves, {"x": "mean(n)"}), lam=1, mu=3)
    assert (model.x(), model.symbolic.x()) == (pytest.approx(0.5, rel=1e-13), sympy.S.Half)


def test_a_power_of_the_level_is_its_generating_function(tmp_path):
    model = sq.load(write_model(tmp_path, "0..inf", OPEN_QUEUE, {"x": "mean(2^n)"}), lam=1, mu=3)
    assert (model.x(), model.symbolic.x()) == (pytest.approx(2, rel=1e-13), 2)


@pytest.mark.parametrize("state", ["0..3", "0..inf"])
@pytest.mark.parametrize(
    "measure", ["max(1 / (K - 2), 1)", "mean(max(1 / (K - 2), n))", "prob(n < 1 / (K - 2))"]
)
def test_a_division_by_zero_inside_a_comparison_is_named(tmp_path, state, measure):
    path = write_model(
        tmp_path,
        state,
        QUEUE if state == "0..3" else OPEN_QUEUE,
        {"x": measure},
        constants={"K": 2},
    )
    with pytest.raises(sq.InputError, match="measure x: it has no finite value"):
        sq.load(path, lam=1, mu=3).derive("x")


def test_a_changed_file_is_read_again(tmp_path):
    for measure, expected in (("mean(n)", 1.5), ("mean(n^2)", 3.5)):
        path = write_model(tmp_path, "0..3", QUEUE, {"x": measure})
        assert sq.load(path, lam=1, mu=1).x() == pytest.approx(expected, rel=1e-13)


def judged(tmp_path, symbols, *claims):
    listed = ", ".join(f"{{ id = 'c{i}', latex = '{x}' }}" for i, x in enumerate(claims))
    path = tmp_path / "claims.toml"
    path.write_text(f"model = 'model.toml'\nsymbols = {{ {symbols} }}\nclaim = [{listed}]\n")
    return list(sq.verify(path, time_limit=600))


def test_a_proof_names_the_lemmas_of_the_solver(tmp_path):
    write_model(tmp_path, "0..inf", OPEN_QUEUE, {"size": "mean(n)", "wait": "size / lam"})
    symbols = "a = 'lam', b = 'mu', L = 'size', W = 'wait'"
    claims = r"W = \frac{1}{b - a}", "L = a W", "L = b W"
    mean, little, wrong = judged(tmp_path, symbols, *claims)
    assert [x.verdict for x in (mean, little, wrong)] == ["proved", "proved", "refuted"]
    assert set(mean.rests_on) == {"forward-equations", "matrix-geometric", "mean-drift"}


def test_a_claim_sees_no_name_of_a_step_and_knows_the_size_of_a_row(tmp_path):
    write_model(tmp_path, "0..3", QUEUE)
    symbols = "a = 'lam', b = 'mu', c = 'pi', x = 'probabilities[1]', m = 'columns(probabilities)'"
    claims = "c > 3", r"x = \frac{a b^2}{a^3 + a^2 b + a b^2 + b^3}", "m = 4", "m = 5"
    assert [x.holds for x in judged(tmp_path, symbols, *claims)] == [True, True, True, False]


def test_the_names_of_measures_tell_the_judge_nothing(tmp_path):
    """In a bundled model, wait_lst would be the transform of wait_cdf."""
    measures = {"wait_cdf(x)": "reach_by(x, n == 1)", "wait_lst(s)": "mu / (mu + s)"}
    write_model(tmp_path, "0..3", QUEUE, measures)
    symbols = "a = 'lam', b = 'mu', 'F(x)' = 'wait_cdf(x)'"
    claims = (rf"\int_0^\infty e^{{-x}} dF(x) = \frac{{{x}}}{{{x} + 1}}" for x in "ab")
    assert [x.holds for x in judged(tmp_path, symbols, *claims)] == [True, False]
