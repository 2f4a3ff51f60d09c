"""A parameter may be 0 wherever the result exists."""

import numpy as np
import pytest

import symqueue as sq
from reference.chain_files import EXAMPLES

CASES = [
    ("mmc", {"lam": 0, "mu": 1}, {"p_empty": 1, "p_wait": 0, "variance": 0, "load": 0}),
    ("mmck", {"lam": 1, "mu": 0}, {"p_blocked": 1, "time_to_fill": 5}),
    ("mmck", {"lam": 0, "mu": 0}, {"p_empty": 1, "throughput": 0}),
    ("blocking", {"lam": 1, "mu1": 1, "mu2": 0}, {"mean_in_system": 4}),
    ("breakdowns", {"lam": 1, "mu": 2, "fail": 0, "repair": 0}, {"mean_in_system": 1}),
    ("breakdowns", {"lam": 0, "mu": 2, "fail": 1, "repair": 3}, {"availability": 0.75}),
    ("erlang_service", {"lam": 0, "mu": 1}, {"mean_in_system": 0}),
]


@pytest.mark.parametrize(("name", "values", "results"), CASES)
def test_floats_digits_formulas_and_modules_agree(tmp_path, import_file, name, values, results):
    model = sq.load(EXAMPLES / f"{name}.toml", **values)
    module = import_file(sq.load(EXAMPLES / f"{name}.toml").generate(tmp_path))
    for quantity, value in results.items():
        expected = pytest.approx(value, rel=1e-12, abs=0)
        assert model.evaluate(quantity) == expected
        assert float(model.evaluate(quantity, digits=20)) == expected
        assert float(model.derive(quantity).value) == expected
        assert getattr(module, quantity)(**values) == expected


def test_values_with_arguments():
    assert sq.load(EXAMPLES / "mmc.toml", lam=0, mu=1).pgf(np.array([-9, 0, 9])).tolist() == [1] * 3
    assert sq.load(EXAMPLES / "mmck.toml", lam=0, mu=1, K=3000).mean_in_system_at(1e9) == 0


def test_a_result_that_does_not_exist_is_named(cli):
    run = cli("eval", EXAMPLES / "mmc.toml", "lam=0", "mu=1")
    assert run.status == 0 and "p_wait" in run.out and "mean_wait" not in run.out
    assert "mean_wait is left out" in run.err and "no finite value" in run.err
    assert "overloaded" in cli("eval", EXAMPLES / "mmc.toml", "lam=1", "mu=0").err


def test_a_sweep_from_zero_goes_on():
    over = {"mu": [1, 2], "lam": [0.5, 0, 1.5]}
    with pytest.warns(UserWarning, match="mean_wait is left empty where a rate is 0"):
        swept = sq.sweep(EXAMPLES / "mmc.toml", over=over, parameters={"c": 1})
    assert swept.overloaded == 1
    assert swept.values["p_wait"].ravel().tolist() == pytest.approx([0.5, 0, None, 0.25, 0, 0.75])
    waits = swept.values["mean_wait"].ravel().tolist()
    assert waits == pytest.approx([1, None, None, 1 / 6, None, 1.5])


def test_a_sweep_still_ends_at_a_fault_elsewhere():
    with pytest.raises(sq.InputError, match="never reach"):
        sq.sweep(EXAMPLES / "mmck.toml", "passage_time(9)", over={"lam": [0, 1], "mu": [1]})


def test_a_module_keeps_its_fast_path_and_refuses_negative_rates(tmp_path, import_file):
    path = sq.load(EXAMPLES / "mmc.toml", c=1).generate(tmp_path)
    assert "_p_wait_form" in path.read_text()
    assert import_file(path).p_wait(lam=[0, 1], mu=2).tolist() == [0, 0.5]
    with pytest.raises(ValueError, match="lam must be"):
        import_file(path).p_wait(lam=-1, mu=2)


def test_an_undefined_point_is_not_called_overloaded(cli):
    run = cli("sweep", EXAMPLES / "mmc.toml", "mean_wait", "lam=0:4:3", "mu=1")
    assert [x.split(",")[-1] for x in run.out.split()[1:]] == ["undefined", "ok", "overloaded"]
    with pytest.warns(UserWarning, match="left empty"):
        swept = sq.sweep(
            EXAMPLES / "mmc.toml", "mean_wait", over={"lam": [0, 1]}, parameters={"mu": 1}
        )
    assert (swept.overloaded, swept.undefined) == (0, 1)
    assert [x.get_text() for x in swept.figure().axes[0].get_legend().get_texts()] == ["no value"]
