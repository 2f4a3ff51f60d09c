"""Sums and products written with dots, such as x_1 + ... + x_n."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import sympy

from symqueue.verification.latex import binding
from symqueue.verification.latex.algebra import Placed
from symqueue.verification.latex.errors import FormulaError, Unreadable
from symqueue.verification.latex.items import walk
from symqueue.verification.latex.steering import Node, is_terminal, items_of, piece_of

if TYPE_CHECKING:
    from symqueue.verification.latex.evaluation import Evaluator

Build = Callable[[sympy.Expr, sympy.Symbol, sympy.Expr, sympy.Expr], sympy.Expr]
_STARTS = range(-1, 7)


def unclear(dots: Node) -> Unreadable:
    reason = r"the terms that these dots stand for are not clear; write \sum or \prod"
    return Unreadable(reason, piece_of(dots).item.start)


def written_out(reader: "Evaluator", nodes: Sequence[Node], build: Build) -> dict[int, Placed]:
    """The values of terms or factors by position, with those around dots joined into one."""
    values: dict[int, Placed] = {}
    for i, node in enumerate(nodes):
        if is_terminal(node, "DOTS"):
            if i - 1 not in values or i + 1 == len(nodes):
                raise unclear(node)
            shown = [values[j][0] for j in range(i - 1, -1, -1) if j in values][:3]
            run, used = _run(reader, shown, node, nodes[i + 1], build)
            offset = min(values.pop(i - 1 - j)[1] for j in range(used))
            values[i + 1] = (run, offset)
        elif i not in values:
            values[i] = reader.placed(node)
    return values


def _run(
    reader: "Evaluator", shown: list[sympy.Expr], dots: Node, last: Node, build: Build
) -> tuple[sympy.Expr, int]:
    """The run whose general term is `last` with one letter counting up, and how many of the terms
    `shown` before the dots (nearest first) belong to it. Exactly one letter and start must fit."""

    def term(name: str, index: sympy.Expr) -> sympy.Expr | None:
        try:
            with reader.binding(name, index):
                return reader.node(last)
        except FormulaError:
            return None

    # Each level of dots within dots multiplies the trials below.
    if sum(item.text == r"\dots" for item in walk(items_of(last))) > 1:
        raise unclear(dots)
    fitting = []
    for name in dict.fromkeys(i.text for i in walk(items_of(last)) if i.is_letter):
        high = reader.bound.get(name, binding.declared_value(reader, name))
        if high is None or high.is_integer is False:
            continue
        terms = {start: term(name, sympy.Integer(start)) for start in _STARTS}
        fitting += [(name, high, k, terms) for k in _STARTS if terms[k] == shown[0]]
    if len(fitting) != 1:
        raise unclear(dots)
    name, high, start, terms = fitting[0]
    used = 1
    while used < len(shown) and terms.get(start - used) == shown[used]:
        used += 1
    # 1 + 3 + ... + n and 1 + 2 + 4 + ... + n do not count in steps of one.
    if used < len(shown) and shown[used] in terms.values():
        raise unclear(dots)
    low = sympy.Integer(start - used + 1)
    index = binding.index_from(name, low)
    general = term(name, index)
    if general is None or general.is_Matrix:
        raise unclear(dots)
    return build(general, index, low, high), used
