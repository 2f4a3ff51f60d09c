import subprocess
import sys

import numpy as np
import pytest

import symqueue as sq
from reference.samples import SAMPLES


@pytest.mark.parametrize("target", ["numpy", "numba"])
def test_closed_forms_and_general_kernels_agree_with_the_classes(tmp_path, import_file, target):
    model = sq.load("alternating", service="exp(a)", preparation="erlang(3, b)")
    module = import_file(model.generate(tmp_path, target))
    a, b = np.array([[1], [2], [10**8]]), np.array([0.5, 1e-8, 1e-60])
    direct = sq.Alternating(sq.Exponential(a), sq.Erlang(3, b))
    for name, arguments in [("mean_wait", ()), ("p_zero", ()), ("wait_cdf", (0.5,))]:
        expected = getattr(direct, name)(*arguments)
        np.testing.assert_allclose(
            getattr(module, name)(*arguments, a=a, b=b), expected, rtol=1e-12
        )
        inner = getattr(module, name)(*arguments, a=a, b=b[:2])
        np.testing.assert_allclose(inner, expected[:, :2], rtol=1e-12)
    with pytest.raises(ValueError, match="b must be a positive number, not -1"):
        module.mean_wait(a=1, b=[2, -1])


@pytest.mark.parametrize("name", ["lambda", "x0", "np", "gamma", "I", "x", "partial", "p0"])
def test_any_name_can_be_a_parameter(tmp_path, import_file, name):
    model = sq.load("repairman", service="exp(2)", preparation=f"erlang(2, {name})")
    module = import_file(model.generate(tmp_path))
    direct = sq.Repairman(sq.Exponential(2), sq.Erlang(2, 3))
    assert module.mean_wait(**{name: 3}) == pytest.approx(direct.mean_wait())
    assert module.wait_sf(1, **{name: 3}) == pytest.approx(direct.wait_sf(1))


def test_sizes_weights_and_fits_may_stay_symbolic(tmp_path, import_file):
    model = sq.load("alternating", service="fit(1, c)", preparation="erlang(n, n)")
    module = import_file(model.generate(tmp_path / "sizes"))
    expected = sq.Alternating(sq.Fitted(1, [0.3, 2]), sq.Erlang([2, 5], [2, 5])).mean_wait()
    assert module.mean_wait(c=[0.3, 2], n=[2, 5]) == pytest.approx(expected)
    model = sq.load("alternating", service="exp(1)", preparation="hyperexp([p, 1 - p], [1, 2])")
    module = import_file(model.generate(tmp_path / "weights"))
    assert module.mean_wait(p=[1, 0]) == pytest.approx([0.4, 1 / 7])
    with pytest.raises(ValueError, match="from 0 to 1"):
        module.mean_wait(p=1.5)


@pytest.mark.parametrize("name", sq.model_names())
def test_each_model_runs_where_symqueue_cannot_be_imported(tmp_path, name):
    model = sq.load(name, **SAMPLES[name][0])
    path = model.generate(tmp_path)
    quantity = next(x.name for x in model.description.quantities if not x.arguments and not x.rank)
    program = (
        "import sys; sys.modules.update(dict.fromkeys(['symqueue', 'sympy', 'mpmath', 'numba']));"
        f"import {path.stem}; print({path.stem}.{quantity}())"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path)
    assert float(printed) == pytest.approx(model.evaluate(quantity), rel=1e-13)


def test_a_users_file_is_never_replaced(tmp_path):
    (tmp_path / "alternating.py").write_text("mine")
    with pytest.raises(sq.InputError, match="did not write"):
        sq.Alternating(sq.Exponential(1), sq.Exponential(1)).generate(tmp_path)
    assert (tmp_path / "alternating.py").read_text() == "mine"
