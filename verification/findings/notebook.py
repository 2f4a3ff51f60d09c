"""Tables of text and formulas as typeset mathematics, for notebooks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from symqueue.derivations.printing.math_printer import latex_text
from symqueue.verification.latex.syntax.typeset import typeset, written


def text(words: str) -> str:
    return rf"\text{{{latex_text(words)}}}"


def formula(latex: str) -> str:
    return rf"\displaystyle {written(typeset(latex))}"


def array(rows: Iterable[Sequence[str]]) -> str:
    lines = r" \\[1ex] ".join(" & ".join(row) for row in rows)
    return rf"$\begin{{array}}{{lll}} {lines} \end{{array}}$"
