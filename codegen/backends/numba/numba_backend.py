"""Prints a closed form as one fused loop, and leaves the rest to the NumPy back end."""

from pathlib import Path

from symqueue.codegen.backends.numpy.numpy_backend import NumpyBackend
from symqueue.codegen.registers import Assign, Guard


class NumbaBackend(NumpyBackend):
    templates = (Path(__file__).with_name("templates"), *NumpyBackend.templates)
    routines = Path(__file__).with_name("numba_routines.py")

    def instruction(self, line: Assign | Guard) -> str:
        if isinstance(line, Guard):
            return f"safe &= ({line.register} >= {line.low:g}) & ({line.register} <= {line.high:g})"
        target = "out[i]" if line.target == "out" else line.target
        if line.operator == "min":
            return f"{target} = min({target}, {line.right})"
        if line.target == line.left:
            return f"{target} {line.operator}= {line.right}"
        return f"{target} = {line.left} {line.operator} {line.right}"


BACKEND = NumbaBackend()
