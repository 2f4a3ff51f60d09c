"""The faults of several papers, by rank."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from symqueue.verification.findings.faults import RANKS, RankWords
from symqueue.verification.findings.results import Audit, Finding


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
