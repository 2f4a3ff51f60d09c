"""A run that rare events may have spoilt says so, and one that they cannot have does not."""

from pathlib import Path

import pytest

import symqueue as sq

pytestmark = pytest.mark.filterwarnings("ignore::symqueue.SimulationWarning")

EXAMPLES = Path(__file__).parents[2] / "examples"
BREAKDOWNS = {"lam": 1, "mu": 4, "fail": 1e-4, "repair": 1e-2}
SHORT = {"length": 5_000, "replications": 2_000, "exact": False}
RARELY_LONG = "hyperexp([0.9999, 0.0001], [1, 0.001])"
RARELY_SLOW = {"mu": [4, 0.01], "start": [0.9999, 0.0001], "handover": [[1, 0], [1, 0]]}
SWITCH = """
parameters = ["p"]
state = { on = "0..1", far = "0..1", new = "0..1" }
initial = { new = 1 }
transition = [{ rate = "1", set = { on = "1 - on" } }, EXTRA]

[measures]
distance = "mean(on + 1000 * far)"
"distance_at(t)" = "mean_at(t, on + 1000 * far)"
"first_on" = "time_to(on == 1 and far == 0)"
bounded = "mean(on + (1 - on))"
"""
RARE = '{ rate = "p", set = { far = "1 - far" } }'


def warning(model, quantity, seed=0):
    return sq.simulate(model, quantity, seed=seed, **SHORT)[quantity].warning


@pytest.fixture
def switch(tmp_path):
    def load(extra, p=1e-9):
        (tmp_path / "switch.toml").write_text(SWITCH.replace("EXTRA", extra))
        return sq.load(tmp_path / "switch.toml", p=p)

    return load


def test_rare_breakdowns_are_named_at_every_seed():
    model = sq.load(EXAMPLES / "breakdowns.toml", **BREAKDOWNS)
    for seed in range(40):
        run = sq.simulate(model, "mean_in_system", seed=seed, length=30_000, exact=False)
        assert " fired " in run["mean_in_system"].warning
    with pytest.warns(sq.SimulationWarning, match="transition [34] fired (only|not) "):
        sq.simulate(model, "mean_in_system", **SHORT)


@pytest.mark.parametrize("quantity", ["distance", "distance_at(2)", "first_on"])
def test_a_transition_that_never_fired_is_named(switch, quantity):
    assert "transition 2 fired not once" in warning(switch(RARE), quantity)


@pytest.mark.parametrize(
    "extra",
    [
        '{ rate = "0 * p", set = { far = "1" } }',
        '{ rate = "10 * p - 7 * p - 3 * p", set = { far = "1" } }',
        '{ when = "far == 1", rate = "p", set = { far = "0" } }',
        '{ rate = "p / 1e9", set = { far = "far" } }',
        '{ rate = "p / 1e9", set = { on = "1 - on" } }',
        '{ when = "new == 1", rate = "p", set = { new = "0" } }',
    ],
    ids=["rate 0", "rounded 0", "never enabled", "no change", "the same jump", "warm-up only"],
)
def test_a_transition_that_cannot_matter_is_no_cause_for_doubt(switch, extra):
    model = switch(extra, p=0.1)
    assert (warning(model, "distance"), warning(model, "bounded")) == (None, None)


def test_nothing_could_have_fired_by_time_0(switch):
    assert warning(switch(RARE), "distance_at(0)") is None


def test_a_mean_over_states_that_were_never_reached(tmp_path):
    path = tmp_path / "queue.toml"
    path.write_text((EXAMPLES / "mmc.toml").read_text() + '\nexcess = "mean(max(n - 40, 0))"')
    model = sq.load(path, lam=1, mu=1)
    assert "never varied" in warning(model, "excess")
    assert warning(model, "pgf(1)") is None


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        (sq.Vacations(0.5, RARELY_LONG, "det(1)"), "mean_wait"),
        (sq.Vacations(0.5, "exp(1)", RARELY_LONG), "mean_queue"),
        (sq.Alternating("exp(1)", RARELY_LONG), "nth_mean_wait(2)"),
        (sq.Alternating("det(12)", "exp(1)"), "mean_wait"),
        (sq.Repairman(sq.Empirical([1] * 9_999 + [5_000]), "exp(1)"), "throughput"),
        (sq.ReplacingServers(1, **RARELY_SLOW), "mean_wait"),
        (sq.ReplacingServers(1, **RARELY_SLOW), "mean_queue_at(5)"),
        (sq.TandemBuffered("exp(1)", RARELY_LONG, 1), "throughput"),
        (sq.TandemPrepositioned("det(12)", "exp(1)", 1), "throughput"),
    ],
    ids=lambda x: x if isinstance(x, str) else x.description.name,
)
def test_rare_events_of_the_built_in_models(model, quantity):
    assert all(warning(model, quantity, seed) for seed in range(10))


@pytest.mark.parametrize(
    ("model", "quantity"),
    [
        (sq.Alternating("det(0.1)", "det(0.3)"), "throughput"),
        (sq.Alternating("exp(1)", "exp(1)"), "wait_lst(0)"),
        (sq.Alternating("exp(1)", "uniform(1000, 1000.001)"), "throughput"),
        (sq.Alternating("exp(1)", RARELY_LONG), "nth_mean_wait(1)"),
        (sq.Alternating("exp(1)", RARELY_LONG), "nth_wait_sf(2, 1)"),
        (sq.ReplacingServers(1, [4, 2], [1, 0], [[1, 0], [0, 1]]), "mean_sojourn"),
        (sq.ReplacingServers(1, **RARELY_SLOW), "mean_queue_at(0)"),
    ],
    ids=lambda x: x if isinstance(x, str) else x.description.name,
)
def test_what_is_rightly_constant_or_exact_is_no_cause_for_doubt(model, quantity):
    assert warning(model, quantity) is None


def test_a_warning_does_not_depend_on_what_else_was_asked():
    model, asked = (
        sq.Alternating("exp(1)", RARELY_LONG),
        ["p_zero", "nth_mean_wait(2)", "mean_wait"],
    )
    together = sq.simulate(model, asked, **SHORT)
    assert [x.warning for x in together.values()] == [warning(model, x) for x in asked]
