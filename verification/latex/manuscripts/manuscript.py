"""The numbered equations of a .tex file, with their labels and places."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

from symqueue.derivations.core.errors import InputError, LimitError, unknown_name
from symqueue.verification.latex.manuscripts.displays import Line, join, statements
from symqueue.verification.latex.manuscripts.macros import (
    EXPANDED_TOKENS,
    Budget,
    Expanded,
    Macros,
    Token,
    joined,
)
from symqueue.verification.latex.manuscripts.source_files import Source
from symqueue.verification.latex.syntax.tokens import LENGTH

DISPLAY_ROWS = 300

_ONE_NUMBER = {"equation", "multline", "displaymath", "dmath"}
_NUMBER_PER_ROW = {"align", "gather", "eqnarray", "alignat", "flalign", "xalignat", "IEEEeqnarray"}
_ROW_SPACING = re.compile(rf"{LENGTH}|[-\d.\s]*\\[A-Za-z]+\s*")


@dataclass(frozen=True)
class Equation:
    """`number` is None for a labelled formula that prints none."""

    labels: tuple[str, ...]
    number: str | None
    path: Path
    line: int
    latex: str

    @property
    def place(self) -> str:
        return f"{self.path}, line {self.line}"


@dataclass(frozen=True)
class Manuscript:
    equations: tuple[Equation, ...]
    macros: Macros

    @property
    def duplicate_labels(self) -> tuple[str, ...]:
        counts = Counter(label for equation in self.equations for label in equation.labels)
        return tuple(label for label, count in counts.items() if count > 1)

    def equation(self, label: str) -> Equation:
        found = [equation for equation in self.equations if label in equation.labels]
        if not found:
            known = [name for equation in self.equations for name in equation.labels]
            raise unknown_name("label", label, known)
        if len(found) > 1:
            places = " and ".join(equation.place for equation in found)
            raise InputError(f"the label {label!r} is used at {places}; rename all but one")
        return found[0]


def load_manuscript(path: Path) -> Manuscript:
    source = Source(path)
    try:
        return _EquationFinder(source).manuscript()
    except InputError as error:
        file, line = source.place()
        kind = LimitError if isinstance(error, LimitError) else InputError
        raise kind(f"{file}, line {line}: {error}") from None


class _Numbering:
    """Equation numbers as the standard classes print them."""

    def __init__(self) -> None:
        self.counters = Counter[str]()
        self.within = ""
        self.appendix = False
        self.letters: int | None = None

    def step(self, counter: str) -> None:
        self.counters[counter] += 1
        if counter == self.within:
            self.counters["equation"] = 0

    def current(self) -> str:
        outer = self.counters[self.within]
        prefix = f"{_letter(outer).upper() if self.appendix else outer}." if self.within else ""
        return f"{prefix}{self.counters['equation']}"

    def next(self) -> str:
        if self.letters is None:
            self.step("equation")
            return self.current()
        self.letters += 1
        return self.current() + _letter(self.letters)


def _letter(count: int) -> str:
    return chr(ord("a") + (count - 1) % 26)


class _EquationFinder:
    def __init__(self, source: Source) -> None:
        self.source = source
        self.stream = source.stream
        self.numbering = _Numbering()
        self.equations: list[Equation] = []
        self.in_document = self.inline = False
        # The labels of an open `subequations`, which name all of its equations together.
        self.shared_labels: list[str] = []
        self.first_shared = 0

    def manuscript(self) -> Manuscript:
        while (token := self.source.next(in_formula=False)) is not None:
            if token == r"\begin":
                self.begin(token, self.stream.name())
            elif token == r"\end":
                self.end(token, self.stream.name())
            elif token == r"\[":
                self.display(token, r"\]", numbered=False, rows=False)
            elif token == "$":
                self.dollar(token)
            elif token in ("{", r"\begingroup") and self.in_document:
                self.source.open_group()
            elif token in ("}", r"\endgroup") and self.in_document:
                self.source.close_group()
            elif token[0] == "\\":
                self.count(token)
        return Manuscript(tuple(self.equations), self.source.macros)

    def dollar(self, token: Token) -> None:
        """Pass over inline mathematics, so that `$a$$b$` opens no display."""
        if not self.inline and self.stream.starts_with("$"):
            self.stream.pop()
            self.display(token, "$", numbered=False, rows=False)
        else:
            self.inline = not self.inline

    def count(self, command: str) -> None:
        numbering = self.numbering
        if command in (r"\section", r"\chapter"):
            self.inline = False
            if not self.stream.take("*"):
                numbering.step(command[1:])
        elif command == r"\appendix":
            numbering.appendix = True
            numbering.counters["section"] = numbering.counters["chapter"] = 0
        elif command in (r"\numberwithin", r"\counterwithin"):
            counter, within = self.stream.name(), self.stream.name()
            numbering.within = within if counter == "equation" else numbering.within
        elif command in (r"\setcounter", r"\addtocounter"):
            counter, amount = self.stream.name(), self.stream.name()
            if re.fullmatch(r"-?[0-9]{1,9}", amount):
                start = numbering.counters[counter] if command == r"\addtocounter" else 0
                numbering.counters[counter] = start + int(amount)
        elif command == r"\label" and numbering.letters == 0:
            self.shared_labels.append(self.label())

    def label(self) -> str:
        self.stream.optional()
        return " ".join(self.source.macros.expand(self.stream.name()).split())

    def custom(self, token: Token, kind: str, name: str) -> bool:
        """Expand the start or end of an environment that the author has defined."""
        standard = name.removesuffix("*") in {*_ONE_NUMBER, *_NUMBER_PER_ROW, "subequations"}
        return not standard and self.source.expand(Token(f"{kind} {name}").at(token.line))

    def begin(self, token: Token, name: str) -> None:
        kind = name.removesuffix("*")
        self.inline = False
        if kind in _ONE_NUMBER | _NUMBER_PER_ROW:
            if kind.endswith("alignat") or kind == "IEEEeqnarray":
                self.stream.argument()
            numbered = name == kind and name != "displaymath"
            self.display(token, name, numbered, rows=kind in _NUMBER_PER_ROW)
        elif name == "document":
            self.in_document = True
        elif not self.custom(token, "begin", name):
            self.source.open_group()
            if name == "subequations":
                self.numbering.step("equation")
                self.numbering.letters, self.first_shared = 0, len(self.equations)

    def end(self, token: Token, name: str) -> None:
        if name == "document":
            self.source.end_file()
        elif not self.custom(token, "end", name):
            self.source.close_group()
        if name == "subequations":
            parts = self.equations[self.first_shared :]
            if parts and self.shared_labels:
                latex = Expanded(r" \text{ and also } ".join(part.latex for part in parts))
                labels, first = tuple(self.shared_labels), parts[0]
                self.equations.append(Equation(labels, None, first.path, first.line, latex))
            self.numbering.letters, self.shared_labels = None, []

    def display(self, opening: Token, closer: str, numbered: bool, rows: bool) -> None:
        self.source.budget = Budget()
        self.source.open_group()
        lines = self.lines(opening, closer, numbered, rows)
        self.source.close_group()
        numbers = {}
        kept: list[Line] = []
        for line in lines:
            number = line.tag or (self.numbering.next() if line.numbered else None)
            line.numbered = number is not None
            if line.visible:
                kept.append(line)
                numbers[id(line)] = number
            elif kept and (line.labels or line.tag):
                # After a last \\, a label or tag can only be meant for the row above.
                kept[-1].labels += line.labels
                kept[-1].numbered |= line.numbered
                numbers[id(kept[-1])] = numbers[id(kept[-1])] or number
        for line, formula in statements(kept):
            first = next(token for token in line.tokens if not token.isspace())
            path, at = self.source.place(first)
            self.source.spend(sum(len(row.tokens) for row in formula) if formula[1:] else 0)
            latex = Expanded(join(formula))
            self.equations.append(Equation(tuple(line.labels), numbers[id(line)], path, at, latex))

    def lines(self, opening: Token, closer: str, numbered: bool, rows: bool) -> list[Line]:
        lines, depth = [Line(numbered=numbered)], 0
        while (token := self.source.next(in_formula=True)) is not None:
            line = lines[-1]
            self.source.spend(1)
            if len(line.tokens) > EXPANDED_TOKENS:
                raise LimitError(f"a formula has more than {EXPANDED_TOKENS:,} tokens; split it")
            if token in (r"\begin", r"\end"):
                name = self.stream.name()
                if token == r"\end" and name == closer:
                    return lines
                if name == "document":
                    break
                if not self.custom(token, token[1:], name):
                    depth += 1 if token == r"\begin" else -1
                    line.tokens += [token, *(Token(c).at(token.line) for c in f"{{{name}}}")]
            elif token == closer and (closer == r"\]" or (depth == 0 and self.stream.take("$"))):
                return lines
            elif token == r"\\" and rows and depth == 0:
                self.skip_row_spacing()
                lines.append(Line(numbered=numbered))
                if len(lines) > DISPLAY_ROWS:
                    raise LimitError(f"a display has more than {DISPLAY_ROWS} rows; split it")
            elif not self.annotate(token, line):
                depth += (token == "{") - (token == "}")
                line.tokens.append(token)
        path, at = self.source.place(opening)
        raise InputError(f"the formula that starts at {path}, line {at} is never ended; end it")

    def skip_row_spacing(self) -> None:
        self.stream.take("*")
        spacing = self.stream.optional() if self.stream.starts_with("[") else None
        if spacing is not None and not _ROW_SPACING.fullmatch(joined(spacing)):
            self.stream.push(
                [Token("[").at(spacing[0].line if spacing else 0), *spacing, Token("]")]
            )

    def annotate(self, token: Token, line: Line) -> bool:
        """Take a command that says something about a row and sets nothing in it."""
        if token == r"\label":
            line.labels.append(self.label())
        elif token in (r"\nonumber", r"\notag"):
            line.numbered = False
        elif token == r"\tag":
            self.stream.take("*")
            line.tag = self.label()
        elif token in (r"\eqno", r"\leqno"):
            line.tag = joined(self.stream.until(")")).strip(" ({}")
        elif token in (r"\intertext", r"\shortintertext", r"\noalign"):
            self.stream.argument()
        else:
            return False
        return True
