"""Questions about a large expression that visit each shared part once, as SymPy's own do not."""

from __future__ import annotations

from typing import Any

import sympy

_NOT_FINITE = {sympy.nan, sympy.zoo, sympy.oo, -sympy.oo}


def distinct_parts(value: Any) -> set[Any]:
    """An expression or a matrix's entries, and everything below."""
    found: set[Any] = set()
    newest = set(value) if isinstance(value, sympy.MatrixBase) else {value}
    while newest:
        found |= newest
        newest = {x for part in newest for x in part.args} - found
    return found


def is_finite(value: Any) -> bool:
    """Whether no part is infinite or undefined."""
    return _NOT_FINITE.isdisjoint(distinct_parts(value))
