"""symqueue derive"""

from __future__ import annotations

from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any

import typer

from symqueue._cli.common import (
    ModelArgument,
    WordsArgument,
    answers,
    print_json,
    read_command,
    working,
)
from symqueue._model import Request
from symqueue.derivations.core.limits import EXACT_WORK
from symqueue.derivations.core.work import work_limit

if TYPE_CHECKING:
    from symqueue.derivations.printing.printed_results import Derived, Step


class Format(StrEnum):
    text = "text"
    latex = "latex"
    json = "json"


def derive(
    model: ModelArgument,
    words: WordsArgument = None,
    output: Annotated[
        Format, typer.Option("--format", help="How to print the results.")
    ] = Format.text,
    steps: Annotated[
        bool, typer.Option("--steps", help="Show how each result is reached.")
    ] = False,
) -> None:
    """Derive formulas for a model's quantities. A parameter left out stays a symbol."""
    built, requests = read_command(model, words)

    # All the formulas share one budget, and so do all their steps.
    with working("Deriving"):
        with work_limit(EXACT_WORK):
            found = answers(built, requests, lambda x: (x, built.symbolic._derive(x)))
        with work_limit(EXACT_WORK):
            results = {
                text: (request, derived, built.symbolic._steps(request) if steps else [])
                for text, (request, derived) in found.items()
            }
    if output is Format.json:
        print_json({text: _as_json(*result[1:]) for text, result in results.items()})
        return
    for text, result in results.items():
        lines = _latex_lines(*result) if output is Format.latex else _text_lines(text, *result[1:])
        print("\n".join(lines))


def _as_json(derived: Derived, steps: list[Step]) -> dict[str, Any]:
    from symqueue.derivations.printing.math_printer import to_text

    def listed(lines: Any) -> list[dict[str, Any]]:
        return [
            {
                "why": x.why,
                "lemma": x.lemma,
                "text": " = ".join(x.text()),
                "latex": " = ".join(x.latex()),
            }
            for x in lines
        ]

    result = {"expr": to_text(derived.value, for_sympify=True), "latex": derived.latex()}
    assuming = [to_text(condition, for_sympify=True) for condition in derived.assumed]
    extras = {"where": listed(derived.where), "assuming": assuming, "steps": listed(steps)}
    return {**result, **{key: value for key, value in extras.items() if value}}


def _text_lines(text: str, derived: Derived, steps: list[Step]) -> list[str]:
    from symqueue.derivations.printing.math_printer import to_text

    lines = []
    for number, step in enumerate(steps, 1):
        left, *sides = step.text()
        lines.append(f"{number}. {step.why}" + (f" [lemma: {step.lemma}]" if step.lemma else ""))
        lines += [f"   {left}", *(f"     = {side}" for side in sides)]
    lines += [""] * bool(steps) + [f"{text} = {derived.text()}"]
    lines += [f"  if {to_text(condition)}" for condition in derived.assumed]
    if not steps:
        lines += [f"  where {' = '.join(step.text())}" for step in reversed(derived.where)]
    return lines


def _latex_lines(request: Request, derived: Derived, steps: list[Step]) -> list[str]:
    from symqueue.derivations.core.arithmetic import to_sympy
    from symqueue.derivations.printing.math_printer import filled, latex_text, to_latex

    def display(*sides: str) -> str:
        return rf"\[ {' = '.join(sides)} \]"

    quantity, arguments = request
    symbol = filled(quantity.symbol, [to_latex(to_sympy(x)) for x in arguments])
    lines = [line for step in steps for line in (latex_text(step.why), display(*step.latex()))]
    lines.append(display(symbol, derived.latex()))
    lines += [f"if ${to_latex(condition, derived.notation)}$" for condition in derived.assumed]
    if derived.where and not steps:
        lines += ["where", *(display(*step.latex()) for step in reversed(derived.where))]
    return lines
