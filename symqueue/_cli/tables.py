"""Results as a table of plain text, or as JSON."""

from collections.abc import Sequence
from enum import StrEnum
from typing import Annotated

import typer


class Format(StrEnum):
    text = "text"
    json = "json"


FormatOption = Annotated[Format, typer.Option("--format", help="How to print the results.")]


def print_table(rows: Sequence[Sequence[str]]) -> None:
    shown = [["".join(c if c.isprintable() else " " for c in x) for x in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*shown, strict=True)]
    for row in shown:
        print("  ".join(map(str.ljust, row, widths)).rstrip())
