"""Small rational closed forms as fast code, for NumPy (blocks, in place) or Numba (one loop)."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from pathlib import Path

import sympy

from symqueue.codegen.registers import Assign, Guard, compile_rational
from symqueue.codegen.rendering import render

_UFUNCS = {"+": "np.add", "*": "np.multiply", "/": "np.divide", "min": "np.minimum"}


def closed_form(
    name: str,
    expression: sympy.Expr,
    symbols: Sequence[sympy.Symbol],
    target: str,
    positive: Iterable[sympy.Expr] = (),
    is_probability: bool = False,
) -> str | None:
    """The source of `name(fallback, *values)`, or None if the form is not small and rational.

    The function broadcasts its values, one for each symbol. Wherever a value is not positive, one
    of `positive` is not, or rounding could spoil the result, it calls `fallback(*values)` instead;
    so the fallback is what checks input and raises errors.
    """
    program = compile_rational(expression, symbols, positive)
    if program is None:
        return None
    if is_probability:
        program.lines.append(Assign("out", "out", "min", 1.0))  # rounding may overshoot
    write = _loop_line if target == "numba" else _block_line
    lines = [write(line) for line in program.lines]
    return render(f"closed_form_{target}.py.jinja", name=name, program=program, lines=lines)


def target_libraries(target: str) -> list[str]:
    """What `linking.bundle` needs beside the runtime for this target."""
    compiled = Path(__file__).with_name("compiled.py")
    return [compiled.read_text(encoding="utf-8")] if target == "numba" else []


def _block_line(line: Assign | Guard) -> str:
    if isinstance(line, Guard):
        return f"if not all_within({line.register}, {line.low:g}, {line.high:g}):\n    return False"
    if line.target == line.left and line.operator != "min":
        return f"{line.target} {line.operator}= {line.right}"
    return f"{_UFUNCS[line.operator]}({line.left}, {line.right}, out={line.target})"


def _loop_line(line: Assign | Guard) -> str:
    if isinstance(line, Guard):
        return f"safe &= ({line.register} >= {line.low:g}) & ({line.register} <= {line.high:g})"
    target = "out[i]" if line.target == "out" else line.target
    if line.operator == "min":
        return f"{target} = min({target}, {line.right})"
    if line.target == line.left:
        return f"{target} {line.operator}= {line.right}"
    return f"{target} = {line.left} {line.operator} {line.right}"
