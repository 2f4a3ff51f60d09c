"""A relative error of 1e-10 where the printed formulas overflow or cancel."""

import flint
import numpy as np
import pytest

import symqueue as sq

EXTREMES = [
    ("exp(1e-8)", "erlang(4, 1e8)"),
    ("exp(1e8)", "erlang(4, 1e-8)"),
    ("det(47)", "erlang(3, 10)"),  # the mean wait is near 1e-200
    ("det(1e-8)", "mixed_erlang([0.5, 0, 0.5], 1e-8)"),
    ("erlang(1000, 1000)", "erlang(3, 900)"),
    ("gamma(1e7, 1e7)", "erlang(3, 5)"),
    ("exp(1e-8)", "hyperexp([0.5, 0.5], [1e-8, 1e8])"),
    ("det(1e3)", "ph([1, 0], [[-1e8, 1e8], [1e-3, -0.101]])"),
    ("hyperexp([0.25, 0.75], [1e8, 1e-8])", "hyperexp([0.5, 0.5], [1e-8, 1e8])"),
]


def close(expected):
    return pytest.approx(float(expected), rel=1e-10, abs=0)


@pytest.mark.parametrize("name", ["alternating", "repairman"])
@pytest.mark.parametrize(("service", "preparation"), EXTREMES)
def test_extreme_rates(name, service, preparation):
    model = sq.load(name, service=service, preparation=preparation)
    for quantity in ["p_zero", "mean_wait", "throughput", "wait_moment(2)", "wait_lst(1e-12)"]:
        assert model.evaluate(quantity) == close(model.evaluate(quantity, digits=20)), quantity


@pytest.mark.parametrize("name", ["alternating", "repairman"])
@pytest.mark.parametrize("preparation", ["erlang(5, 5)", "hyperexp([0.5, 0.5], [5, 9])"])
def test_tails_near_1e_minus_200(name, preparation):
    model = sq.load(name, service="exp(1)", preparation=preparation)
    x = 92 if name == "alternating" else 47
    exact = model.evaluate(f"wait_sf({x})", digits=20)
    assert 0 < exact < 1e-180
    assert model.wait_sf(x) == close(exact)
    assert model.wait_lst(0) == close(1)


def test_a_zero_service_time_leaves_the_repairman_no_zero_waits():
    model = sq.Repairman(sq.Deterministic(0), sq.Erlang(5, 5))
    assert model.p_zero() == 0
    assert model.symbolic.p_zero() == 0
    # Two stations that each finish once per unit of time, on average.
    assert 2 * model.symbolic.mean_wait() == 1
    assert sq.Repairman(sq.Deterministic(0), sq.Erlang([5, 300], [5, 300])).mean_wait() == close(
        0.5
    )


@pytest.mark.parametrize(("n", "mean_service"), [(200, 0.5), (1000, 0.5), (1000, 2.2)])
def test_high_erlang_orders_solve_the_fixed_point(n, mean_service):
    """In ball arithmetic, the kernel's distribution must reproduce itself entry by entry.

    A step contracts errors, so a residual of 1e-11 in each entry bounds the error as well.
    """
    distribution = sq.Alternating(
        sq.Deterministic(mean_service), sq.Erlang(n, n)
    ).phase_distribution()
    with flint.ctx.workprec(200):
        events = flint.arb(n) * flint.arb(mean_service)
        poisson = [(-events).exp() * events**k / flint.arb.fac_ui(k) for k in range(n)]
        during_wait = flint.arb_poly([])
        one_phase = flint.arb_poly([flint.arb(2) ** -(k + 1) for k in range(n)])
        for weight in distribution[::-1]:
            during_wait = (during_wait * one_phase).truncate(n) + flint.arb(weight)
        ended = (during_wait * flint.arb_poly(poisson)).coeffs()
    stepped = np.array([float(ended[n - left]) for left in range(1, n + 1)])
    visible = stepped > 1e-250
    assert visible.sum() > 50
    assert distribution[1:][visible] == pytest.approx(stepped[visible], rel=2e-11, abs=0)
    assert distribution.sum() == close(1)


def test_fifty_digits_are_right(cli):
    run = cli(
        "eval", "alternating", "p_zero", "service=det(0.1)", "preparation=exp(10)", "--digits", 50
    )
    with flint.ctx.workprec(400):
        alpha = flint.arb(-1).exp()
        expected = ((2 - alpha) / (2 + alpha)).str(50, radius=False)
    assert run.out.split() == ["p_zero", expected]
