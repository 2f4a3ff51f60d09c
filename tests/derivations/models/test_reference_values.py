"""Values computed elsewhere from each model's rules, with no formula of the papers."""

import json
from pathlib import Path

import pytest

CASES = json.loads((Path(__file__).parents[2] / "reference/values.json").read_text())["cases"]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["model"])
def test_eval_gives_the_reference_values(cli, case):
    given = [f"{name}={text}" for name, text in case["parameters"].items()]
    run = cli("eval", case["model"], *case["values"], *given, "--format", "json")
    assert (run.status, run.err) == (0, "")
    assert json.loads(run.out) == pytest.approx(case["values"], rel=1e-8, abs=0)
