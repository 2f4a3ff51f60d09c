"""A mistake in a paper, and the ranks that say how much one matters."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple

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
