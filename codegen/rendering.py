"""The Jinja environments. An undefined variable in a template is an error."""

from __future__ import annotations

import json
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from symqueue.codegen.code_layout import docstring, statement
from symqueue.derivations.printing.math_printer import latex_text
from symqueue.readers.files import SIGNATURE

_OWN = (Path(__file__).with_name("templates"),)
# LaTeX is full of braces, so its templates use other delimiters.
_LATEX_DELIMITERS = {
    "block_start_string": "<%",
    "block_end_string": "%>",
    "variable_start_string": "<<",
    "variable_end_string": ">>",
    "comment_start_string": "<#",
    "comment_end_string": "#>",
}


def render(template: str, folders: tuple[Path, ...] = _OWN, /, **values: Any) -> str:
    """Fill a template. A name with .tex in it gets <% %> and << >>; .html is escaped."""
    return _environment(folders, ".tex" in template).get_template(template).render(**values)


def heading(summary: str, origin: str) -> str:
    """The docstring of a generated module."""
    return docstring(f"{SIGNATURE} from {origin}; do not edit.\n\n{summary}", 0)


def python_string(text: str) -> str:
    """Any text as a Python literal."""
    return json.dumps(text) if text.isascii() else ascii(text)


@cache
def _environment(folders: tuple[Path, ...], is_latex: bool) -> jinja2.Environment:
    delimiters: dict[str, Any] = _LATEX_DELIMITERS if is_latex else {}
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(folders),
        undefined=jinja2.StrictUndefined,
        autoescape=lambda name: ".html" in (name or ""),
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        **delimiters,
    )
    environment.filters.update(docstring=docstring, string=python_string, text=latex_text)
    environment.globals.update(statement=statement, SIGNATURE=SIGNATURE)
    return environment
