"""Finds rows whose cells may have slipped into the wrong columns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from typing import Literal

from symqueue.readers.tables.cells import MISSING, is_value

Content = Literal["nothing", "number", "text", "several"]

# A number beside something else, with what may have been meant for a delimiter between them.
_SEVERAL = re.compile(r"\S[ \t;|]+[-+]?[0-9][0-9.,:]*$|^[-+]?[0-9][0-9.,:]*[ \t;|]+\S")
_ONLY_NUMBERS = re.compile(r"[0-9.,:]+( +[0-9.,:]+)+")
_SPACED_DIGITS = re.compile(r"[0-9] +[0-9]")
# With this many short rows, and this share of all, the writer leaves out empty cells at the end.
_HABIT_ROWS, _HABIT_SHARE = 3, 0.2


def _content(cell: str) -> Content:
    if not cell or MISSING.fullmatch(cell):
        return "nothing"
    if is_value(cell) and not _SPACED_DIGITS.search(cell):
        return "number"
    return "several" if _SEVERAL.search(cell) else "text"


class Layout:
    """What each column holds in the regular rows among the first."""

    def __init__(self, rows: Sequence[Sequence[str]], width: int) -> None:
        lengths = Counter(len(cells) for cells in rows if len(cells) >= width)
        self._width = width
        self._length = max(lengths, key=lambda x: (lengths[x], -x), default=width)
        full = [cells for cells in rows if len(cells) == self._length]
        # Cells that run together leave a gap at the end, even where the row has been padded since.
        self._ends_filled = 2 * sum(bool(cells[width - 1]) for cells in full) >= len(full)
        regular = [cells[:width] for cells in full if self.is_regular(cells)]
        self._contents = [set(map(_content, column)) for column in zip(*regular, strict=True)]
        short = len(rows) - lengths.total()
        self._is_ragged = short >= max(_HABIT_ROWS, _HABIT_SHARE * len(rows))

    def is_regular(self, cells: Sequence[str]) -> bool:
        return len(cells) == self._length and bool(cells[self._width - 1] or not self._ends_filled)

    def has_slipped(self, cells: Sequence[str], index: int) -> bool:
        """Whether an irregular row may hold another column's cell, or none, at `index`."""
        if not self._contents:
            return any(_ONLY_NUMBERS.fullmatch(cell) for cell in cells[: index + 1])
        is_short = len(cells) < self._width
        is_well_formed = self._is_ragged if is_short else len(cells) == self._length
        if is_well_formed or not any(cells[index : index + 1]):
            return any(
                "several" not in usual and _SEVERAL.search(cell) and _content(cell) == "several"
                for cell, usual in zip(cells[: index + 1], self._contents, strict=False)
            )
        pairs = zip(map(_content, cells), self._contents, strict=False)
        strange = {content for content, usual in pairs if content not in usual}
        if is_short:  # any cell may be the lost one, unless those after it show otherwise
            return bool(strange) or any("number" in x for x in self._contents[len(cells) :])
        return bool(strange - {"nothing"})
