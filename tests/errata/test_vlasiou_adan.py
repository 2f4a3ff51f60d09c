"""The findings on Vlasiou and Adan, by running two stations on a clock. No formula is used."""

import numpy as np
import pytest
import scipy.stats

CUSTOMERS = 100_000
BATCHES = 50


def run(services, preparations, alternates):
    """Each later customer's wait, and what is left of the other preparation when it begins.

    The first service starts at time 0, together with the other station's preparation.
    """
    clock, other = services[0], preparations[0]
    waits, remaining = [], []
    for service, preparation in zip(services[1:], preparations[1:], strict=True):
        remaining.append(max(0, other - clock))
        ready = [other, clock + preparation]
        taken, other = ready if alternates else sorted(ready)
        waits.append(max(0, taken - clock))
        clock += waits[-1] + service
    return np.array(waits), np.array(remaining)


def interval(samples):
    means = samples[len(samples) % BATCHES :].reshape(BATCHES, -1).mean(axis=1)
    return scipy.stats.t.interval(0.9999, BATCHES - 1, means.mean(), scipy.stats.sem(means))


def is_within(value, ends):
    return ends[0] < value < ends[1]


@pytest.fixture
def random():
    return np.random.default_rng(2005)


def test_a_shorter_preparation_gives_no_wait_only_after_a_wait_of_zero():
    waits, _ = run([0] * 4, [9, 15, 11, 0], alternates=True)
    assert list(waits) == [9, 6, 5]
    waits, _ = run([0] * 4, [0, 15, 11, 0], alternates=True)
    assert list(waits) == [0, 15, 0]


def test_theorem_4_fails_if_preparations_can_take_no_time(random):
    services = random.exponential(size=CUSTOMERS)
    preparations = random.exponential(size=CUSTOMERS) * random.integers(2, size=CUSTOMERS)
    alternating, repairman = (interval(run(services, preparations, x)[0] == 0) for x in (1, 0))
    assert is_within(7 / 9, alternating)
    assert is_within(5 / 6, repairman)
    assert alternating[1] < repairman[0]


def test_the_alternating_cycle_is_the_shorter(random):
    def cycle(*arguments):
        return 1 + list(run(*arguments)[0]).index(0)

    paths = [(random.exponential(size=200), random.gamma(2, size=200)) for _ in range(200)]
    excess = [cycle(*path, False) - cycle(*path, True) for path in paths]
    assert min(excess) == 0 < max(excess)


@pytest.mark.parametrize("alternates", [True, False])
def test_a_long_service_ends_a_cycle_before_any_overtaking(alternates):
    waits, remaining = run([0, 5, 0], [1, 2, 9], alternates)
    assert remaining[0] <= 2
    assert list(waits) == [1, 0]


def test_the_remaining_time_stops_at_zero():
    waits, remaining = run([0, 1, 0], [1, 0.5, 9], alternates=False)
    assert (waits[0], *remaining) == (0.5, 1, 0)


def test_the_loss_formula_needs_exponential_service_not_preparation(random):
    mean_wait = 1 / 3  # the loss system's, for a mean service of 1/2 and a mean preparation of 1
    fixed, exponential = np.full(CUSTOMERS, 0.5), random.exponential(size=CUSTOMERS)
    printed = interval(run(fixed, exponential, alternates=False)[0])
    assert not is_within(mean_wait, printed)
    assert is_within(np.exp(-0.5) / 2, printed)
    for preparations in (2 * fixed, random.uniform(0, 2, CUSTOMERS)):
        assert is_within(mean_wait, interval(run(exponential / 2, preparations, False)[0]))
