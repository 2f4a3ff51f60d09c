import sys

import pytest

import symqueue as sq
from symqueue.codegen import backends

BACKEND = """
from pathlib import Path
from symqueue.codegen.backends.numpy.numpy_backend import NumpyBackend

class ScalarBackend(NumpyBackend):
    templates = (Path(__file__).with_name("templates"), *NumpyBackend.templates)

    def instruction(self, line):
        if hasattr(line, "register"):
            return f"if not {line.low} <= {line.register} <= {line.high}: return fallback(*values)"
        if line.operator == "min":
            return f"{line.target} = min({line.left}, {line.right})"
        return f"{line.target} = {line.left} {line.operator} {line.right}"

BACKEND = ScalarBackend()
"""
TEMPLATE = """def {{ name }}(fallback, *values):
    {{ program.inputs | join(", ") }}, = values = list(map(float, values))
{% for line in lines %}
    {{ line }}
{% endfor %}
    return out
"""


def test_a_new_target_is_one_new_folder(cli, tmp_path, monkeypatch, import_file):
    (tmp_path / "scalar/templates").mkdir(parents=True)
    (tmp_path / "scalar/__init__.py").touch()
    (tmp_path / "scalar/scalar_backend.py").write_text(BACKEND)
    (tmp_path / "scalar/templates/closed_form.py.jinja").write_text(TEMPLATE)
    monkeypatch.setattr(backends, "__path__", [*backends.__path__, str(tmp_path)])
    words = ["alternating", "service=exp(a)", "preparation=exp(b)", "--out", str(tmp_path)]
    assert cli("generate", *words, "--target", "scalar").status == 0
    del sys.modules[f"{backends.__name__}.scalar"]
    module = import_file(tmp_path / "alternating.py")
    assert "in_blocks" not in vars(module)
    assert module.mean_wait(a=1, b=2) == pytest.approx(1 / 7, rel=1e-14)
    with pytest.raises(ValueError, match="b must be a positive number"):
        module.mean_wait(a=1, b=-2)


def test_an_unknown_target_is_refused_by_name(tmp_path):
    with pytest.raises(sq.InputError, match="numba"):
        sq.Alternating(sq.Exponential(1), sq.Exponential(1)).generate(tmp_path, "nunba")
    assert not list(tmp_path.iterdir())
