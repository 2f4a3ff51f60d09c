"""Names each repeated subexpression of a routine, so that it is computed once."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import sympy

from symqueue.codegen.ir import Routine
from symqueue.codegen.passes.vectorise import IfElse
from symqueue.derivations.core.nodes import referent

_CHEAP_SIZE = 4  # nodes; naming anything smaller costs more to read than it saves


def common_terms(routine: Routine) -> Routine:
    while True:
        expressions = [*(value for _, value in routine.assignments), routine.result]
        counts = Counter(node for x in expressions for node in _always_evaluated(x))
        repeated = [node for node, count in counts.items() if count > 1 and _is_costly(node)]
        if not repeated:
            return routine
        shared = max(repeated, key=lambda node: (_size(node), sympy.default_sort_key(node)))
        label = f"term{len(routine.assignments) + 1}"
        name = sympy.MatrixSymbol(label, *shared.shape) if shared.is_Matrix else sympy.Symbol(label)
        earlier = tuple((x, value.xreplace({shared: name})) for x, value in routine.assignments)
        result = routine.result.xreplace({shared: name})
        routine = replace(routine, assignments=((name, shared), *earlier), result=result)


def _always_evaluated(node: sympy.Basic) -> Iterator[sympy.Basic]:
    """SymPy's own cse would pull terms out of sums and untaken branches."""
    yield node
    if not isinstance(node, sympy.Lambda | IfElse):
        for part in node.args:
            yield from _always_evaluated(part)


def _size(node: sympy.Basic) -> int:
    if isinstance(node, sympy.MatrixSymbol) or ((found := referent(node)) and not found[2]):
        return 1
    return 1 + sum(map(_size, node.args))


def _is_costly(node: sympy.Basic) -> bool:
    is_value = isinstance(node, sympy.Expr) and not isinstance(node, sympy.Lambda)
    return is_value and not node.is_integer and _size(node) > _CHEAP_SIZE
