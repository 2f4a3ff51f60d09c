"""Refuted claims, grouped by the fault that they share and ranked by how much it matters."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

if TYPE_CHECKING:
    from symqueue.verification.findings.results import Audit, Result

Rank = Literal["result", "slip", "condition", "scanning"]


class RankWords(NamedTuple):
    one: str
    many: str
    meaning: str


# The gravest first.
RANKS: dict[Rank, RankWords] = {
    "result": RankWords(
        "wrong result",
        "wrong results",
        "A formula that the paper offers for use gives wrong values.",
    ),
    "slip": RankWords(
        "slip",
        "slips",
        "A step, a definition or a remark is wrong, but no result changes.",
    ),
    "condition": RankWords(
        "edge case or unstated condition",
        "edge cases and unstated conditions",
        "A statement fails only at an edge of its range, or without a condition that it omits.",
    ),
    "scanning": RankWords(
        "likely scanning damage",
        "likely scanning damage",
        "The transcription is wrong, but the printed page may well be right.",
    ),
}


@dataclass(frozen=True)
class Fault:
    """One mistake in a paper, however many claims it makes false."""

    name: str
    rank: Rank
    summary: str


class Finding(NamedTuple):
    """A fault, and the claims that are refuted because of it."""

    fault: Fault
    results: tuple[Result, ...]


def grouped(results: Iterable[Result]) -> list[Finding]:
    """The faults with a refuted claim, by rank. What the paper prints comes before a paraphrase."""
    claims: dict[Fault, list[Result]] = {}
    for result in sorted(results, key=lambda result: result.is_paraphrase):
        if result.fault and result.verdict == "refuted":
            claims.setdefault(result.fault, []).append(result)
    findings = (Finding(fault, tuple(refuted)) for fault, refuted in claims.items())
    return sorted(findings, key=lambda finding: list(RANKS).index(finding.fault.rank))


def by_rank(
    audits: Sequence[Audit],
) -> Iterator[tuple[RankWords, list[tuple[Audit, list[Finding]]]]]:
    """Each rank that occurs, with the papers that have faults of that rank."""
    for rank, words in RANKS.items():
        papers = [
            (audit, findings)
            for audit in audits
            if (findings := [x for x in audit.findings if x.fault.rank == rank])
        ]
        if papers:
            yield words, papers


def fault_tally(audits: Sequence[Audit]) -> str:
    """A count such as "3 faults (wrong results: 1; slips: 2)", or "" if there is no fault."""
    counts = {words: sum(len(x) for _, x in papers) for words, papers in by_rank(audits)}
    if not (total := sum(counts.values())):
        return ""
    ranks = "; ".join(f"{words.many}: {count}" for words, count in counts.items())
    return f"{total} fault{'s' * (total != 1)} ({ranks})"
