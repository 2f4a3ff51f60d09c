"""The tokens of a manuscript as TeX would see them: files followed, dead text left out."""

import re
from itertools import islice
from pathlib import Path

from symqueue.derivations.core.errors import InputError, LimitError
from symqueue.readers.files import read_text
from symqueue.verification.latex.manuscripts.macros import (
    DEFINERS,
    Budget,
    Macros,
    Stream,
    Token,
    joined,
)
from symqueue.verification.latex.syntax.tokens import COMMENT, tokeniser
from symqueue.verification.latex.syntax.vocabulary import commands

MANUSCRIPT_FILES = 500
MANUSCRIPT_TOKENS = 1_000_000

_UNREAD = "verbatim|Verbatim|lstlisting|minted|comment|filecontents|alltt"
_SOURCE = tokeniser(
    rf"(?P<dead>{COMMENT}\n?[ \t]*"
    rf"|\\begin\s*\{{(?P<name>(?:{_UNREAD})\*?)\}}.*?(?:\\end\s*\{{(?P=name)\}}|(?P<open>\Z))"
    r"|\\(?:verb\*?|lstinline)(?P<mark>[^A-Za-z\s{\[])[^\n]{0,500}?(?P=mark)"
    r"|\\(?:url|href)\{[^{}\n#]{0,500}\})",
    r"[A-Za-z][A-Za-z ,.]{0,80}|\s+",
)
_END_OF_FILE = "\\end of file"
_INPUTS = (r"\input", r"\include", r"\subfile")
_IMPORTS = (r"\import", r"\subimport")
_PACKAGES = (r"\usepackage", r"\RequirePackage")
# Files that come with TeX and hold no equations.
_DISTRIBUTED = {"glyphtounicode", "epsf", "psfig", "xy", "xypic", "amssym", "amssym.def"}
_PRIMITIVE_CONDITIONALS = commands(
    "if ifx ifnum ifdim ifodd ifcase ifcat ifdefined ifcsname ifmmode ifvmode ifhmode ifinner "
    "ifvoid ifeof ifpdf ifxetex ifluatex"
)
_STRUCTURE = {r"\begin", r"\end", r"\[", r"\]", r"\iffalse", *_INPUTS, *DEFINERS}
_KEPT = {r"\begin", r"\end", r"\label", r"\tag", r"\nonumber", r"\notag", r"\section", r"\\"}


class Source:
    """A stream of tokens in which definitions, conditionals and inputs take effect."""

    def __init__(self, path: Path) -> None:
        self.macros = Macros()
        self.stream = Stream([])
        self.budget = Budget()
        self._places: list[tuple[Path, int]] = []
        self._line = 0
        self._folder = path.parent
        self._open: list[Path] = []
        self._files = self._tokens = 0
        self._flags: dict[str, bool] = {r"\iffalse": False, r"\iftrue": True}
        # For each open conditional, whether its outcome is known, so that \else ends it.
        self._conditionals: list[bool] = []
        # For each open group, the definitions to return to, once one has changed.
        self._groups: list[Macros | None] = []
        self._push_file(path)

    @property
    def depth(self) -> int:
        return len(self._open)

    def place(self, token: Token | None = None) -> tuple[Path, int]:
        return self._places[self._line if token is None else token.line]

    def spend(self, tokens: int) -> None:
        self._tokens += tokens
        if self._tokens > MANUSCRIPT_TOKENS:
            raise LimitError(
                f"the manuscript comes to more than {MANUSCRIPT_TOKENS:,} tokens; split it"
            )

    def open_group(self) -> None:
        self._groups.append(None)

    def close_group(self) -> None:
        if self._groups and (outer := self._groups.pop()) is not None:
            self.macros = outer

    def next(self, in_formula: bool) -> Token | None:
        """The next token that is not a definition, a conditional, an input or a macro."""
        while self.stream:
            token = self.stream.pop() if in_formula else self.stream.pop_run()
            if token.line != self._line and not in_formula:
                self.budget = Budget()
            self._line = token.line
            if token[0] != "\\" or token in _KEPT or not self._obey(token, in_formula):
                return token
        return None

    def _obey(self, token: Token, in_formula: bool) -> bool:
        if token in DEFINERS:
            self._define(token)
        elif token == _END_OF_FILE:
            self._open.pop()
        elif token == r"\endinput":
            self.end_file()
        elif token in (*_INPUTS, *_IMPORTS, *_PACKAGES):
            self._input(token)
        elif not self._conditional(token):
            # Prose macros often use TeX that is not followed here, so only those that matter run.
            return (in_formula or self._shapes_text(token)) and self.expand(token)
        return True

    def expand(self, token: Token) -> bool:
        before = self.budget.tokens
        expanded = self.macros.expand_once(token, self.stream, self.budget)
        self.spend(self.budget.tokens - before + expanded)
        return expanded

    def _shapes_text(self, name: str) -> bool:
        """Whether a macro discards its arguments, or leads to an environment or a definition."""
        macro = self.macros.definitions.get(name)
        if macro is None:
            return False
        if macro.parameters and not any(token[0] == "#" for token in macro.body):
            return True
        reached, waiting = {name}, [name]
        while waiting:
            inner = self.macros.definitions.get(waiting.pop())
            self.spend(len(inner.body) // 20 if inner else 0)
            new = {token for token in inner.body if token[0] == "\\"} - reached if inner else set()
            reached |= new
            waiting += new
        return not reached.isdisjoint(_STRUCTURE)

    def _define(self, definer: str) -> None:
        is_global = definer in (r"\gdef", r"\xdef")
        if self._groups and self._groups[-1] is None and not is_global:
            self.spend(len(self.macros.definitions) // 20)
            self._groups[-1], self.macros = self.macros, Macros(dict(self.macros.definitions))
        name = self.macros.define(definer, self.stream)
        macro = self.macros.definitions.get(name)
        for outer in filter(None, self._groups) if is_global and macro else ():
            outer.definitions[name] = self.macros.definitions[name]
        if definer == r"\let" and macro and len(macro.body) == 1 and macro.body[0] in self._flags:
            self._flags[name] = self._flags[macro.body[0]]

    def _conditional(self, token: Token) -> bool:
        flag = re.fullmatch(r"\\(.+)(true|false)", token)
        if token == r"\newif":
            self._flags[self.stream.name()] = False
        elif flag and "\\if" + flag[1] in self._flags:
            self._flags["\\if" + flag[1]] = flag[2] == "true"
        elif token == r"\ifmmode" or self._flags.get(token):
            self._conditionals.append(True)
        elif token in self._flags or (token == r"\if" and self.stream.take("0")):
            if self._skip(r"\else", r"\fi") == r"\else":
                self._conditionals.append(True)
        elif token in _PRIMITIVE_CONDITIONALS:
            # Both branches are read, and in a formula the command stays to make it unreadable.
            self._conditionals.append(False)
            return False
        elif token == r"\else" and self._conditionals[-1:] == [True]:
            self._skip(r"\fi")
            self._conditionals.pop()
        elif token == r"\fi" and self._conditionals:
            return self._conditionals.pop()
        else:
            return False
        return True

    def _skip(self, *ends: str) -> Token:
        depth = 0
        while self.stream and (token := self.stream.pop_run()) != _END_OF_FILE:
            if depth == 0 and token in ends:
                return token
            opens = token in self._flags or token in _PRIMITIVE_CONDITIONALS
            depth += opens - (token == r"\fi")
        raise InputError(r"this conditional has no \fi; add one")

    def end_file(self) -> None:
        while self.stream and self.stream.pop_run() != _END_OF_FILE:
            pass
        del self._open[-1:]

    def _input(self, command: str) -> None:
        if command in _PACKAGES:
            self.stream.optional()
            names = self.stream.name().split(",")
            local = [self._folder / f"{name.strip()}.sty" for name in names]
            for package in reversed(local):
                if _is_file(package) and package.resolve() not in self._open:
                    self._push_file(package)
            return
        folder = self.stream.name() if command in _IMPORTS else ""
        name = self.macros.expand(self._file_name()).strip().strip('"')
        folders = (self._folder / folder, self.place()[0].parent / folder)
        choices = [where / spelt for where in folders for spelt in (f"{name}.tex", name)]
        path = next(filter(_is_file, choices), None)
        if path is None and name.removesuffix(".tex") not in _DISTRIBUTED:
            raise InputError(f"{command} names {name!r}, which is not in {folders[0]}; check it")
        if path is not None and path.resolve() in self._open:
            raise InputError(f"{path} includes itself; remove this {command}")
        if path is not None:
            self._push_file(path)

    def _file_name(self) -> str:
        if self.stream.take("{"):
            return joined(self.stream.until("}"))
        name = self.stream.argument()
        while not (token := self.stream.pop()).isspace() and token[0] != "\\":
            name.append(token)
        self.stream.push([token])
        return joined(name)

    def _push_file(self, path: Path) -> None:
        self._files += 1
        if self._files > MANUSCRIPT_FILES:
            raise LimitError(f"the manuscript reads more than {MANUSCRIPT_FILES} files")
        text = read_text(path)
        tokens, line = [], 1
        self._places.append((path, line))
        self.spend(sum(1 for _ in islice(_SOURCE.finditer(text), MANUSCRIPT_TOKENS + 1)))
        for found in _SOURCE.finditer(text):
            if found["open"] is not None:
                raise InputError(f"{path}, line {line}: {found['name']} is never ended; end it")
            if not found["dead"]:
                tokens.append(Token(" " if found[0].isspace() else found[0]))
                tokens[-1].line = len(self._places) - 1
            if breaks := found[0].count("\n"):
                line += breaks
                self._places.append((path, line))
        self._open.append(path.resolve())
        self.stream.push([*tokens, Token(_END_OF_FILE).at(len(self._places) - 1)])


def _is_file(path: Path) -> bool:
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False
