"""Print a pip constraint for each dependency: the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent


def lowest_pin(requirement: str) -> str:
    found = re.match(r"([\w.-]+).*?>=\s*([\w.]+)", requirement)
    if not found:
        raise SystemExit(f"{requirement} in pyproject.toml needs a lower bound, as in name>=1.2")
    return f"{found[1]}=={found[2]}"


if __name__ == "__main__":
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    for requirement in (*project["dependencies"], *project["optional-dependencies"]["fast"]):
        print(lowest_pin(requirement))
