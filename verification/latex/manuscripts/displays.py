"""The rows of a displayed formula, and which of them belong together."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

from symqueue.verification.latex.manuscripts.macros import Token, joined
from symqueue.verification.latex.syntax import vocabulary as words
from symqueue.verification.latex.syntax.formula_errors import Unreadable
from symqueue.verification.latex.syntax.tokens import TOKEN, Scanner

_RELATIONS = {*words.RELATIONS, ":", r"\overset", r"\sim", r"\propto"}
_OPERATORS = _RELATIONS | words.BINARY
_SILENT = {*words.SIZES, r"\quad", "&", "{", "}"}


@dataclass
class Line:
    """One row of a display."""

    tokens: list[Token] = field(default_factory=list)
    labels: list[str] = field(default_factory=list)
    tag: str | None = None
    numbered: bool = True

    @cached_property
    def visible(self) -> list[str]:
        scanner, marks = Scanner(re.sub(r"\\(left|right)\s*\.", "", joined(self.tokens))), []
        with suppress(Unreadable):  # the formula's own reading will say what is wrong
            while token := scanner.token():
                if scanner.width(token) is None and not scanner.is_invisible(token):
                    marks.append(words.SYNONYMS.get(token, token))
        return [token for token in marks if token not in _SILENT]

    @cached_property
    def relation_at(self) -> int | None:
        """Where the first relation outside brackets and scripts stands."""
        depth = 0
        for i, token in enumerate(self.tokens):
            usual = words.SYNONYMS.get(token, token)
            depth += usual in ("{", r"\begin", *words.CLOSING)
            depth -= usual in ("}", r"\end", *words.CLOSING.values())
            depth = max(depth, 0)
            if depth == 0 and usual in _RELATIONS:
                return i
        return None

    @property
    def aligned(self) -> bool:
        """Whether an & stands at the first relation, as it does in a row of its own."""
        at = self.relation_at
        return at is not None and "&" in self.tokens[max(at - 2, 0) : at + 3]

    @cached_property
    def text(self) -> str:
        """The row without its alignment: an & that parts two columns becomes a space."""
        pieces, depth = [], 0
        for token in self.tokens:
            depth += (token == r"\begin") - (token == r"\end")
            pieces.append(Token("\0") if token == "&" and depth == 0 else token)
        cells = [cell.strip() for cell in joined(pieces).split("\0") if cell.strip()]
        text = "".join(cells[:1])
        for cell in cells[1:]:
            joins = _is_operator(cell, 0) or _is_operator(text[-40:], -1)
            text += (" " if joins else r" \quad ") + cell
        return " ".join(text.split())


def _is_operator(text: str, at: int) -> bool:
    """Whether the first or last token, apart from opening or empty braces, is one."""
    tokens = [x for x in TOKEN.findall(text.replace("{}", " ")) if x.strip(" {")]
    return bool(tokens) and words.SYNONYMS.get(tokens[at], tokens[at]) in _OPERATORS


def link(above: list[Line], line: Line) -> str:
    """How a row follows those above: a "new" statement, the next "link", or "more" of a side."""
    before, own = above[-1].visible, line.visible
    if before[-1] in _RELATIONS or own[0] in _RELATIONS:
        complete = above[:-1] if before[-1] in _RELATIONS else above
        return "link" if any(row.relation_at is not None for row in complete) else "more"
    if before[-1] in words.BINARY or all(row.relation_at is None for row in above):
        return "more"
    if line.relation_at is None or _is_condition(above[-1], line):
        return "more"
    ended = before[-1] in (",", ".", ";")
    return "more" if own[0] in words.BINARY and not (line.aligned or ended) else "new"


def _is_condition(above: Line, line: Line) -> bool:
    """Whether the row only says for which values the one above holds."""
    if re.match(r"(\\q?quad|\s)*(\\forall|\\(text\w*|mbox)\s*\{\s*(for|if|when))", line.text):
        return True
    shown = line.visible
    lone = len(shown) > 1 and words.is_letter(shown[0]) and shown[1] in _RELATIONS
    listed = lone and (shown[1] != "=" or (r"\dots" in shown and "," in shown[:-1]))
    indented = re.match(r"[\s&]*(\\q?quad|\\hspace|&\s*&)", joined(line.tokens)) is not None
    return listed and indented and not line.aligned and not (above.numbered and line.numbered)


def join(lines: list[Line]) -> str:
    """The rows as one formula. A line break stays wherever it can bear on the reading."""
    text = lines[0].text
    for above, line in zip(lines, lines[1:], strict=False):
        plain = not re.search(r"\\q?quad|\\text|\\mbox|[,;.]$", above.text)
        runs_on = (above.visible[-1] in _OPERATORS) != (line.visible[0] in _OPERATORS)
        text += (" " if plain and runs_on else r" \\ ") + line.text
    return text


def statements(lines: list[Line]) -> list[tuple[Line, list[Line]]]:
    """Each numbered or labelled row, with all the rows of the formula that it stands in.

    That is its chain from the start, and on to the last link before the next numbered one.
    """
    chains: list[list[list[Line]]] = []
    for line in lines:
        above = [row for links in chains[-1] for row in links] if chains else []
        kind = link(above[-50:], line) if above else "new"
        if kind == "new":
            chains.append([[line]])
        elif kind == "link":
            chains[-1].append([line])
        else:
            chains[-1][-1].append(line)
    found = []
    for chain in chains:
        named = [
            (i, row) for i, rows in enumerate(chain) for row in rows if row.numbered or row.labels
        ]
        for i, row in named:
            end = len(chain) if i == named[-1][0] else i + 1
            found.append((row, [line for rows in chain[:end] for line in rows]))
    return found
