"""What is printed suits any encoding, and is never a formula to a spreadsheet."""

import csv
import io
import json
import sys

import pytest

from symqueue._cli import main
from symqueue._csv import inert

MODEL = """
title = "Arrivals at rate λ, café"
parameters = ["lam"]
state = { n = "0..1" }
transition = [{ rate = "lam", set = { n = "1 - n" } }]
measures = { Solver = "mean(n)", loss = "-mean(n)" }
"""
CLAIMS = """
title = "On λ"
variables = { x = "real" }
claim = [{ id = "λ-sum", latex = 'x + x = 2 x' }]
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "flip.toml").write_text(MODEL, encoding="utf-8")
    (tmp_path / "claims.toml").write_text(CLAIMS, encoding="utf-8")
    (tmp_path / "times.csv").write_text("λ\n1\n3\n", encoding="utf-8")


@pytest.fixture
def encoded(monkeypatch):
    def run(encoding, *words):
        streams = [io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2)]
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdout", streams[0])
            patch.setattr(sys, "stderr", streams[1])
            status = main(words)
        return status, "".join(stream.buffer.getvalue().decode(encoding) for stream in streams)

    return run


@pytest.mark.parametrize(
    ("encoding", "words", "status", "shown"),
    [
        ("cp1252", ["verify", "claims.toml"], 0, r"\u03bb-sum  proved"),
        ("cp1252", ["list", "flip.toml"], 0, r"rate \u03bb, café"),
        ("ascii", ["list", "flip.toml"], 0, r"rate \u03bb, caf\xe9"),
        ("utf-8", ["list", "flip.toml"], 0, "rate λ, café"),
        ("utf-16", ["list", "flip.toml"], 0, "rate λ, café"),
        ("latin-1", ["fit", "times.csv"], 0, r"column    \u03bb"),
        ("cp437", ["generate", "flip.toml", "--out", "λ"], 0, r"wrote \u03bb"),
        ("ascii", ["eval", "λ.toml"], 2, r"cannot read \u03bb.toml"),
    ],
)
def test_what_an_encoding_lacks_is_escaped(encoded, encoding, words, status, shown):
    found, text = encoded(encoding, *words)
    assert found == status
    assert shown in text


def test_json_loses_nothing_in_any_encoding(encoded):
    assert json.loads(encoded("ascii", "fit", "times.csv", "--format", "json")[1])["column"] == "λ"


@pytest.mark.parametrize("command", [["eval", "lam=1", "--format", "csv"], ["sweep", "lam=1:1:1"]])
def test_a_header_is_text_and_a_negative_number_stays_a_number(cli, command):
    run = cli(command[0], "flip.toml", "+Solver", "loss", *command[1:])
    (row,) = csv.DictReader(run.out.splitlines())
    assert (row["'+Solver"], row["loss"]) == ("0.5", "-0.5")


@pytest.mark.parametrize(
    ("cell", "written"),
    [
        *((x, f"'{x}") for x in ("=A1", "@A1", " +A1", "＝A1", "-1+A1", "-inf", "-0.5 + 2.0*I")),
        *((x, x) for x in ("-1", "-1.5e-07", "(-1+2j)", "wait_cdf(-1)", "")),
        ("\t=A1", "' =A1"),
        ("f(\r+1)", "f( +1)"),
    ],
)
def test_only_what_could_be_run_is_marked_as_text(cell, written):
    assert inert(cell) == written
