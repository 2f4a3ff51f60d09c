"""Connects generated source to the runtime: by imports, or by copying in what it uses."""

from __future__ import annotations

import ast
import symtable
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cache, lru_cache
from pathlib import Path

from symqueue import runtime
from symqueue.codegen.code_layout import WIDTH

_RUNTIME = Path(runtime.__file__).parent
# What templates may use without importing it.
_LIBRARIES = """
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from typing import Any, ClassVar
import numpy as np
import scipy.special
from numpy.typing import ArrayLike
"""


@dataclass(frozen=True)
class _Piece:
    """One top-level statement, or one imported name."""

    names: frozenset[str]
    uses: frozenset[str]
    text: str
    module: str  # where it is defined, or imported from
    is_import: bool = False


def runtime_sources() -> dict[str, str]:
    """The runtime's modules by name."""
    paths = sorted(_RUNTIME.glob("*/[!_]*.py"))
    return {f"{runtime.__name__}.{x.parent.name}.{x.stem}": x.read_text("utf-8") for x in paths}


def with_imports(heading: str, body: str) -> str:
    """A module of `generated`: its docstring, the imports that the body needs, and the body."""
    wanted = _free_names(body)
    imports = [x for x in _pieces(_LIBRARIES, "") if x.names & wanted]
    for piece in _runtime_pieces():
        if not piece.is_import:
            module = piece.module
            imports += [
                _Piece(piece.names, frozenset(), x, module, True) for x in piece.names & wanted
            ]
    return _assembled(heading, imports, [body])


def bundle(heading: str, body: str, libraries: Iterable[str] = ()) -> str:
    """A module that stands alone: the body, after all that it uses of the runtime.

    `libraries` are further sources, such as modules of `generated`, to copy definitions from.
    """
    pieces = [*_pieces(_LIBRARIES, ""), *_runtime_pieces()]
    pieces += [piece for source in libraries for piece in _pieces(source, "")]
    wanted = set(_free_names(body))
    while missing := {x for piece in pieces if piece.names & wanted for x in piece.uses} - wanted:
        wanted |= missing
    used = [piece for piece in pieces if piece.names & wanted]
    copied = [piece for piece in used if not piece.is_import]
    defined = [name for piece in [*copied, *_pieces(body, "")] for name in piece.names]
    if twice := sorted({name for name in defined if defined.count(name) > 1}):
        raise NameError(f"defined twice in one module: {', '.join(twice)}")
    imports = [piece for piece in used if piece.is_import]
    return _assembled(heading, imports, [*(piece.text for piece in copied), body])


def global_names(source: str) -> frozenset[str]:
    """Every name that a module defines or reads at its top level, builtins included."""
    defined = symtable.symtable(source, "<generated>", "exec").get_identifiers()
    return _free_names(source).union(defined)


def _assembled(heading: str, imports: list[_Piece], blocks: list[str]) -> str:
    code = ""
    for block in (block.strip("\n") for block in blocks):
        opens_block = (
            block.startswith(("def ", "class ", "@")) or "\n    " in code.rsplit("\n\n\n")[-1]
        )
        code += ("\n\n\n" if opens_block else "\n" if code else "\n\n") + block
    return f"{heading}\n\n{_import_lines(imports)}{code}\n"


def _import_lines(imports: list[_Piece]) -> str:
    """Grouped and ordered as isort does."""
    by_module: dict[str, set[str]] = defaultdict(set)
    sections: list[list[str]] = [[], [], []]

    def section(module: str) -> list[str]:
        is_standard = module.split(".")[0] in sys.stdlib_module_names
        return sections[2 if _is_ours(module) else 0 if is_standard else 1]

    for piece in sorted(set(imports), key=lambda x: (x.module, x.text)):
        if not piece.text.startswith("import "):
            by_module[piece.module].add(piece.text)
        elif piece.text not in section(piece.module):
            section(piece.module).append(piece.text)
    for module, names in by_module.items():
        ordered = sorted(names, key=lambda x: (not x.isupper(), not x[0].isupper(), x.lower()))
        line = f"from {module} import {', '.join(ordered)}"
        if len(line) > WIDTH:
            line = f"from {module} import (\n" + "".join(f"    {x},\n" for x in ordered) + ")"
        section(module).append(line)
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


@cache
def _runtime_pieces() -> list[_Piece]:
    """All the runtime's statements, each module after those that it imports."""
    sources = runtime_sources()
    ordered: list[str] = []

    def add(module: str) -> None:
        if module not in ordered:
            for node in ast.parse(sources[module]).body:
                if isinstance(node, ast.ImportFrom) and _is_ours(node.module or ""):
                    add(node.module or "")
            ordered.append(module)

    for module in sources:
        add(module)
    return [piece for module in ordered for piece in _pieces(sources[module], module)]


def _pieces(source: str, module: str) -> Iterator[_Piece]:
    lines = source.splitlines()
    for node in ast.parse(source).body:
        if isinstance(node, ast.Import):
            for alias in node.names:
                name = frozenset([alias.asname or alias.name])
                yield _Piece(name, frozenset(), f"import {ast.unparse(alias)}", alias.name, True)
        elif isinstance(node, ast.ImportFrom):
            for alias in node.names if node.module and not _is_ours(node.module) else ():
                name = frozenset([alias.asname or alias.name])
                yield _Piece(name, frozenset(), ast.unparse(alias), node.module or "", True)
        elif not isinstance(node, ast.Expr):
            first = min(x.lineno for x in [node, *getattr(node, "decorator_list", [])]) - 1
            while first and lines[first - 1].startswith("#"):
                first -= 1
            text = "\n".join(lines[first : node.end_lineno])
            yield _Piece(_defined_by(node), _free_names(text), text, module)


def _is_ours(module: str) -> bool:
    return module.startswith("symqueue.")


def _defined_by(node: ast.stmt) -> frozenset[str]:
    if isinstance(node, ast.FunctionDef | ast.ClassDef):
        return frozenset([node.name])
    names = (x for x in ast.walk(node) if isinstance(x, ast.Name))
    targets = getattr(node, "targets", None) or [getattr(node, "target", node)]
    stored = {id(x) for target in targets for x in ast.walk(target)}
    return frozenset(x.id for x in names if isinstance(x.ctx, ast.Store) and id(x) in stored)


@lru_cache(maxsize=512)
def _free_names(source: str) -> frozenset[str]:
    """The global names that the source reads and does not define, and `a.b` for each such a."""

    def globals_read(scope: symtable.SymbolTable) -> set[str]:
        own = {x.get_name() for x in scope.get_symbols() if x.is_referenced() and x.is_global()}
        return own.union(*map(globals_read, scope.get_children()))

    tree = ast.parse(source)
    names = globals_read(symtable.symtable(source, "<generated>", "exec"))
    names -= {name for node in tree.body for name in _defined_by(node)}
    attributes = (x for x in ast.walk(tree) if isinstance(x, ast.Attribute))
    dotted = {ast.unparse(x) for x in attributes}
    return frozenset(names | {x for x in dotted if x.split(".")[0] in names})
