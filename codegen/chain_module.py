"""A model file as one module that needs only NumPy and SciPy.

The rules become functions of the state, written as Python syntax trees. Of the file's text, only
checked names and quoted strings reach the source.
"""

from __future__ import annotations

import ast
import textwrap
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial, reduce
from typing import Any

from symqueue.codegen.rendering import python_string, render
from symqueue.codegen.standalone import Kernels, module_around, unused_names
from symqueue.derivations.process.exploration import Graph, explore
from symqueue.derivations.process.interpreting import Interpreter, StateFormula
from symqueue.derivations.process.measures import CHAIN_CALLS
from symqueue.derivations.process.rounding import floating_measure, floating_rules
from symqueue.derivations.solvers.chain_solution import ChainSolution
from symqueue.readers.model_file import ModelFile

# A larger chain's closed forms are too long to be faster than solving it.
_MOST_STATES_FOR_CLOSED_FORMS = 200
_USED_IN_FORMULAS = ("np", "chain", "Move", "net_rate", "as_rounded")
_EXACT_INTEGERS = 2**53


def chain_module(file: ModelFile, values: Mapping[str, Any], target: str) -> str:
    file.check_constants(values)
    graph = explore(file, values)
    ChainSolution(file, values).check()
    kernels = Kernels([_rules_source(graph)], file.path.name, "MEASURE + name")
    is_small = len(graph.states) <= _MOST_STATES_FOR_CLOSED_FORMS
    solve = partial(ChainSolution, file) if is_small else None
    # A module takes numbers only, and for those a rate is any that is not negative.
    parameters = tuple(
        replace(x, kind="nonnegative") if x.kind == "rate" else x
        for x in file.description.parameters
    )
    description = replace(file.description, parameters=parameters)
    return module_around(kernels, description, values, target, solve)


@dataclass(frozen=True)
class _Measure:
    name: str
    function: str
    inputs: list[str]
    code: str


def _rules_source(graph: Graph) -> str:
    file = graph.file
    declared = [*file.state_names, *file.value_names]
    local = dict(zip(declared, unused_names(declared, _USED_IN_FORMULAS), strict=True))
    names = {name: ast.Name(x) for name, x in local.items()}
    values = [names[x] for x in file.value_names]
    calls: dict[str, Callable[..., ast.expr]] = {
        **{x: partial(_chain_call, x, [local[y] for y in file.state_names]) for x in CHAIN_CALLS},
        **{
            f"measure:{x}": partial(_call, f"_{x}_measure", ast.Name("chain"), *values)
            for x in file.measures
        },
    }
    write = Interpreter(_SYNTAX).value
    write_measure = Interpreter({**_SYNTAX, **calls, "number": _in_measure}, file.state_names).value

    def move(when: Any, rate: Any, targets: list[Any]) -> str:
        when, rate, *targets = (ast.unparse(write(x, names)) for x in (when, rate, *targets))
        return (
            f"Move(when={when}, rate={rate}, to=({', '.join(targets)}{',' * (len(targets) == 1)}))"
        )

    def measure(name: str) -> _Measure:
        found = file.measures[name]
        wanted = [x.name for x in found.quantity.arguments]
        own = unused_names(wanted, [*_USED_IN_FORMULAS, *local.values()])
        known = {**names, **dict(zip(found.arguments, map(ast.Name, own), strict=True))}
        code = ast.unparse(write_measure(floating_measure(file, name), known))
        inputs = [f"{x}: Any" for x in (*(x.id for x in values), *own)]
        return _Measure(name, f"_{name}_measure", inputs, code)

    ranges = zip(file.state_names, graph.ranges, strict=True)
    runs = " ".join(f"({first},\0{end})," for first, end in graph.runs())
    return render(
        "chain.py.jinja",
        file=file,
        chain="FiniteChain" if file.level is None else "UnboundedChain",
        ranges="{" + ", ".join(f"{python_string(x)}: {ends}" for x, ends in ranges) + "}",
        reached=[line.replace("\0", " ") for line in textwrap.wrap(runs, 92)],
        start=graph.start,
        transition_inputs=[f"{x}: Array" for x in local.values()],
        moves=[move(*rule) for rule in floating_rules(file)],
        measures=list(map(measure, file.measures)),
    )


def _call(function: str, *arguments: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function), list(arguments), [])


def _chain_call(method: str, state: list[str], *arguments: Any) -> ast.expr:
    def written(argument: Any) -> Any:
        if not isinstance(argument, StateFormula):
            return argument
        inputs = ast.arguments([], [ast.arg(x) for x in state], None, [], [], None, [])
        return ast.Lambda(inputs, argument(*map(ast.Name, state)))

    return _call(f"chain.{method}", *map(written, arguments))


def _number(value: Fraction) -> ast.expr:
    is_whole = value.denominator == 1 and abs(value) < _EXACT_INTEGERS
    size = ast.Constant(abs(int(value)) if is_whole else abs(float(value)))
    return ast.UnaryOp(ast.USub(), size) if value < 0 else size


def _in_measure(value: Fraction) -> ast.expr:
    """An integer keeps all its digits, since it may be a number of steps."""
    if value.denominator == 1 and abs(value) >= _EXACT_INTEGERS:
        return _call("as_rounded", ast.Constant(int(value)))
    return _number(value)


def _joined(operator: ast.operator, *operands: ast.expr) -> ast.expr:
    return reduce(lambda left, right: ast.BinOp(left, operator, right), operands)


def _compared(operator: ast.cmpop, left: ast.expr, right: ast.expr) -> ast.expr:
    if isinstance(left, ast.Constant) and left.value == getattr(right, "value", None):
        return ast.Constant(isinstance(operator, ast.Eq | ast.LtE | ast.GtE))
    return ast.Compare(left, [operator], [right])


_ARITHMETIC = {"+": ast.Add, "-": ast.Sub, "*": ast.Mult, "/": ast.Div, "**": ast.Pow}
_ORDERS = {"<": ast.Lt, "<=": ast.LtE, ">": ast.Gt, ">=": ast.GtE, "==": ast.Eq, "!=": ast.NotEq}
_SYNTAX: dict[str, Callable[..., ast.expr]] = {
    "number": _number,
    **{symbol: partial(_joined, kind()) for symbol, kind in _ARITHMETIC.items()},
    **{symbol: partial(_compared, kind()) for symbol, kind in _ORDERS.items()},
    "neg": lambda x: ast.UnaryOp(ast.USub(), x),
    "and": partial(_joined, ast.BitAnd()),
    "or": partial(_joined, ast.BitOr()),
    "not": partial(_call, "np.logical_not"),
    "indicator": partial(_joined, ast.Mult(), ast.Constant(1.0)),
    "min": lambda *values: reduce(partial(_call, "np.minimum"), values),
    "max": lambda *values: reduce(partial(_call, "np.maximum"), values),
    **{name: partial(_call, f"np.{name}") for name in ("abs", "sqrt", "exp", "log")},
    "net_rate": partial(_call, "net_rate"),
}
