"""Runs the examples of the README and the manual, page by page, in a scratch folder.

A `console` block holds commands after `$ ` and what they print, where `...` matches anything.
A `pycon` block is a doctest. A block after `<!-- file: name -->` is written to that file.
"""

import doctest
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^(?:<!-- file: (\S+) -->\n+)?```(\w*)\n(.*?)^```", re.MULTILINE | re.DOTALL)
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] or block[1] in ("console", "pycon")]


def page_name(page):
    return page.relative_to(ROOT).as_posix()


def run_console(block, cli):
    for command, expected in re.findall(
        r"^\$ ((?:.*\\\n)*.*)\n((?:(?!\$ ).*\n)*)", block, re.MULTILINE
    ):
        status = re.search(r"# exit (\d)$", command)
        program, *words = shlex.split(command.replace("\\\n", " "), comments=True)
        if program == "symqueue":
            run = cli(*words)
            code, printed = run.status, run.out + run.err
        else:
            run = subprocess.run(command, shell=True, capture_output=True, text=True)
            code, printed = run.returncode, run.stdout + run.stderr
        assert code == (int(status[1]) if status else 0), f"{command}\n{printed}"
        if expected.strip():
            assert doctest.OutputChecker().check_output(expected, printed, FLAGS), (
                f"{command}\n{printed}"
            )


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=page_name)
def test_examples(page, cli, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    names = {}
    for file, language, block in examples(page):
        if file:
            (tmp_path / file).write_text(block, encoding="utf-8")
        elif language == "console":
            run_console(block, cli)
        else:
            test = doctest.DocTestParser().get_doctest(block, names, page.name, str(page), 0)
            report = []
            outcome = doctest.DocTestRunner(optionflags=FLAGS).run(
                test, out=report.append, clear_globs=False
            )
            assert not outcome.failed, "".join(report)
            names = test.globs


@pytest.mark.parametrize("page", PAGES, ids=page_name)
def test_links_lead_somewhere(page):
    prose = re.sub(
        r"```.*?```|`[^`]*`|\$\$.*?\$\$|\$[^$]*\$",
        "",
        page.read_text(encoding="utf-8"),
        flags=re.DOTALL,
    )
    targets = re.findall(r"\]\((?!https?:)([^)#\s]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []
