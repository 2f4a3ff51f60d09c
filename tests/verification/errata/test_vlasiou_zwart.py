"""The errata in Vlasiou and Zwart's paper, confirmed by chains and runs built from the rules."""

from math import factorial

import numpy as np
import pytest
import scipy.integrate
from numpy.linalg import matrix_power

from reference.vlasiou_zwart import Stations, arrivals_chain

MU, RUNS = 2, 200_000
# Erlang preparation with two phases; state i has i phases left.
ERLANG = Stations(False, 1, [0, 1], [[-MU, 0], [MU, -MU]])
MARKOVIAN = Stations(False, 1, [1], [[-1]])
AMONG, ENTERING = ERLANG.moves[1:, 1:], ERLANG.moves[0, 1:]


def erlang_waits(count, first=0.0):
    rng, waits = np.random.default_rng(1), [np.full(RUNS, first)]
    for _ in range(count - 1):
        waits.append(
            np.maximum(rng.gamma(2, 1 / MU, RUNS) - rng.exponential(1, RUNS) - waits[-1], 0)
        )
    return waits


def agrees(sample, value):
    return abs(sample.mean() - value) < 4.5 * sample.std() / np.sqrt(len(sample))


def test_the_increment_has_the_index_of_its_preparation():
    services, preparations = {1: 1, 2: 1}, {1: 2, 2: 5, 3: 4}
    # Both preparations start at 0, and the first service ends at 3.
    first_wait, second_wait = 2, preparations[2] - 3
    assert second_wait == max(0, preparations[2] - services[1] - first_wait)
    assert second_wait != max(0, preparations[3] - services[2] - first_wait)


def test_the_bound_of_theorem_2_fails_at_lag_0_only():
    bounds = MARKOVIAN.mean(None, 0) * 1 * 0.5 ** np.arange(9)
    sizes = np.abs([MARKOVIAN.covariance(None, k, 0) for k in range(9)])
    assert list(sizes <= bounds) == [False] + [True] * 8


def test_the_walk_is_stopped_one_step_after_g():
    rng, r = np.random.default_rng(2), 0.5
    gaps = np.where(rng.random((RUNS // 4, 30)) < r, rng.exponential(1, (RUNS // 4, 30)), np.inf)
    first_infinite = np.isinf(gaps).argmax(axis=1) + 1
    assert agrees(first_infinite == 2, (1 - r) * r)
    assert not agrees(first_infinite == 1, (1 - r) * r)


def test_the_conclusion_of_4_1_holds_for_the_queue_and_not_the_alternating_server():
    r = 0.5
    right_side = 1 - np.sqrt(1 - r)
    queue = 1 - (1 - r) * np.linalg.inv(np.eye(60) - r * arrivals_chain(1, 1, 1, 60))[0, 0]
    alternating = (1 - r) * sum(r**n * (1 - MARKOVIAN.cdf(n + 1, 0, 0)) for n in range(1, 50))
    assert queue == pytest.approx(right_side)
    assert alternating == pytest.approx(2 / 9)
    assert right_side > 0.29


@pytest.mark.parametrize("n", [1, 2, 5])
def test_the_markovian_tail(n):
    waiting = 1 - MARKOVIAN.cdf(n + 1, 0, 0)
    assert waiting == pytest.approx(2 / 5 + (-1 / 4) ** (n - 1) / 10)
    assert waiting != pytest.approx(2 / 5 - (-1 / 4) ** n / 10)


def test_the_law_of_the_phases_moves_by_the_transpose():
    second, no_wait = ERLANG.phases(2, 0.5), erlang_waits(3, 0.5)[2] == 0
    assert agrees(no_wait, (ERLANG.moves.T @ second)[0])
    assert not agrees(no_wait, (ERLANG.moves @ second)[0])


def test_n_steps_away_from_0_make_a_cycle_longer_than_n():
    waiting = np.cumprod(np.array(erlang_waits(5)[1:]) > 0, axis=0)
    three_steps = (ENTERING @ AMONG @ AMONG).sum()
    assert agrees(waiting[2], three_steps)
    assert not agrees(waiting[3], three_steps)


def test_the_taboo_recursion_steps_from_the_summed_state():
    waiting = np.all(np.array(erlang_waits(3)[1:]) > 0, axis=0)
    assert agrees(waiting, (ENTERING @ AMONG).sum())
    assert not agrees(waiting, (AMONG.sum(axis=0) * ENTERING).sum())


def test_later_phases_are_a_constant_plus_a_polynomial_of_full_degree():
    starts = np.array([0, 0.5, 1, 3])
    limit = ERLANG.moves[0, 2]
    chances = np.array([ERLANG.phases(3, w)[2] for w in starts])
    # The text would have the first of these constant.
    assert np.ptp(chances * np.exp(MU * starts)) > 1
    cubic = np.polyfit(starts, (chances - limit) * np.exp(MU * starts), 3)
    assert cubic[:2] == pytest.approx(0, abs=1e-9)
    assert abs(cubic[2]) > 1e-3


def test_the_mean_product_needs_the_constant_and_the_higher_power():
    _, second, _, fourth = erlang_waits(4)
    phases, limits = np.arange(3) / MU, matrix_power(ERLANG.moves, 1)[0]

    def taylor(less, step=1e-7):
        at = [(ERLANG.phases(3, w) - less) * np.exp(MU * w) for w in (0, step)]
        return np.array([at[0], (at[1] - at[0]) / step])

    integrals = np.array([np.mean(second ** (j + 1) * np.exp(-MU * second)) for j in (0, 1)])
    printed = integrals @ (taylor(0) * [[1, 1, 1], [1, 1, 0]]) @ phases
    corrected = (limits * second.mean() + integrals @ taylor(limits)) @ phases
    assert agrees(second * fourth, corrected)
    assert not agrees(second * fourth, printed)


@pytest.mark.parametrize("j", [0, 2])
def test_the_last_integral_lacks_a_power_of_mu(j):
    def by_parts(w):
        return (j + 1 - MU * w) * w**j * np.exp(-MU * w) * (1 - ERLANG.cdf(3, w, 0))

    law = ERLANG.phases(3, 0)
    printed = sum(law[i] * factorial(i + j) / 2**i / factorial(i - 1) for i in (1, 2)) / 2 ** (
        j + 1
    )
    assert scipy.integrate.quad(by_parts, 0, 30)[0] == pytest.approx(printed / MU ** (j + 1))
