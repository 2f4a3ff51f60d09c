"""Verdicts as typeset mathematics, for notebooks."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from symqueue.derivations.printing.math_printer import latex_text
from symqueue.verification.findings.faults import RANKS
from symqueue.verification.latex.syntax.typeset import typeset, written

if TYPE_CHECKING:
    from symqueue.verification.findings.results import Audit, Result


def result_latex(result: Result) -> str:
    heading = "paraphrase" if result.is_paraphrase else "printed"
    rows = [(_text(result.id), _text(result.verdict)), (_text(heading), _formula(result.latex))]
    if right := result.right_form:
        rows.append((_text(right[0]), _formula(right[1])))
    remarks = {"reason": result.reason, **_limits(result)}
    if witness := result.witness:
        at = ", ".join(f"{name} = {value}" for name, value in witness.at.items())
        remarks |= {"witness": at, "values": f"{witness.printed} against {witness.derived}"}
    if result.fault and result.verdict == "refuted":
        remarks[RANKS[result.fault.rank].one] = result.fault.summary
    return _array([*rows, *((_text(name), _text(x)) for name, x in remarks.items() if x)])


def audit_latex(audit: Audit) -> str:
    rows = []
    for result in audit:
        name = result.id + " (paraphrase)" * result.is_paraphrase
        rows.append((_text(name), _text(result.verdict), _formula(result.latex)))
        rows += [("", _text(name), _text(x)) for name, x in _limits(result).items() if x]
    rows += [(_text(number), _text("no claim"), "") for number in audit.unclaimed]
    return _array(rows)


def _limits(result: Result) -> dict[str, str]:
    """What a verdict is restricted to, and what it takes on trust."""
    return {"scope": result.scope or "", "rests on": ", ".join(result.rests_on)}


def _text(text: str) -> str:
    return rf"\text{{{latex_text(text)}}}"


def _formula(latex: str) -> str:
    return rf"\displaystyle {written(typeset(latex))}"


def _array(rows: Iterable[Sequence[str]]) -> str:
    lines = r" \\[1ex] ".join(" & ".join(row) for row in rows)
    return rf"$\begin{{array}}{{lll}} {lines} \end{{array}}$"
