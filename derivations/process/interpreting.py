"""Evaluates a model file's formulas. A table of operations decides what their values are."""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from fractions import Fraction
from functools import reduce
from typing import Any

import numpy as np

from symqueue.derivations.process.rule_formulas import QUERIES, split_query
from symqueue.readers.expressions import Call, Name, Node, Number, Operation

Operations = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class StateFormula:
    """The argument of mean(...) and its like that is called with the state variables."""

    interpreter: Interpreter
    tree: Node
    names: Mapping[str, Any]

    def __call__(self, *state: Any) -> Any:
        named = dict(zip(self.interpreter.state_names, state, strict=True))
        return self.interpreter.value(self.tree, {**self.names, **named})


@dataclass(frozen=True)
class Interpreter:
    """`operations` holds each operator and function by name, and "number" for literals."""

    operations: Operations
    state_names: tuple[str, ...] = ()

    def value(self, tree: Node, names: Mapping[str, Any]) -> Any:
        match tree:
            case Number(number):
                return self.operations["number"](number)
            case Name(name):
                return names[name]
            case Call(name, arguments) if name in QUERIES:
                leading, of_state = split_query(name, arguments)
                values = [self.value(x, names) for x in leading]
                formulas = (StateFormula(self, x, names) for x in of_state)
                return self.operations[name](*values, *formulas)
            case Call(name, parts) | Operation(name, parts):
                return self.operations[name](*(self.value(x, names) for x in parts))
        raise TypeError(f"not a checked formula: {tree}")


def _over_all(join: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return lambda *values: reduce(join, values)


def _float(number: Fraction) -> np.float64:
    return np.float64(float(number))


FLOATING: Operations = {
    "number": _float,
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
    "neg": operator.neg,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "and": _over_all(operator.and_),
    "or": _over_all(operator.or_),
    "not": operator.invert,
    "indicator": lambda holds: 1.0 * holds,
    "min": _over_all(np.minimum),
    "max": _over_all(np.maximum),
    "abs": np.abs,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
}
