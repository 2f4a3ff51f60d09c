"""Lays Python source out within the line length, as a person would break it."""

from __future__ import annotations

import re
import textwrap

WIDTH = 100
_INDENT = "    "
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|lambda [\w, ]*:|[^"']""")
# Where a line may break, loosest first; operators start the next line.
_BREAKS = ((", ",), (" if ", " else "), (" | ", " & "), (" + ", " - "), (" @ ", " * ", "*", "/"))


def statement(head: str, expression: str, depth: int, is_expression: bool = True) -> str:
    """`head` and then the expression, such as "return " and a formula."""
    margin = _INDENT * depth
    if len(margin + head + expression) <= WIDTH:
        return margin + head + expression
    if is_expression and _pieces(expression):
        return "\n".join([f"{margin}{head}(", *_lines(expression, depth + 1), f"{margin})"])
    return "\n".join(_lines(expression, depth, head))


def docstring(text: str, depth: int) -> str:
    """Any text as a docstring; it cannot end the string or hold an escape."""
    margin = _INDENT * depth
    printable = "".join(c if c.isprintable() or c == "\n" else " " for c in text)
    safe = printable.replace("\\", "\\\\").replace('"""', r"\"\"\"")
    safe += " " * safe.endswith('"')
    if "\n" not in safe and len(margin + safe) + 6 <= WIDTH:
        return f'{margin}"""{safe}"""'
    wrapper = textwrap.TextWrapper(
        WIDTH, margin, margin, break_long_words=False, break_on_hyphens=False
    )
    if "\n" not in safe:
        wrapper.width -= 4  # so that the closing quotes do not follow a single full line
    return "\n".join([*map(wrapper.fill, f'"""{safe}'.split("\n")), f'{margin}"""'])


def _lines(text: str, depth: int, head: str = "") -> list[str]:
    margin = _INDENT * depth
    if len(margin + head + text) <= WIDTH:
        return [margin + head + text]
    if pieces := _pieces(text):
        first, *rest = pieces
        return [*_lines(first, depth, head), *(x for piece in rest for x in _lines(piece, depth))]
    groups = [(start, end) for start, end in _brackets(text) if end - start > 1]
    if not groups:
        return [margin + head + text]
    start, end = max(groups, key=lambda span: span[1] - span[0])
    inside = _lines(text[start + 1 : end], depth + 1)
    return [margin + head + text[: start + 1], *inside, margin + text[end:]]


def _outermost(text: str) -> list[tuple[int, str]]:
    """The position and text of each token outside all brackets, the brackets included."""
    depth, found = 0, []
    for token in _TOKEN.finditer(text):
        depth -= token[0] in ")]}"
        if depth == 0:
            found.append((token.start(), token[0]))
        depth += token[0] in "([{"
    return found


def _brackets(text: str) -> list[tuple[int, int]]:
    positions = [position for position, token in _outermost(text) if token in "()[]{}"]
    return list(zip(positions[::2], positions[1::2], strict=True))


def _pieces(text: str) -> list[str]:
    positions = [position for position, _ in _outermost(text) if position > 1]
    for marks in _BREAKS:
        cuts = [
            position + (2 if marks == (", ",) else 0)
            for position in positions
            if text.startswith(marks, position) and "**" not in text[position - 1 : position + 2]
            if text[position - 1] != " "
        ]
        if cuts:
            spans = zip([0, *cuts], [*cuts, len(text)], strict=True)
            return [text[start:end].strip() for start, end in spans]
    return []
