"""CSV in which no cell is a formula to a spreadsheet."""

import csv
import re
from collections.abc import Iterable
from typing import TextIO
from unicodedata import normalize

_FORMULA_STARTS = ("=", "+", "-", "@")
_NEGATIVE_NUMBER = re.compile(r"-[0-9]+\.?[0-9]*(e[-+]?[0-9]+)?")


def inert(cell: str) -> str:
    """The cell on one line, behind an apostrophe if a spreadsheet would otherwise run it."""
    text = "".join(c if c.isprintable() else " " for c in cell)
    is_formula = normalize("NFKC", text).lstrip().startswith(_FORMULA_STARTS)
    return f"'{text}" if is_formula and not _NEGATIVE_NUMBER.fullmatch(text) else text


def write_rows(out: TextIO, rows: Iterable[Iterable[object]]) -> None:
    csv.writer(out, lineterminator="\n").writerows([inert(str(x)) for x in row] for row in rows)
