"""How often the 95% intervals hold the true value, over many seeds."""

import numpy as np
import pytest
import scipy.stats

import symqueue as sq
from reference.simulated import simulate_rules

RUNS = 300
M_M_1 = {"interarrival": sq.Exponential(0.7), "mu": 1}
STATIONS = {"service": sq.Exponential(1), "preparation": sq.Exponential(1)}
TANDEM = {"unit1": sq.Exponential(1), "unit2": sq.Exponential(2), "buffer": 0}


@pytest.mark.parametrize(
    ("model", "values", "length", "true"),
    [
        ("lindley", M_M_1, 30_000, {"mean_wait": 7 / 3, "wait_quantile(0.9)": np.log(7) / 0.3}),
        (
            "alternating",
            STATIONS,
            3_000,
            {"p_zero": 0.6, "covariance(1)": -0.11, "throughput": 1 / 1.4},
        ),
        ("tandem-buffered", TANDEM, 3_000, {"throughput": 12 / 7, "unit2_mean_idle_time": 1}),
    ],
)
def test_intervals_cover_as_often_as_they_say(model, values, length, true):
    runs = [simulate_rules(model, values, true, seed=s, length=length) for s in range(RUNS)]
    least, most = scipy.stats.binom.interval(0.999, RUNS, 0.95)
    for text, value in true.items():
        assert least <= sum(value in run[text] for run in runs) <= most, text
        assert sum(run[text].warning is not None for run in runs) < RUNS / 10, text


def test_a_run_too_short_for_its_correlation_says_so():
    heavy = {"interarrival": sq.Exponential(0.98), "mu": 1}
    for seed in range(20):
        run = simulate_rules("lindley", heavy, ["mean_wait"], seed=seed, length=20_000)
        assert "too short for its correlation" in run["mean_wait"].warning


def test_an_event_that_was_never_seen_is_not_called_impossible():
    estimate = simulate_rules("alternating", STATIONS, ["wait_sf(30)"], length=5_000)["wait_sf(30)"]
    assert 0.4 * np.exp(-30) in estimate
    assert "never happened" in estimate.warning
