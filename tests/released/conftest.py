"""The surface of release 0.1.0. Additions pass; a removal or a rename fails.

`record/` was taken from that release, and `files/` holds its examples and those of its manual.
Neither follows later changes. The tests use no private module, so any of those may move.
"""

import json
import runpy
import shutil
import signal
import sys
from pathlib import Path

import pytest

HERE = Path(__file__).parent


def pytest_generate_tests(metafunc):
    """`test_NAME(subject, released)` runs for each entry of record/NAME.json."""
    if "released" in metafunc.fixturenames:
        name = metafunc.function.__name__.removeprefix("test_")
        record = json.loads((HERE / "record" / f"{name}.json").read_text("utf-8"))
        metafunc.parametrize(("subject", "released"), record.items(), ids=list(record))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(HERE / "files", tmp_path / "files"))


@pytest.fixture
def command(capsys, monkeypatch):
    """Runs `python -m symqueue` in this process, and gives its status and output."""

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["symqueue", *words])
        with pytest.raises(SystemExit) as ended:
            runpy.run_module("symqueue", run_name="__main__")
        return ended.value.code, capsys.readouterr().out

    on_interrupt = signal.getsignal(signal.SIGINT)
    yield run
    signal.signal(signal.SIGINT, on_interrupt)
