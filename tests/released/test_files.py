"""Released model and claims files, and the names that such files may use."""

import json
from pathlib import Path

import pytest

import symqueue as sq

RECORD = Path(__file__).parent / "record"


def check_description(source, released):
    description = sq.describe(source)
    assert set(released["parameters"]) <= {x.name for x in description.parameters}
    added = [x for x in description.parameters if x.name not in released["parameters"]]
    assert all(x.default is not None for x in added)
    for name, *arguments in map(str.split, released["quantities"]):
        now = description.quantity(name).arguments
        assert [x.name for x in now[: len(arguments)]] == arguments, name
        assert all(x.default is not None for x in now[len(arguments) :]), name


def test_models(subject, released):
    check_description(subject, released)
    model = sq.load(subject, **released["at"])
    values = {text: model.evaluate(text) for text in released["values"]}
    assert values == pytest.approx(released["values"], rel=1e-9)


def test_claims_files_keep_their_verdicts(command):
    """A claim that held may come to hold with a stronger or a weaker verdict."""
    released = json.loads((RECORD / "claims.json").read_text("utf-8"))
    _, printed = command("verify", *released, "--format", "json", "--time-limit", "600")
    found = {name: {} for name in released}
    for row in json.loads(printed):
        holds = row["verdict"] in ("proved", "checked", "supported")
        found[f"{row['paper']}.toml"][row["id"]] = "holds" if holds else row["verdict"]
    assert found == released


def verify_naming(names):
    """Judge a claims file that uses these names of each model; an unknown one is bad input."""
    lines = []
    for model, listed in names.items():
        lines += ["[[claim]]", f"id = '{model}'", f"model = '{model}'", "latex = '1 = 1'"]
        lines.append(f"define = {{ everything = '[{', '.join(listed)}]' }}")
    Path("names.toml").write_text("\n".join(lines), encoding="utf-8")
    return sq.verify("names.toml", time_limit=600)


def test_claims_may_name_each_released_step_input_and_case():
    record = json.loads((RECORD / "steps.json").read_text("utf-8"))
    names = {
        model: [x for case, steps in cases.items() for y in steps for x in (y, f"{case}.{y}")]
        for model, cases in record.items()
    }
    assert [result.id for result in verify_naming(names) if result.holds] == list(record)


def test_a_step_that_is_gone_would_be_noticed():
    with pytest.raises(sq.InputError, match="moments.gone"):
        verify_naming({"fit": ["moments.fast_rate", "moments.gone"]})


def test_the_papers_keep_their_names():
    released = {"lillo-neuts", "madan", "vlasiou-adan", "vlasiou-zwart", "zijlstra"}
    assert released <= set(sq.paper_names())
