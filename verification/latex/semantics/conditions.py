r"""Conditions, such as `n \ge 1`, `0 < x < 1` or `i, j = 1, \dots, m`."""

import sympy

from symqueue.verification.latex.parsing.sentences import clauses, is_parity
from symqueue.verification.latex.semantics.reader import Reader
from symqueue.verification.latex.syntax import vocabulary as words
from symqueue.verification.latex.syntax.formula_errors import Unreadable
from symqueue.verification.latex.syntax.items import Item, Row, spelling, split, without_gaps

_COMPARISONS = {
    "=": sympy.Eq,
    "<": sympy.Lt,
    ">": sympy.Gt,
    r"\le": sympy.Le,
    r"\ge": sympy.Ge,
    r"\ne": sympy.Ne,
}


def read(reader: Reader, row: Row, offset: int) -> sympy.Basic:
    """Clauses joined by commas, `and` and `or`."""
    alternatives: list[list[Row]] = [[()]]
    for item in without_gaps(row):
        if item.kind == "word" and item.text == "or":
            alternatives.append([()])
        elif (item.kind == "word" and item.text not in words.OTHERWISE) or item.text == r"\forall":
            alternatives[-1].append(())
        else:
            alternatives[-1][-1] += (item,)
    joined = [[clause for part in parts for clause in clauses(part)] for parts in alternatives]
    if not all(joined):
        raise Unreadable("a condition is missing here", row[0].start if row else offset)
    return sympy.Or(*(sympy.And(*(_clause(reader, c) for c in both)) for both in joined))


def _is_integer(value: sympy.Expr) -> sympy.Basic:
    return sympy.true if value.is_integer else sympy.Eq(value, sympy.floor(value))


def _clause(reader: Reader, row: Row) -> sympy.Basic:
    offset = row[0].start
    if is_parity(row):
        value = reader.number(tuple(item for item in row if item.start != row[-1].start), offset)
        return sympy.Eq(sympy.Mod(value, 2), int(row[-1].upright.endswith("odd")))
    marks = [item for item in row if item.is_relation]
    if not marks or any(mark.sub or mark.sup or mark.text == r"\approx" for mark in marks):
        raise Unreadable(r"expected a condition, such as n \ge 1", offset)
    sides = split(row, *words.RELATIONS)
    links = []
    for left, mark, right in zip(sides, marks, sides[1:], strict=False):
        for subject in split(left, ","):
            value = reader.number(subject, mark.start)
            if mark.text == r"\in":
                links.append(_member(reader, value, right, mark))
            elif mark.text == "=":
                links.append(_listed(reader, value, split(right, ","), mark))
            else:
                others = (reader.number(other, mark.start) for other in split(right, ","))
                links += [_compared(mark.text, value, other, mark) for other in others]
    return sympy.And(*links)


def _compared(relation: str, left: sympy.Expr, right: sympy.Expr, mark: Item) -> sympy.Basic:
    try:
        return _COMPARISONS[relation](left, right)
    except TypeError:
        raise Unreadable("this condition compares values that are not real", mark.start) from None


def _listed(reader: Reader, value: sympy.Expr, entries: list[Row], mark: Item) -> sympy.Basic:
    """`value` is one of `1, 2`, of `1, ..., m` or of `0, 2, 4, ...`."""
    dots = [i for i, entry in enumerate(entries) if spelling(entry) == r"\dots"]
    cut = dots[0] if dots else len(entries)
    first = [reader.number(entry, mark.start) for entry in entries[:cut]]
    if not dots:
        return sympy.Or(*(sympy.Eq(value, entry) for entry in first))
    last = [reader.number(entry, mark.start) for entry in entries[cut + 1 :]]
    steps = {b - a for run in (first, last) for a, b in zip(run, run[1:], strict=False)}
    step = steps.pop() if steps else sympy.S.One
    if steps or not first or not step.is_Integer or step == 0:
        raise Unreadable(
            "the values that these dots stand for are not clear", entries[cut][0].start
        )
    relations = (r"\ge", r"\le") if step > 0 else (r"\le", r"\ge")
    ends = zip(relations, (first[0], *last[-1:]), strict=False)
    inside = (_compared(relation, value, end, mark) for relation, end in ends)
    return sympy.And(_is_integer((value - first[0]) / step), *inside)


def _member(reader: Reader, value: sympy.Expr, row: Row, mark: Item) -> sympy.Basic:
    item = row[0] if len(row) == 1 else mark
    if item.kind == "fence" and not (item.sub or item.sup):
        entries = split(item.parts[0], ",")
        if item.text == r"\{ \}":
            return _listed(reader, value, entries, mark)
        if len(entries) == 2 and item.text[0] in "([" and item.text[-1] in ")]":
            low, high = (reader.number(entry, mark.start) for entry in entries)
            above = _compared(">" if item.text[0] == "(" else r"\ge", value, low, mark)
            return above & _compared("<" if item.text[-1] == ")" else r"\le", value, high, mark)
    # Authors differ on whether N holds 0; the reading that claims less is taken.
    lowest = {r"\mathbb{N}": 1, r"\mathbb{N}_{0}": 0, r"\mathbb{Z}": -sympy.oo}.get(spelling(row))
    if lowest is not None:
        return _is_integer(value) & _compared(r"\ge", value, lowest, mark)
    if spelling(row) == r"\mathbb{R}":
        return sympy.true if value.is_real else sympy.Eq(sympy.im(value), 0)
    raise Unreadable(r"expected an interval or a list such as \{1, \dots, n\}", mark.start)
