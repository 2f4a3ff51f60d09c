"""Formulas of the state as Python functions, and their exact values at many states."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from operator import itemgetter
from typing import Any

import sympy
from sympy import Basic, Expr

from symqueue.derivations.core.arithmetic import operate
from symqueue.derivations.core.errors import InputError
from symqueue.derivations.core.work import charge

State = tuple[int, ...]
Operations = Mapping[type, Callable[..., Any]]

# SymPy's own power would spend any time on 9^9^9.
EXACT: Operations = {sympy.Pow: partial(operate, "**")}
_WORK_PER_NODE = 20


class Lambda(sympy.Lambda):
    """SymPy's own turns n -> n into an object that has forgotten its variable."""

    def __new__(cls, variables: Iterable[Basic], formula: Any) -> Lambda:
        node: Lambda = Expr.__new__(cls, sympy.Tuple(*variables), sympy.S(formula))
        return node


def as_function(
    formula: Basic,
    symbols: Sequence[Basic],
    operations: Operations = EXACT,
    constant: Callable[[Basic], Any] = lambda part: part,
) -> Callable[[Sequence[Any]], Any]:
    """A function of the values of `symbols`. A node that is not in `operations` is SymPy's."""
    if formula in symbols:
        return itemgetter(symbols.index(formula))
    if formula.free_symbols.isdisjoint(symbols) and not isinstance(formula, sympy.Tuple):
        value = constant(formula)
        return lambda _: value
    parts = [as_function(x, symbols, operations, constant) for x in formula.args]
    operation = operations.get(type(formula), formula.func)
    return lambda values: operation(*(part(values) for part in parts))


def at_states(
    formula: Lambda, states: Iterable[State], then: Callable[[Expr, State], Any]
) -> list[Any]:
    """`then(value, state)` at each state. States that the formula cannot tell apart share one."""
    read = formula.expr.free_symbols
    positions = [i for i, symbol in enumerate(formula.variables) if symbol in read]
    function = as_function(formula.expr, formula.variables)
    cost = _WORK_PER_NODE * _size(formula.expr, set(formula.variables))
    known: dict[State, Any] = {}
    results = []
    for state in states:
        key = tuple(state[i] for i in positions)
        if key not in known:
            try:
                value = function(list(map(sympy.Integer, state)))
            except InputError:
                raise
            except (TypeError, ValueError):  # SymPy does not compare what is not real
                value = sympy.nan
            charge(cost * (1 if value.is_Atom else 8))
            known[key] = then(value, state)
        results.append(known[key])
    return results


def _size(formula: Basic, symbols: set[Basic]) -> int:
    is_constant = formula.free_symbols.isdisjoint(symbols)
    return 1 if is_constant else 1 + sum(_size(x, symbols) for x in formula.args)
