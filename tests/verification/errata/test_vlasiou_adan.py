"""The findings on Vlasiou and Adan, by running two stations on a clock. No formula is used."""

import numpy as np
import pytest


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


@pytest.fixture
def random():
    return np.random.default_rng(2005)


def test_a_shorter_preparation_gives_no_wait_only_after_a_wait_of_zero():
    waits, _ = run([0] * 4, [9, 15, 11, 0], alternates=True)
    assert list(waits) == [9, 6, 5]
    waits, _ = run([0] * 4, [0, 15, 11, 0], alternates=True)
    assert list(waits) == [0, 15, 0]


def test_the_alternating_cycle_is_the_shorter(random):
    def cycle(*arguments):
        return 1 + list(run(*arguments)[0]).index(0)

    paths = [(random.exponential(size=200), random.gamma(2, size=200)) for _ in range(200)]
    excess = [cycle(*path, False) - cycle(*path, True) for path in paths]
    assert min(excess) == 0 < max(excess)


def test_the_remaining_time_stops_at_zero():
    waits, remaining = run([0, 1, 0], [1, 0.5, 9], alternates=False)
    assert (waits[0], *remaining) == (0.5, 1, 0)
