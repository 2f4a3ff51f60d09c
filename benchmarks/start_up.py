"""The whole process of `symqueue eval`, against importing what its kernels need."""

import json
import math
import subprocess
import sys
from pathlib import Path

from timing import best_time

import symqueue as sq


def _output(*command: str) -> str:
    return subprocess.run(command, check=True, capture_output=True, text=True).stdout


def rows() -> list[tuple[str, str, float, float]]:
    program = str(Path(sys.executable).with_name("symqueue"))
    command = [program, "eval", "alternating", "mean_wait", "service=det(1)"]
    command += ["preparation=erlang(5, 4)", "--format", "json"]
    exact = sq.Alternating(sq.Deterministic(1), sq.Erlang(5, 4)).symbolic.mean_wait()
    assert math.isclose(json.loads(_output(*command))["mean_wait"], exact, rel_tol=1e-12)
    imports = "import numpy, scipy.linalg, scipy.special"
    baseline = best_time(lambda: _output(sys.executable, "-c", imports))
    ours = best_time(lambda: _output(*command))
    return [("symqueue eval, whole process", imports, baseline / ours, 1 / 2)]
