"""symqueue simulate"""

from __future__ import annotations

from dataclasses import asdict
from typing import Annotated

import typer

from symqueue._cli.common import ModelArgument, WordsArgument, print_json, read_command, working
from symqueue._cli.tables import Format, FormatOption, print_table
from symqueue._simulation import LENGTH, REPLICATIONS, Estimate, checked_plan, run


def simulate(
    model: ModelArgument,
    words: WordsArgument = None,
    seed: Annotated[int, typer.Option(help="The same seed repeats the same run.")] = 0,
    length: Annotated[
        int, typer.Option(help="Customers, jobs or transitions in the long run.")
    ] = LENGTH,
    replications: Annotated[
        int, typer.Option(help="Independent runs for each transient quantity.")
    ] = REPLICATIONS,
    confidence: Annotated[float, typer.Option(help="The level of the intervals.")] = 0.95,
    exact: Annotated[bool, typer.Option(help="Show the exact value where there is one.")] = True,
    output: FormatOption = Format.text,
) -> None:
    """Estimate a model's quantities by following its rules, with confidence intervals."""
    plan = checked_plan(seed, length, replications, confidence)
    built, requests = read_command(model, words)
    with working("Simulating"):
        result = run(built, requests, plan, exact)
    if output is Format.json:
        print_json(asdict(result))
        return
    heading = ["quantity", "estimate", f"{100 * confidence:.10g}% interval", "exact", ""]
    print_table([heading, *([text, *_cells(estimate)] for text, estimate in result.items())])
    print(f"seed {seed}, length {length:,}")


def _cells(estimate: Estimate) -> list[str]:
    exact = estimate.exact
    return [
        f"{estimate.value:.6g}",
        f"{estimate.low:.6g} to {estimate.high:.6g}",
        "-" if exact is None else f"{exact:.6g}",
        "" if exact is None or exact in estimate else "outside the interval",
    ]
