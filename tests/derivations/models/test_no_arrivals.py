"""An arrival rate of 0 in the built-in models gives the limit of light traffic."""

import numpy as np
import pytest

import symqueue as sq

SERVERS = {"mu": [2, 3], "start": [0.25, 0.75], "handover": [[0.5, 0.5], [1, 0]]}
VACATIONS = {"service": "exp(2)", "vacation": "erlang(2, 3)"}
ARGUMENTS = {"k": [0, 1], "s": [0.5], "z": [0.3], "t": [2], "x": [0.4], "q": [0.5]}
MODELS = [
    ("vacations", VACATIONS),
    ("vacations", {"service": "det(0.5)", "vacation": "uniform(0, 2)"}),
    ("vacations", {"service": "gamma(1.5, 2)", "vacation": "det(0)"}),
    ("replacing-servers", SERVERS),
]


@pytest.mark.parametrize(("name", "given"), MODELS)
def test_every_quantity_is_continuous_at_0(name, given):
    at_0, near_0 = (sq.load(name, lam=lam, **given) for lam in (0, 1e-9))
    for quantity in sq.describe(name).quantities:
        arguments = [ARGUMENTS[x.name] for x in quantity.arguments]
        found, expected = (getattr(x, quantity.name)(*arguments) for x in (at_0, near_0))
        assert found == pytest.approx(expected, abs=1e-6), quantity.name


def test_exact_values():
    away, servers = sq.Vacations(0, **VACATIONS), sq.ReplacingServers(0, **SERVERS)
    assert [away.symbolic.in_system_pmf(k) for k in range(3)] == [1, 0, 0]
    assert 2 * away.symbolic.mean_wait() == 1
    assert 8 * servers.symbolic.mean_sojourn() == 3
    assert servers.symbolic.queue_pgf(5) == 1


@pytest.mark.parametrize(
    ("name", "given", "mean"), [("vacations", VACATIONS, 1), ("replacing-servers", SERVERS, 3 / 8)]
)
def test_sweeps_and_modules_start_from_0(name, given, mean, tmp_path, import_file):
    expected = pytest.approx([mean, sq.load(name, lam=1, **given).mean_sojourn()], rel=1e-12)
    swept = sq.sweep(name, "mean_sojourn", over={"lam": [0, 1]}, parameters=given)
    assert swept.values["mean_sojourn"].tolist() == expected
    module = import_file(sq.load(name, **given).generate(tmp_path))
    assert module.mean_sojourn(lam=np.array([0, 1])) == expected
    assert module.mean_queue(lam=0) == 0
    with pytest.raises(ValueError, match="lam must be a positive number or 0"):
        module.mean_sojourn(lam=-1)


@pytest.mark.parametrize(("name", "given"), MODELS[::3])
def test_there_is_nothing_to_simulate(name, given):
    with pytest.raises(sq.InputError, match="no customer arrives"):
        sq.simulate(sq.load(name, lam=0, **given))
