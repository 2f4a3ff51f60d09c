"""Sums and products written with dots, such as x_1 + ... + x_n."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from functools import partial

import sympy

from symqueue.verification.latex.parsing.parser import Node, is_terminal, items_of, lexeme_of
from symqueue.verification.latex.semantics import binding
from symqueue.verification.latex.semantics.matrix_arithmetic import Placed
from symqueue.verification.latex.semantics.reader import Reader
from symqueue.verification.latex.syntax.formula_errors import FormulaError, Unreadable
from symqueue.verification.latex.syntax.items import walk

Build = Callable[[sympy.Expr, sympy.Symbol, sympy.Expr, sympy.Expr], sympy.Expr]
Join = Callable[..., sympy.Expr]
_STARTS = range(-1, 7)
_LONGEST_PERIOD = 3


def unclear(dots: Node) -> Unreadable:
    reason = r"the terms that these dots stand for are not clear; write \sum or \prod"
    return Unreadable(reason, lexeme_of(dots).item.start)


def written_out(
    reader: Reader, nodes: Sequence[Node], signs: Sequence[int], build: Build, join: Join
) -> dict[int, Placed]:
    """The values of terms or factors by position, with those around dots joined into one.

    A sign is -1 for a term that is subtracted, or a factor that divides. A run has one sign.
    """
    values: dict[int, Placed] = {}
    following = 0
    for i, node in enumerate(nodes):
        if is_terminal(node, "DOTS"):
            if len(set(signs[max(i - 2, 0) : i + 2])) > 1:
                raise unclear(node)
            alike = partial(_alike, signs, signs[i])
            before, after = alike(reversed(values)), alike(range(i + 1, len(nodes)))
            shown, rest = [values[j][0] for j in before], [nodes[j] for j in after]
            run, used, period = _shortest_run(reader, shown, node, rest, build, join)
            values[i + 1] = (run, min(values.pop(j)[1] for j in before[: used * period]))
            following = i + 1 + period
        elif i >= following:
            values[i] = reader.placed(node)
    return values


def _alike(signs: Sequence[int], sign: int, positions: Iterable[int]) -> list[int]:
    return list(itertools.takewhile(lambda position: signs[position] == sign, positions))


def _comparable(term: sympy.Expr) -> sympy.Expr:
    """A sum within a term has a new index at each reading. SymPy would rename a lone symbol too."""
    return term if term.is_Symbol else term.as_dummy()


def _shortest_run(
    reader: Reader,
    shown: list[sympy.Expr],
    dots: Node,
    rest: list[Node],
    build: Build,
    join: Join,
) -> tuple[sympy.Expr, int, int]:
    """The run, its terms that are shown, and the nodes in each: 2 in a_1 + b_1 + ... + b_n."""
    for period in range(1, min(len(shown), len(rest), _LONGEST_PERIOD) + 1):
        whole = [shown[n * period : (n + 1) * period] for n in range(len(shown) // period)]
        if any(x.is_Matrix for x in whole[0]) or is_terminal(rest[period - 1], "DOTS"):
            break
        with suppress(Unreadable):
            joined = [join(*group) for group in whole if not any(x.is_Matrix for x in group)]
            return *_run(reader, joined, dots, rest[:period], build, join), period
    raise unclear(dots)


def _run(
    reader: Reader,
    shown: list[sympy.Expr],
    dots: Node,
    last: list[Node],
    build: Build,
    join: Join,
) -> tuple[sympy.Expr, int]:
    """The run whose general term is `last` with one letter counting up, and how many of the terms
    `shown` before the dots (nearest first) belong to it. Exactly one letter and start must fit."""

    def term(name: str, index: sympy.Expr) -> sympy.Expr | None:
        try:
            with reader.binding(name, index):
                parts = [reader.node(node) for node in last]
        except FormulaError:
            return None
        return None if any(x.is_Matrix for x in parts) else join(*parts)

    def at(name: str, start: int) -> sympy.Expr | None:
        found = term(name, sympy.Integer(start))
        return None if found is None else _comparable(found)

    shown = [_comparable(x) for x in shown]
    items = [item for node in last for item in walk(items_of(node))]
    # Each level of dots within dots multiplies the trials below.
    if sum(item.text == r"\dots" for item in items) > 1:
        raise unclear(dots)
    fitting = []
    for name in dict.fromkeys(i.text for i in items if i.is_letter):
        high = reader.letter(name)
        if high is None or high.is_integer is False:
            continue
        terms = {start: at(name, start) for start in _STARTS}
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
    if general is None:
        raise unclear(dots)
    return build(general, index, low, high), used
