"""Relative accuracy where a plain linear solve has none, and chains of real size."""

import mpmath
import numpy as np
import pytest
import scipy.stats
import sympy

import symqueue as sq
from reference.chain_files import EXAMPLES, write_model
from symqueue.runtime.markov import block_elimination as layers, sparse as sparse_chains
from symqueue.runtime.markov.state_space import Links


def close(expected, rel=1e-10):
    return pytest.approx(expected, rel=rel, abs=0)


@pytest.mark.parametrize(
    ("name", "values", "quantities"),
    [
        ("mmck", {"lam": 1e-8, "mu": 1e8, "K": 12}, "p_blocked mean_wait time_to_fill"),
        ("mmck", {"lam": 1e8, "mu": 1e-8, "K": 12}, "p_empty throughput mean_in_system_at(1e-8)"),
        ("mmck", {"lam": 3, "mu": 1}, "mean_queue probability_at(1e-30,5) probability_at(1e9,5)"),
        ("mmck", {"lam": 1, "mu": 1}, "probability_transform(1e-12,2)"),
        ("mmck", {"lam": 1, "mu": 1, "K": 400}, "p_blocked time_to_fill probability(200)"),
        ("mmck", {"lam": 1, "mu": 1, "K": 170}, "probability_transform(1e-9,150)"),
        ("mmc", {"lam": 2.9997, "mu": 1}, "p_empty variance p_more_than(100000) pgf(0.999999)"),
        ("mmc", {"lam": 1e-8, "mu": 1e8}, "mean_wait p_more_than(11) pgf(1) pgf(0) pgf(-2)"),
        ("mmc", {"lam": 990, "mu": 1, "c": 1000}, "p_wait mean_wait pmf(500)"),
        ("blocking", {"lam": 1e-8, "mu1": 1e8, "mu2": 1, "K1": 13, "K2": 13}, "p_lost p_blocked"),
        (
            "two_speeds",
            {"lam": 1, "fast": 3, "slow": 0.5, "switch": 1e-8},
            "p_empty mean_in_system",
        ),
        ("two_speeds", {"lam": 1.9998, "fast": 3, "slow": 1, "switch": 1e8}, "p_empty pmf(9999)"),
        ("two_speeds", {"lam": 1, "fast": 2, "slow": 2, "switch": 1}, "mean_in_system pmf(660)"),
        (
            "breakdowns",
            {"lam": 1e-8, "mu": 1e8, "fail": 1e-8, "repair": 1e8},
            "mean_sojourn pmf(9)",
        ),
    ],
)
def test_hard_values_match_many_digits(name, values, quantities):
    model = sq.load(EXAMPLES / f"{name}.toml", **values)
    for quantity in quantities.split():
        assert model.evaluate(quantity) == close(float(model.evaluate(quantity, digits=20))), (
            quantity
        )


def test_a_module_is_accurate_on_and_off_its_fast_path(tmp_path, import_file):
    module = import_file(sq.load(EXAMPLES / "mmc.toml", c=1).generate(tmp_path))
    loads = np.array([1e-100, 1e-16, 0.5, 0.9999])
    for lam in (*loads, loads):
        assert module.mean_queue(lam=lam * 1e8, mu=1e8) == close(lam**2 / (1 - lam))
    with pytest.raises(ValueError, match="overloaded"):
        module.mean_queue(lam=[0.5, 1], mu=1)


def test_many_digits_are_right():
    found = sq.load(EXAMPLES / "mmck.toml", lam=2, mu=3, c=1, K=1).evaluate(
        "mean_in_system_at(1)", 60
    )
    assert abs(found - (2 * (1 - sympy.exp(-5)) / 5).evalf(80)) < 1e-60


def test_many_erlang_stages():
    model = sq.load(EXAMPLES / "erlang_service.toml", lam=0.9, mu=1, k=250)
    assert model.mean_wait() == close(0.9 * 1.004 / 0.2)


@pytest.mark.parametrize("lam", [1, 1 + 2**-8, 0.5])
def test_a_line_of_a_hundred_thousand_states(lam):
    model = sq.load(EXAMPLES / "mmck.toml", lam=lam, mu=1, c=1, K=99_999)
    with mpmath.workdps(30):
        total = 100_000 if lam == 1 else (1 - mpmath.mpf(lam) ** 100_000) / (1 - lam)
        for n in (0, 660, 99_999):
            assert model.probability(n) == close(float(mpmath.mpf(lam) ** n / total))


def independent_queues(folder, count, room):
    names = [f"n{i}" for i in range(count)]
    moves = [(f"{x} < {room}", "lam", {x: f"{x} + 1"}) for x in names]
    moves += [(f"{x} > 0", "mu", {x: f"{x} - 1"}) for x in names]
    measures = {"first": "mean(n0)", "full": f"prob({' + '.join(names)} == {count * room})"}
    return write_model(folder, dict.fromkeys(names, f"0..{room}"), moves, measures)


@pytest.mark.parametrize(("count", "room"), [(2, 316), (5, 9)])
def test_a_hundred_thousand_states_in_several_dimensions(tmp_path, count, room):
    model = sq.load(independent_queues(tmp_path, count, room), lam=0.75, mu=1)
    shares = 0.75 ** np.arange(room + 1) / np.sum(0.75 ** np.arange(room + 1))
    assert len(model.states()) >= 100_000
    assert model.first() == close(shares @ np.arange(room + 1))
    assert model.full() == close(shares[-1] ** count)


def test_a_solver_that_goes_wrong_is_caught_by_its_residual(tmp_path, monkeypatch):
    monkeypatch.setattr(sparse_chains, "_balance_solver", lambda *_: lambda x, _: np.abs(x))
    path = independent_queues(tmp_path, 2, 60)
    assert sq.load(path, lam=1, mu=2).first() == close(1)
    monkeypatch.setattr(layers, "_WIDEST_LAYER", 10)
    with pytest.raises(sq.InputError, match="residual"):
        sq.load(path, lam=1, mu=2).first()


def test_two_modes_that_barely_meet(tmp_path):
    moves = [("n < 1999", "1", {"n": "n + 1"}), ("n > 0", "1", {"n": "n - 1"})]
    moves += [("j == 0", "lam", {"j": "1"}), ("j == 1", "mu", {"j": "0"})]
    path = write_model(tmp_path, {"n": "0..1999", "j": "0..1"}, moves, {"on": "prob(j == 1)"})
    assert sq.load(path, lam=1e-30, mu=3e-30).on() == close(0.25)


@pytest.mark.parametrize("half", [40, 150, 2000])
def test_two_peaks_with_a_deep_valley_between(tmp_path, half):
    moves = [
        (f"n < {2 * half + 1}", f"1 + lam * (n > {half})", {"n": "n + 1"}),
        ("n > 0", f"1 + lam * (n <= {half})", {"n": "n - 1"}),
    ]
    path = write_model(
        tmp_path, f"0..{2 * half + 1}", moves, {"high": f"prob(n > {half})"}, ["lam"]
    )
    for lam in (0.7, 1e9):
        assert sq.load(path, lam=lam).high() == close(0.5)


def test_a_large_chain_at_a_time():
    model = sq.load(EXAMPLES / "repair_shop.toml", lam=1, mu=2, N=3000, c=3000)
    expected = scipy.stats.binom.pmf(np.arange(3001), 3000, -np.expm1(-0.3) / 3)
    assert model.probabilities_at(0.1) == pytest.approx(expected, rel=1e-10, abs=1e-250)


def test_erlang_c_with_many_servers():
    model = sq.load(EXAMPLES / "mmc.toml", lam=200, mu=1, c=300)
    assert model.p_wait() == close(2.763252231977901e-11)


def test_graphs_are_in_the_form_that_every_scipy_reads():
    links = Links(2, np.array([0, 0, 1]), np.array([1, 1, 0]), np.array([[1.0, 2, 0]]))
    graph = links.sparse()
    assert graph.indices.dtype == graph.indptr.dtype == np.int32
    assert graph.data.tolist() == [3]
