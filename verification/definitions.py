"""When a formula only introduces notation, so that there is nothing to judge."""

from __future__ import annotations

from symqueue.verification.claims import Claim
from symqueue.verification.latex import FormulaError, vocabulary as words
from symqueue.verification.latex.items import Row, split, without_gaps
from symqueue.verification.latex.layout import lay_out
from symqueue.verification.reading import Context

_LONGEST_NAME = 3  # items, as in P [ X = n ] or f ( x )


def introduces_notation(claim: Claim, context: Context) -> bool:
    """Whether it is one equality whose left side is a single symbol that has no meaning yet.

    With a meaning on the left, or arithmetic, or a second link, there is something to check.
    """
    try:
        row = without_gaps(lay_out(context.notation.macros.expand(claim.latex)))
    except FormulaError:
        return False
    relations = [item.text for item in row if item.is_relation]
    left = split(row, *words.RELATIONS)[0]
    if not relations or words.RELATIONS[relations[0]] != "=" or not _is_one_symbol(left):
        return False
    if any(match.length == len(left) for match, _ in context.notation.matches(left, 0)):
        return False
    statement = split(row, ",", ";")[0]
    return sum(item.is_relation for item in statement) == 1


def _is_one_symbol(row: Row) -> bool:
    if not row or row[0].is_digit or row[0].text in (*words.BINARY, r"\frac", r"\sum", r"\int"):
        return False
    rest = [item for item in row[1:] if not item.continues]
    return len(rest) < _LONGEST_NAME and all(item.kind == "fence" for item in rest)
