"""Two built-in models, written again as model files."""

import numpy as np
import pytest
import sympy

import symqueue as sq
from reference.chain_files import write_model


def replacing_servers(folder, start, handover):
    moves = [("n > 0", "lam", {"n": "n + 1"})]
    for i, row in enumerate(handover):
        moves.append(("n == 0", f"lam * {start[i]}", {"n": "1", "j": str(i)}))
        moves.append((f"n == 1 and j == {i}", f"mu{i}", {"n": "0", "j": "0"}))
        moves += [
            (f"n > 1 and j == {i}", f"mu{i} * {probability}", {"n": "n - 1", "j": str(j)})
            for j, probability in enumerate(row)
        ]
    measures = {
        "p_empty": "prob(n == 0)",
        "mean_queue": "mean(max(n - 1, 0))",
        "queue_pmf(k)": "prob(max(n - 1, 0) == k)",
    }
    state = {"n": "0..inf", "j": f"0..{len(start) - 1}"}
    return write_model(
        folder, state, moves, measures, ["lam", *(f"mu{i}" for i in range(len(start)))]
    )


@pytest.mark.parametrize(
    ("mu", "start", "handover"),
    [
        ([2, 3], [0.25, 0.75], [[0.5, 0.5], [0.25, 0.75]]),
        ([2, 3], [0.25, 0.75], [[1, 0], [0, 1]]),  # two closed classes of servers
        ([1, 3, 6], [1, 0, 0], [[0, 1, 0], [0, 0, 1], [1, 0, 0]]),  # periodic
        ([2, 2, 2], [0.5, 0.5, 0], [[0.2, 0.3, 0.5]] * 3),  # singular, with equal rates
        ([2, 0.5], [1, 0], [[1, 0], [0, 1]]),  # the slow server is never reached
    ],
)
def test_replacing_servers(tmp_path, mu, start, handover):
    rates = {f"mu{i}": x for i, x in enumerate(mu)}
    path = replacing_servers(tmp_path, start, handover)
    arrivals = np.array([1e-6, 0.3, 1.5])
    built_in = sq.load("replacing-servers", lam=arrivals, mu=mu, start=start, handover=handover)
    ours, one = sq.load(path, lam=arrivals, **rates), sq.load(path, lam=1.5, **rates)
    for quantity in ("load", "p_empty", "mean_queue", "queue_pmf(0)", "queue_pmf(3)"):
        expected = built_in.evaluate(quantity)
        assert ours.evaluate(quantity) == pytest.approx(expected, rel=1e-12, abs=0)
        assert complex(one.derive(quantity).value.evalf(30)) == pytest.approx(
            expected[-1], rel=1e-12
        )


def test_replacing_servers_with_symbols(tmp_path):
    start, handover = [0.25, 0.75], [[1, 0], [0, 1]]
    ours = sq.load(replacing_servers(tmp_path, start, handover))
    built_in = sq.load("replacing-servers", mu="[mu0, mu1]", start=start, handover=handover)
    assert sympy.cancel(ours.symbolic.mean_queue() - built_in.symbolic.mean_queue()) == 0
    assert len(ours.derive("mean_queue").assumed) == 2


@pytest.mark.parametrize("buffer", [0, 1, 5])
def test_the_exponential_tandem_with_a_buffer(tmp_path, buffer):
    """n jobs of Unit I are finished, the last of them blocking it; n = -1 while Unit II is idle."""
    moves = [
        ("n <= buffer", "a", {"n": "n + 1"}),
        ("0 <= n <= buffer", "b", {"n": "-1"}),
        ("n > buffer", "b", {"n": "0"}),
    ]
    measures = {
        "unit2_idle_fraction": "prob(n == -1)",
        "unit1_blocked_fraction": "prob(n > buffer)",
        "throughput": "a * prob(n <= buffer) + b * prob(n >= 0)",
    }
    path = write_model(tmp_path, "-1..buffer + 1", moves, measures, "ab", constants={"buffer": 1})
    units = {"unit1": "exp(a)", "unit2": "exp(b)", "buffer": buffer}
    for quantity in measures:
        ours = sq.load(path, buffer=buffer).derive(quantity).value
        assert (
            sympy.simplify(ours - sq.load("tandem-buffered", **units).derive(quantity).value) == 0
        )
        expected = sq.load("tandem-buffered", a=2, b=3, **units).evaluate(quantity)
        assert sq.load(path, buffer=buffer, a=2, b=3).evaluate(quantity) == pytest.approx(expected)
