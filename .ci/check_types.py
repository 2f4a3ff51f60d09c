"""Run mypy and import-linter on the package as it is installed. Neither follows package-dir."""

import re
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def link_sources(tree: Path) -> int:
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    count = 0
    for package, folder in settings["tool"]["setuptools"]["package-dir"].items():
        for source in (ROOT / folder).rglob("*.py*"):
            if source.suffix not in (".py", ".pyi"):
                continue
            link = tree.joinpath(*package.split(".")) / source.relative_to(ROOT / folder)
            link.parent.mkdir(parents=True, exist_ok=True)
            link.symlink_to(source)
            count += source.suffix == ".py"  # a stub is checked in place of its module
    return count


def main() -> int:
    build = ROOT / "build"
    build.mkdir(exist_ok=True)
    options = ["--config-file", str(ROOT / "pyproject.toml"), "--cache-dir", str(build / "mypy")]
    with tempfile.TemporaryDirectory(dir=build) as tree:
        expected = link_sources(Path(tree))
        command = [sys.executable, "-m", "mypy", *options, "-p", "symqueue"]
        run = subprocess.run(command, cwd=tree, capture_output=True, text=True)
        linter = "from importlinter.cli import lint_imports_command as main; main()"
        Path(tree, "pyproject.toml").symlink_to(ROOT / "pyproject.toml")
        imports = subprocess.run([sys.executable, "-c", linter, "--no-cache"], cwd=tree)
    print(run.stdout + run.stderr, end="")
    seen = re.search(r"(\d+) source files", run.stdout)
    if not seen or int(seen[1]) != expected:
        print(f"mypy should have checked {expected} source files")
        return 1
    return run.returncode or imports.returncode


if __name__ == "__main__":
    sys.exit(main())
