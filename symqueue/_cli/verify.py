"""`symqueue verify` and `symqueue init`."""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from symqueue._cli.common import print_json
from symqueue._cli.tables import Format
from symqueue.verification.findings.faults import RANKS
from symqueue.verification.findings.results import FAILING, NO_PROOF, Audit, Result
from symqueue.verification.findings.tallies import fault_tally

if TYPE_CHECKING:
    from rich.text import Text

    from symqueue.verification.claims.claims_file import ClaimsFile

_COLOURS = {
    "proved": "green",
    "checked": "green",
    "supported": "cyan",
    "refuted": "bold red",
    "undecided": "yellow",
    "unreadable": "magenta",
    "definition": "dim",
}


def verify(
    papers: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[PAPER | CLAIMS.toml]...",
            help="Bundled papers or claims files. With none, all the bundled papers.",
            show_default=False,
        ),
    ] = None,
    form: Annotated[Format, typer.Option("--format", help="How to print.")] = Format.text,
    claims: Annotated[
        list[str] | None,
        typer.Option("--claim", metavar="ID", help="Judge only this claim and its parts."),
    ] = None,
    details: Annotated[
        bool, typer.Option("--details", help="Also show how each claim that holds was read.")
    ] = False,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The time that each claim may take.")
    ] = None,
) -> int:
    """Judge each equation of a paper against the derivation from its model."""
    from rich.console import Console

    from symqueue._verify import paper_names, read_papers

    audits = audits_with_progress(read_papers(papers or paper_names(), claims or (), time_limit))
    is_json = form is Format.json
    console = Console(stderr=is_json, highlight=False, soft_wrap=True)
    for audit in audits:
        for line in _remarks(audit) if is_json else _lines(audit, details):
            console.print(line)
    if is_json:
        print_json([result.as_json() for audit in audits for result in audit])
    return 0 if all(audit.passes for audit in audits) else 1


def init(
    manuscript: Annotated[Path, typer.Argument(metavar="PAPER.tex", help="The manuscript.")],
    out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="By default PAPER_claims.toml, beside it.")
    ] = None,
) -> None:
    """Start a claims file with the labels and symbols of a manuscript."""
    from symqueue._verify import start_claims

    path = start_claims(manuscript, out)
    print(f"wrote {path}; give its symbols their meanings, then run: symqueue verify {path}")


def audits_with_progress(files: list[ClaimsFile]) -> list[Audit]:
    """The verdicts, with a bar on standard error where that is a terminal."""
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn

    from symqueue.verification.judge.pool import audit

    console = Console(stderr=True)
    if not console.is_terminal:  # older Rich prints a blank line even for a disabled bar
        return audit(files)
    columns = (TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True) as bar:
        task = bar.add_task("verifying", total=sum(len(file.claims) for file in files))
        return audit(files, lambda x: bar.update(task, advance=1, description=plain_text(x.paper)))


def tally(audit: Audit) -> str:
    return ", ".join(f"{count} {verdict}" for verdict, count in audit.counts.items())


def plain_text(text: str) -> str:
    """Users' text on one line, without anything that a terminal would obey."""
    return " ".join("".join(c if c.isprintable() else " " for c in text).split())


def _text(*parts: str | tuple[str, str]) -> Text:
    from rich.text import Text

    return Text.assemble(*parts)


def _lines(audit: Audit, details: bool) -> Iterator[Text]:
    title = ": ".join(filter(None, (audit.authors, audit.title)))
    yield _text((plain_text(audit.paper), "bold"), f" ({plain_text(title)})" if title else "")
    width = min(28, max(len(result.id) for result in audit))
    for result in audit:
        # The scope says it all, unless the work was cut short.
        is_routine = result.verdict == "checked" or result.reason == NO_PROOF
        parts = (result.scope,) if is_routine else (result.reason, result.scope)
        summary = plain_text("; ".join(filter(None, parts)))
        if result.is_paraphrase:
            summary += " (paraphrase)"
        if result.expected not in (None, result.verdict):
            summary += f" (expected: {result.expected})"
        elif result.expected in FAILING:
            summary += " (as expected)"
        verdict = (f"{result.verdict:<10}", _COLOURS[result.verdict])
        yield _text(f"  {plain_text(result.id):<{width}}  ", verdict, f"  {summary}")
        is_detailed = details or result.verdict in FAILING or not result.passes
        lemmas = ("rests on", ", ".join(result.rests_on))
        for label, content in (lemmas, *(_details(result) if is_detailed else ())):
            if content:
                yield _text((f"      {label:<11}", "dim"), plain_text(content))
    yield _text((f"{len(audit)} claim{'s' * (len(audit) != 1)}: ", "bold"), tally(audit))
    yield from _faults(audit)
    yield from _unclaimed(audit)


def _faults(audit: Audit) -> Iterator[Text]:
    if audit.findings:
        yield _text((fault_tally([audit]), "bold"))
    for fault, results in audit.findings:
        claims = plain_text(", ".join(result.id for result in results))
        yield _text(
            (f"  {RANKS[fault.rank].one}", "red"), f" ({claims}): {plain_text(fault.summary)}"
        )


def _details(result: Result) -> Iterator[tuple[str, str | None]]:
    yield "place", f"{_shown_path(result.file)}, line {result.line}"
    if result.understood:
        yield "read as", result.understood
    else:
        yield "paraphrase" if result.is_paraphrase else "printed", result.latex
    if witness := result.witness:
        yield "witness", ", ".join(f"{name} = {value}" for name, value in witness.at.items())
        yield "values", f"{result.side} {witness.printed}, derived {witness.derived}"
    yield "derived", result.derived
    yield "one edit", result.suggestion
    if correction := result.correction:
        why = correction.grounds if correction.holds else correction.reason
        yield "correction", f"{correction.latex} ({correction.verdict}: {why})"
    yield "note", result.note


def _shown_path(path: Path) -> str:
    from symqueue.verification.claims.claims_file import PAPERS

    return path.name if path.parent == PAPERS else os.path.normpath(path)


def _unclaimed(audit: Audit) -> Iterator[Text]:
    if count := len(audit.unclaimed):
        have = "equation has" if count == 1 else "equations have"
        listed = plain_text(", ".join(audit.unclaimed))
        yield _text(
            (f"{plain_text(audit.paper)}: {count} numbered {have} no claim: {listed}", "yellow")
        )


def _remarks(audit: Audit) -> Iterator[Text]:
    """What JSON has no place for."""
    for result in audit:
        name = f"{result.paper} {result.id}"
        if result.verdict in ("undecided", "unreadable"):
            place = f"{_shown_path(result.file)}, line {result.line}"
            yield _text(plain_text(f"{name} ({place}) is {result.verdict}: {result.reason}"))
        if result.correction and not result.correction.holds:
            yield _text(plain_text(f"{name}: the correction is {result.correction.verdict}"))
    yield from _unclaimed(audit)
