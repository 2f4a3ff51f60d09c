import json
from pathlib import Path

import numpy as np
import pytest
import scipy.stats

import symqueue as sq
from reference.simulated import simulate_rules
from symqueue._simulation.sampling import sampler
from symqueue.readers.expressions import parse
from symqueue.readers.values import ValueReader

CASES = json.loads((Path(__file__).parents[1] / "reference/values.json").read_text())["cases"]
SURE = {"length": 200_000, "replications": 50_000, "confidence": 0.9999}


def values(**texts):
    return {
        name: ValueReader().value(parse(text), "law" if text[0].isalpha() else "real")
        for name, text in texts.items()
    }


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_true_values_lie_in_narrow_intervals(case):
    result = simulate_rules(case["model"], values(**case["parameters"]), case["values"], **SURE)
    for text, true in case["values"].items():
        assert true in result[text], text
        assert result[text].high - result[text].low < 0.3 * abs(true) + 0.01, text


@pytest.mark.parametrize(
    "distribution",
    [
        "exp(2)",
        "erlang(3, 2)",
        "mixed_erlang([0.2, 0, 0.8], 2)",
        "hyperexp([0.3, 0.7], [1, 3])",
        "ph([0.6, 0.4], [[-3, 1], [0.5, -2]])",
        "gamma(0.4, 2)",
        "uniform(1, 3)",
        "lognormal(-1, 0.5)",
        "weibull(1.5, 2)",
        "fit(2, 0.3)",
        "fit(2, 0.25)",
        "fit(2, 1)",
        "fit(2, 4)",
        scipy.stats.pareto(3),
    ],
    ids=lambda distribution: distribution if isinstance(distribution, str) else "scipy",
)
def test_draws_follow_the_law(distribution):
    distribution = sq.law(distribution)
    drawing = sampler(distribution)
    draws = drawing.draw(np.random.default_rng(0), 20_000)
    assert scipy.stats.kstest(draws, distribution.cdf).pvalue > 1e-4
    assert drawing.mean == pytest.approx(distribution.mean(), rel=1e-9)
    assert drawing.scv == pytest.approx(distribution.scv(), rel=1e-6)


def test_the_g_m_1_queue_with_poisson_arrivals_has_the_textbook_wait():
    true = {
        "wait_sf(1)": 0.5 * np.exp(-1),
        "wait_lst(2)": 0.5 + 0.5 / 3,
        "wait_moment(2)": 1,
        "wait_variance": 0.75,
        "wait_quantile(0.9)": np.log(5),
        "wait_quantile(0.3)": 0,
        "mean_cycle": 2,
        "cycle_sf(1)": 1 / 3,
        "nth_mean_wait(2)": 1 / 6,
        "nth_covariance(2, 0)": 1 / 6 - 1 / 36,
    }
    result = simulate_rules("lindley", values(interarrival="exp(1)", mu="2"), true, **SURE)
    assert [text for text in true if true[text] not in result[text]] == []


def test_one_server_that_replaces_itself_is_the_m_m_1_queue():
    true = {"queue_pmf(0)": 0.75, "queue_pmf(2)": 1 / 16, "in_system_pgf(0.5)": 2 / 3}
    true |= {"mean_wait": 0.5, "mean_sojourn": 1}
    given = values(lam="1", mu="[2]", start="[1]", handover="[[1]]")
    result = simulate_rules("replacing-servers", given, true, **SURE)
    assert [text for text in true if true[text] not in result[text]] == []


def test_the_repairman_after_a_given_first_wait():
    # The other station is still preparing after a service with probability 1/2; then W is exp(2).
    given = values(service="exp(1)", preparation="exp(1)")
    result = simulate_rules("repairman", given, ["nth_wait_cdf(2, 0.5, 0.7)"], **SURE)
    assert 1 - 0.5 * np.exp(-1) in result["nth_wait_cdf(2, 0.5, 0.7)"]


def test_fixed_times_that_tie_on_paper_tie_in_the_run():
    given = values(unit1="det(0.1)", unit2="det(0.3)", buffer="2")
    result = simulate_rules("tandem-buffered", given, ["throughput", "unit2_idle_fraction"])
    assert 4 / 0.3 in result["throughput"]
    assert result["unit2_idle_fraction"].value == 0


SLOW_SECOND = {"lam": "1", "mu": "[4, 0.9]", "handover": "[[1, 0], [0, 1]]"}


@pytest.mark.parametrize(
    ("model", "texts", "load"),
    [
        ("lindley", {"interarrival": "det(0.1)", "mu": "10"}, "1"),
        ("vacations", {"lam": "2", "service": "uniform(0, 3)", "vacation": "det(1)"}, "3"),
        ("replacing-servers", {**SLOW_SECOND, "start": "[0.99, 0.01]"}, "1.11111"),
    ],
)
def test_an_overloaded_system_is_refused_with_its_load(model, texts, load):
    with pytest.raises(sq.OverloadError, match=f"load is {load},"):
        simulate_rules(model, values(**texts), ["mean_wait"])


def test_a_slow_server_that_is_never_reached_is_no_overload():
    given = values(**SLOW_SECOND, start="[1, 0]")
    assert 0.75 in simulate_rules("replacing-servers", given, ["p_empty"], **SURE)["p_empty"]


def test_transient_quantities_need_no_steady_state():
    given = values(interarrival="exp(3)", mu="1")
    assert 0.25 in simulate_rules("lindley", given, ["cycle_pmf(1)"], **SURE)["cycle_pmf(1)"]
