"""What stands on a line of mathematics, and how such a row is cut, searched and spelt."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

from symqueue.verification.latex.syntax import vocabulary as words

Row = tuple["Item", ...]

GAPS = frozenset({"&", r"\\", r"\quad"})


@dataclass(frozen=True, eq=False)
class Item:
    """One thing on the line.

    `kind` is "symbol", "word" (such as \\text{for}), "command" (with `parts` as arguments),
    "fence" (`text` holds both brackets; "{}" for braces that carry a script) or "table".
    """

    kind: str
    text: str
    start: int
    end: int
    parts: tuple[Row, ...] = ()
    sub: Row | None = None
    sup: Row | None = None
    # For a letter set upright: the whole word, and whether this letter continues it.
    upright: str = ""
    continues: bool = False
    # For a bar: "left" or "right" where the source says so.
    side: str = ""

    @property
    def bare(self) -> "Item":
        return replace(self, sub=None, sup=None)

    @property
    def is_letter(self) -> bool:
        """A letter, possibly bold or accented: something that a name can start with."""
        if self.kind == "command":
            return self.text in words.DECORATIONS
        return self.kind == "symbol" and words.is_letter(self.text)

    @property
    def is_digit(self) -> bool:
        return self.kind == "symbol" and self.text in "0123456789"

    @property
    def is_relation(self) -> bool:
        return self.kind == "symbol" and self.text in words.RELATIONS


def walk(row: Sequence[Item]) -> Iterator[Item]:
    """Every item of a row, those in scripts and brackets too."""
    for item in row:
        yield item
        for inner in (*item.parts, item.sub or (), item.sup or ()):
            yield from walk(inner)


def split(row: Row, *separators: str) -> list[Row]:
    pieces: list[list[Item]] = [[]]
    for item in row:
        if item.text in separators and item.kind == "symbol":
            pieces.append([])
        else:
            pieces[-1].append(item)
    return [tuple(piece) for piece in pieces]


def without_gaps(row: Sequence[Item]) -> Row:
    return tuple(item for item in row if item.text not in GAPS)


def without_punctuation(row: Sequence[Item]) -> Row:
    """The row without its gaps, and without the punctuation that ends it."""
    row = without_gaps(row)
    while row and row[-1].text in words.PUNCTUATION:
        row = row[:-1]
    return row


def with_commas(row: Sequence[Item]) -> Row:
    return tuple(part for item in row for part in (Item("symbol", ",", 0, 0), item))[1:]


def split_primes(sup: Row) -> tuple[Row, Row]:
    """The primes that open a superscript, and the rest of it."""
    count = next((i for i, mark in enumerate(sup) if mark.text != "'"), len(sup))
    return sup[:count], sup[count:]


def variable_name(item: Item) -> tuple[str, Row]:
    """A letter with its subscript and primes, and the rest of its superscript."""
    primes, rest = split_primes(item.sup or ())
    return spelling([replace(item, sup=primes)]), rest


def spelling(row: Sequence[Item], special: Callable[[Item], str | None] = lambda _: None) -> str:
    """The row as plain LaTeX; rows that match each other are spelt the same."""
    text = ""
    for item in row:
        piece = _nucleus(item, special) if (own := special(item)) is None else own
        primes, sup = split_primes(item.sup or ())
        piece += "'" * len(primes) + (f"^{{{spelling(sup, special)}}}" if sup else "")
        if item.sub is not None:
            piece += f"_{{{spelling(item.sub, special)}}}"
        text += (" " if piece[:1].isalpha() and re.search(r"\\[A-Za-z]+$", text) else "") + piece
    return text


def as_printed(item: Item) -> str | None:
    """For `spelling`: what makes a row look as its author set it, though matching ignores it."""
    if item.upright:
        command = r"\text" if " " in item.upright else r"\mathrm"
        word = f" {item.upright} " if " " in item.upright else item.upright
        return "" if item.continues else f"{command}{{{word}}}"
    if item.text == r"\mathbf" and item.parts[0] and item.parts[0][0].text in words.GREEK:
        return rf"\boldsymbol{{{spelling(item.parts[0])}}}"
    if item.is_relation or item.text in words.SIGNS:
        return f" {item.text} "
    return {",": ", ", ";": "; "}.get(item.text)


def _nucleus(item: Item, special: Callable[[Item], str | None]) -> str:
    parts = [spelling(part, special) for part in item.parts]
    if item.kind == "fence":
        opening, closing = ("{", "}") if item.text == "{}" else item.text.split()
        return opening + (" " if opening[-1].isalpha() else "") + parts[0] + closing
    if item.kind == "table":
        return rf"\begin{{{item.text}}}{parts[0]}\end{{{item.text}}}"
    if item.kind == "word":
        return rf"\text{{ {item.text} }}"
    return item.text + "".join(f"{{{part}}}" for part in parts)
