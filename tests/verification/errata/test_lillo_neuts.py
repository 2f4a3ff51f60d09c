"""Each fault found in Lillo and Neuts, and its correction, against whole chains or simulation."""

import numpy as np
import pytest
from scipy.integrate import quad_vec
from scipy.linalg import expm
from scipy.sparse.csgraph import connected_components

from reference.lillo_neuts import LAWS, erlang, model_one, model_two

FIRST, SECOND, BUFFER = LAWS["erlang(2, 4)"], LAWS["hyperexp([0.3, 0.7], [1, 3])"], 2
CHAIN = model_one(FIRST, SECOND, BUFFER)
IDLE, EXITS = CHAIN.pi(0), -FIRST[1].sum(axis=1)
REST = np.linalg.solve(-FIRST[1], np.ones(2))


def assert_erratum(true, printed, corrected, rel=1e-11):
    assert corrected == pytest.approx(true, rel=rel)
    assert printed != pytest.approx(true, rel=max(0.01, 3 * rel))


@pytest.fixture(scope="module")
def idle_periods():
    """The lengths of Unit II's idle periods in many rounds, and the time that all rounds take."""
    random, size = np.random.default_rng(1), 400_000
    second = random.exponential(np.where(random.random(size) < 0.3, 1, 1 / 3))
    firsts = random.gamma(2, 1 / 4, (size, BUFFER + 1)).cumsum(axis=1)
    waits = np.where(firsts > second[:, None], firsts, np.inf).min(axis=1) - second
    waits = waits[np.isfinite(waits)]
    return waits, second.sum() + waits.sum()


def test_20(idle_periods):
    waits, total = idle_periods
    assert (IDLE @ REST, IDLE.sum()) == pytest.approx((0.13974, 0.40464), abs=5e-6)
    assert_erratum(waits.sum() / total, IDLE @ REST, IDLE.sum(), rel=0.01)


def test_idle_start():
    entries = CHAIN.into_idle()
    assert_erratum(entries / entries.sum(), IDLE / IDLE.sum(), IDLE @ -FIRST[1] / (IDLE @ EXITS))


def test_mean_idle_time(idle_periods):
    printed, corrected = IDLE @ REST / IDLE.sum(), IDLE.sum() / (IDLE @ EXITS)
    assert_erratum(idle_periods[0].mean(), printed, corrected, rel=0.01)


def test_time_between_idle_periods(idle_periods):
    waits, total = idle_periods
    assert_erratum(total / len(waits), 1 / IDLE.sum(), 1 / (IDLE @ EXITS), rel=0.01)


def test_m_is_reducible_for_an_erlang_law():
    """M and M_1 move one law's phase over a job of the other. Its representation is irreducible."""
    start, rates = erlang(2, 1)
    assert connected_components(rates + np.outer(-rates.sum(1), start), connection="strong")[0] == 1
    moved, _ = quad_vec(lambda t: expm(rates * t) * np.exp(-t), 0, 50)
    assert connected_components(moved > 1e-14, connection="strong")[0] == 2


def test_23():
    """The chance of blocking, after a wait from each phase, needs the ones that (23) lacks."""
    chain, s = model_one(FIRST, erlang(1, 2), 0), 0.5
    inner = chain.generator - s * np.eye(chain.size)
    inner[chain.places[1], chain.places[0]] = inner[chain.places[2], chain.places[1]] = 0
    true = np.linalg.inv(-inner)[chain.places[0], chain.places[2]] @ [2]
    waiting = np.linalg.solve(s * np.eye(2) - FIRST[1], EXITS)
    a_zero = 2 * np.linalg.inv((s + 2) * np.eye(2) - FIRST[1])
    unblocked = a_zero @ np.ones(2)
    assert unblocked.shape != np.shape(2 / (2 + s))
    assert waiting * (FIRST[0] @ (2 / (2 + s) * np.ones(2) - unblocked)) == pytest.approx(true)


def test_delay():
    m, mean2 = 3, 0.3 / 1 + 0.7 / 3
    chain = model_two(FIRST, SECOND, m)
    h = chain.rate(chain.entering(m + 1))
    second_term = 1 / h - m * mean2
    blocked = sum(chain.pi(-i).sum() for i in range(1, m + 1))
    assert_erratum(blocked / h, second_term, m * mean2 + second_term - FIRST[0] @ REST)
    assert second_term == pytest.approx(chain.pi(0).sum() / h)


@pytest.mark.parametrize("i", [1, 2, 3])
def test_exponential_states(i):
    xi, m = 0.5, 3
    chain, scale = model_two(erlang(1, xi), erlang(1, 1), m), xi / (1 + m * xi * (1 + xi) ** m)
    assert_erratum(chain.pi(i)[0], *(scale * (1 + xi) ** k for k in (i, i - 1)))
    assert_erratum(chain.pi(-i)[0], *(scale * ((1 + xi) ** m - (1 + xi) ** k) for k in (i, i - 1)))


def test_the_order_of_servers_does_not_matter_for_a_batch_of_one():
    slow, fast = erlang(1, 1), erlang(1, 2)
    gains = [
        model_two(slow, fast, m).throughput() - model_two(fast, slow, m).throughput()
        for m in (1, 2, 3)
    ]
    assert gains[0] == pytest.approx(0, abs=1e-13)
    assert min(gains[1:]) > 0.1
