"""The shipped models against the formulas of a first course, written here directly."""

import json
import re
from fractions import Fraction
from math import factorial

import numpy as np
import pytest
import sympy

import symqueue as sq
from reference.chain_files import EXAMPLES

lam, mu, z = sympy.symbols("lam mu z", positive=True)
VALUES = {
    "repair_shop": {"lam": 1, "mu": 2},
    "two_speeds": {"lam": 1, "fast": 3, "slow": 0.5, "switch": 0.25},
    "mmck": {"lam": 2, "mu": 1.5},
    "mmc": {"lam": 2, "mu": 1},
    "erlang_service": {"lam": 1, "mu": 2},
    "breakdowns": {"lam": 1, "mu": 3, "fail": 0.5, "repair": 1},
    "blocking": {"lam": 1, "mu1": 2, "mu2": 1.5},
}


def load(name, **values):
    return sq.load(EXAMPLES / f"{name}.toml", **values)


def same(left, right):
    return sympy.simplify(left - right) == 0


@pytest.mark.filterwarnings("ignore::symqueue.SimulationWarning")
@pytest.mark.parametrize("name", VALUES)
def test_floats_digits_formulas_module_and_simulation_agree(name, tmp_path, import_file):
    values = VALUES[name]
    model, general = load(name, **values), load(name)
    module = import_file(general.generate(tmp_path))
    simulated = sq.simulate(model, length=40_000, replications=2_000, confidence=0.9999)
    point = {sympy.Symbol(x, positive=True): sympy.Rational(y) for x, y in values.items()}
    assert simulated
    for quantity, estimate in simulated.items():
        truth = model.evaluate(quantity, digits=40)
        formula = getattr(general.symbolic, quantity)().xreplace(point)
        assert abs(formula.evalf(50) - truth) < 1e-38 * truth
        assert model.evaluate(quantity) == pytest.approx(float(truth), rel=1e-13)
        assert getattr(module, quantity)(**values) == pytest.approx(float(truth), rel=1e-12)
        assert truth in estimate
        assert estimate.high - estimate.low < truth


@pytest.mark.parametrize("name", ["mmck", "mmc", "erlang_service", "breakdowns", "blocking"])
def test_an_example_gives_the_results_that_it_states(name, cli):
    path = EXAMPLES / f"{name}.toml"
    given, stated = re.search(r"# With (.*): (.*)\.\n", path.read_text()).groups()
    results = json.loads(cli("eval", path, *given.split(), "--format", "json").out)
    for quantity, value in (part.split(" = ") for part in stated.split(" and ")):
        assert results[quantity] == pytest.approx(float(value), rel=1e-11)


def test_the_repair_shop_has_the_product_form_at_any_size():
    weights = [sympy.S.One]
    for down in range(10):
        weights.append(weights[-1] * (10 - down) * lam / (min(down + 1, 2) * mu))
    expected = sum(k * x for k, x in enumerate(weights)) / sum(weights)
    assert sympy.cancel(load("repair_shop", N=10).symbolic.mean_down() - expected) == 0


def test_with_no_waiting_room_the_loss_is_erlangs_b_formula():
    loss = Fraction(1)
    for servers in range(1, 401):
        loss = 90 * loss / (servers + 90 * loss)
    model = load("mmck", lam=90, mu=1, c=400, K=400)
    assert model.p_blocked() == pytest.approx(float(loss), rel=1e-12, abs=0)
    assert model.symbolic.p_blocked() == loss


def test_the_probability_of_waiting_is_erlangs_c_formula():
    offered, c = lam / mu, 4
    busy = offered**c / factorial(c) / (1 - offered / c)
    expected = busy / (sum(offered**k / factorial(k) for k in range(c)) + busy)
    derived = load("mmc", c=c).derive("p_wait")
    assert same(derived.value, expected)
    assert derived.assumed == (lam / (4 * mu) < 1,)


def test_erlang_service_has_the_pollaczek_khinchine_mean_and_generating_function():
    model, load_ = load("erlang_service", k=4).symbolic, lam / mu
    assert same(model.mean_wait(), load_ * (1 + sympy.Rational(1, 4)) / (2 * (mu - lam)))
    arrivals = (4 * mu / (4 * mu + lam * (1 - z))) ** 4
    assert sympy.cancel(model.pgf(z) - (1 - load_) * (1 - z) * arrivals / (arrivals - z)) == 0


def test_breakdowns_give_white_and_christies_mean():
    fail, repair = sympy.symbols("fail repair", positive=True)
    down = fail / (fail + repair)
    expected = lam * (1 + mu * down / (fail + repair)) / (mu * (1 - down) - lam)
    assert same(load("breakdowns").symbolic.mean_in_system(), expected)


def test_blocking_vanishes_as_the_rooms_grow():
    model = load("blocking", lam=1, mu1=2, mu2=4, K1=60, K2=40)
    assert model.mean_in_system() == pytest.approx(1 + 1 / 3, rel=1e-12)


def test_two_equal_speeds_are_one_and_unequal_ones_name_the_root_of_a_cubic():
    assert same(load("two_speeds", fast=mu, slow=mu).symbolic.mean_in_system(), lam / (mu - lam))
    (root,) = load("two_speeds").symbolic.p_empty().atoms(sympy.Function)
    assert sympy.degree(root.polynomial.expr, root.polynomial.variables[0]) == 3


def test_parameters_constants_and_arguments_broadcast():
    rates, rooms = np.array([[1.0], [2.0], [3.0]]), np.array([2, 5])
    found = load("mmck", lam=rates, mu=4, c=1, K=rooms).p_blocked()
    ratio = rates / 4
    assert found == pytest.approx(ratio**rooms * (1 - ratio) / (1 - ratio ** (rooms + 1)))
    assert load("mmc", lam=rates, mu=4, c=1).p_more_than(rooms) == pytest.approx(
        ratio ** (rooms + 1)
    )


@pytest.mark.parametrize(
    "words",
    [
        ("mmck", "mean_wait", "time_to_fill", "mean_in_system_at", "probabilities", "K=3"),
        ("mmck", "probability_transform(s, 1)", "states", "probability(n)", "K=3"),
        ("mmc", "p_more_than(k)", "pgf", "load", "variance"),
        ("breakdowns", "pmf(n)", "probability(1, 0)"),
    ],
)
def test_every_kind_of_quantity_prints_its_steps_and_reads_back(words, cli):
    run = cli("derive", EXAMPLES / f"{words[0]}.toml", *words[1:], "--steps", "--format", "json")
    assert run.status == 0, run.err
    for result in json.loads(run.out).values():
        sympy.sympify(result["expr"])
        assert all(step["why"] and "#" not in step["latex"] for step in result["steps"])


def test_the_printed_balance_equations_hold_for_the_printed_solution():
    steps = load("blocking", K1=1, K2=1).steps("throughput")
    values = {x.text()[0]: x.value for x in steps}
    generator, solution = values["Q"], values["pi"]
    assert values["S"].tolist() == [[0, 0], [0, 1], [1, 0], [1, 1]]
    assert generator[0, :].tolist() == [[-lam, 0, lam, 0]]
    assert (solution * generator).applyfunc(sympy.cancel) == sympy.zeros(1, 4)
    assert sympy.cancel(sum(solution)) == 1


def test_the_printed_rate_matrix_solves_the_printed_equation():
    values = {x.text()[0]: x.value for x in load("erlang_service", k=2).steps("mean_wait")}
    up, local, down, ratio = (values[x] for x in ("A_0", "A_1", "A_2", "R"))
    assert (up + ratio * local + ratio**2 * down).applyfunc(sympy.cancel) == sympy.zeros(2)
