import ast
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from symqueue.codegen import linking, tree
from symqueue.derivations.core.errors import InputError

ROOT = Path(__file__).parents[2]
GENERATED = ROOT / "generated"


def test_the_committed_output_is_current_whatever_the_hash_seed():
    command = [sys.executable, "-m", "symqueue", "generate", "--check"]
    run = subprocess.run(command, env={**os.environ, "PYTHONHASHSEED": "7"}, capture_output=True)
    assert run.returncode == 0, run.stdout + run.stderr


def test_check_catches_edited_missing_and_stray_files(cli, tmp_path, monkeypatch):
    folder = shutil.copytree(GENERATED, tmp_path / "generated")
    for marker in ("pyproject.toml", "codegen/tree.py", "symqueue/__init__.py"):
        (tmp_path / marker).parent.mkdir(exist_ok=True)
        (tmp_path / marker).touch()
    monkeypatch.chdir(tmp_path)
    shutil.copy(folder / "distributions.py", folder / "latex/old.py")
    (folder / "distributions.py").write_text((folder / "distributions.py").read_text() + "\n")
    (folder / "latex/repairman.tex").unlink()
    run = cli("generate", "--check")
    assert run.status == 1
    assert run.out.splitlines() == [
        "edited: generated/distributions.py",
        "stray: generated/latex/old.py",
        "missing: generated/latex/repairman.tex",
    ]
    assert cli("generate").status == 0
    assert cli("generate", "--check").status == 0


def test_a_stray_file_of_someone_else_is_not_removed(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    with pytest.raises(InputError, match="did not write"):
        tree.repair(tmp_path, {})
    assert (tmp_path / "notes.txt").read_text() == "mine"


def imported_by(folder):
    for path in folder.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and not node.level:
                yield node.module


def test_generated_modules_need_only_numpy_and_scipy():
    names = (*imported_by(GENERATED), *imported_by(ROOT / "runtime"))
    packages = {name.split(".")[0] for name in names if not name.startswith("symqueue.runtime.")}
    assert packages - sys.stdlib_module_names == {"numpy", "scipy"}


def test_runtime_names_are_unique_so_that_any_part_can_be_bundled():
    names = [x for piece in linking._runtime_pieces() if not piece.is_import for x in piece.names]
    assert sorted(names) == sorted(set(names))


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_generated_latex_compiles(tmp_path):
    parts = "".join(path.read_text() for path in sorted(GENERATED.glob("latex/*.tex")))
    preamble = (
        r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern,amsmath,amssymb}"
    )
    (tmp_path / "all.tex").write_text(f"{preamble}\\begin{{document}}\n{parts}\\end{{document}}")
    command = ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "all.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert run.returncode == 0, run.stdout[-1500:]
