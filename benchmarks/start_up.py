"""The whole process of `symqueue eval`, against importing what its kernels need."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

from timing import best_times

import symqueue as sq


def _output(*command: str) -> str:
    # An installed package has its bytecode, as NumPy and SciPy do; a checkout must write it first.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": ""}
    return subprocess.check_output(command, text=True, env=environment)


def rows() -> list[tuple[str, str, float, float]]:
    program = str(Path(sys.executable).with_name("symqueue"))
    command = [program, "eval", "alternating", "mean_wait", "service=det(1)"]
    command += ["preparation=erlang(5, 4)", "--format", "json"]
    exact = sq.Alternating(sq.Deterministic(1), sq.Erlang(5, 4)).symbolic.mean_wait()
    assert math.isclose(json.loads(_output(*command))["mean_wait"], exact, rel_tol=1e-12)
    imports = "import numpy, scipy.linalg, scipy.special"
    baseline, ours = best_times(
        lambda: _output(sys.executable, "-c", imports), lambda: _output(*command)
    )
    return [("symqueue eval, whole process", imports, baseline / ours, 1 / 2)]
