"""What a report holds, apart from its format. Both templates set each `kind` of block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from symqueue._report.line_breaking import Maths

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Paragraph:
    kind: ClassVar = "paragraph"
    text: str
    lead: str = ""  # set in bold


@dataclass(frozen=True)
class Formula:
    kind: ClassVar = "formula"
    why: str
    maths: Maths


@dataclass(frozen=True)
class Counts:
    """A short table: a name, and then numbers."""

    kind: ClassVar = "counts"
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Facts:
    """Names, each with its text."""

    kind: ClassVar = "facts"
    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Judgement:
    """One claim. Two `forms` stand side by side; a lone one may have no label."""

    kind: ClassVar = "judgement"
    claim: str
    verdict: str
    remark: str
    forms: Sequence[tuple[str, Maths]]
    facts: Sequence[tuple[str, str]] = ()


@dataclass(frozen=True)
class Picture:
    kind: ClassVar = "picture"
    name: str  # of its file
    figure: Figure
    caption: str


@dataclass(frozen=True)
class Section:
    """On a web page, a folded section opens on a click."""

    kind: ClassVar = "section"
    title: str
    blocks: Sequence[Block]
    is_folded: bool = False

    def walk(self) -> Iterator[Block]:
        for block in self.blocks:
            yield block
            if isinstance(block, Section):
                yield from block.walk()


Block = Paragraph | Formula | Counts | Facts | Judgement | Picture | Section
