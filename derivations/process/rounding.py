"""Rewrites formulas so that floating point decides what exact arithmetic would.

Arithmetic on the state becomes one quotient of integers, so 0.1 * n == 0.3 holds at n = 3. In a
rate, a sum with a subtraction becomes one call, which can see whether it has cancelled.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from fractions import Fraction
from functools import lru_cache, partial
from typing import Any

import numpy as np

from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.process.interpreting import FLOATING, Interpreter, Operations
from symqueue.derivations.process.rule_formulas import COMPARISONS
from symqueue.readers.expressions import Call, Name, Node, Number, Operation, evaluate, walk
from symqueue.readers.model_file import ModelFile

_ONE = Number(Fraction(1))
_INDICATOR = {"indicator": lambda holds: Fraction(bool(holds))}
_LARGEST_EXACT = 2**53
_NEARLY_EQUAL = 1e-12
_MOST_PARTS = 60  # a longer formula is left alone, since common denominators repeat its parts


@lru_cache(maxsize=8)
def floating_rules(file: ModelFile) -> list[tuple[Node, Node, list[Node]]]:
    """Where each transition applies, its rate, and the values that it gives the variables."""
    rewrite = partial(for_floats, whole=[*file.constants, *file.state_names])
    return [
        (
            rewrite(x.applies),
            rewrite(x.rate.tree, summing="net_rate"),
            [rewrite(y) for y in file.targets(x)],
        )
        for x in file.transitions
    ]


def floating_measure(file: ModelFile, name: str) -> Node:
    measure = file.measures[name]
    slots = zip(measure.arguments, measure.quantity.arguments, strict=True)
    whole = [*file.constants, *file.state_names, *(x for x, y in slots if y.kind == "natural")]
    return for_floats(measure.formula.tree, whole)


def check_rounding(tree: Node, integers: Mapping[str, Any], place: str) -> None:
    """Refuse a rule that floating point gets wrong. `integers` holds ints and arrays of them.

    That takes two large numbers that meet in a sum or a comparison. Where they do, the rule is
    evaluated again, exactly.
    """
    is_suspect = np.False_

    def watched(symbol: str, left: Any, right: Any) -> Any:
        nonlocal is_suspect
        if np.any(is_large := np.maximum(abs(left), abs(right)) >= _LARGEST_EXACT):
            slack = _NEARLY_EQUAL * abs(left) + _LARGEST_EXACT * (symbol in "+-")
            is_suspect = is_suspect | is_large & (abs(abs(left) - abs(right)) <= slack)
        return FLOATING[symbol](left, right)

    operations: Operations = {
        **FLOATING,
        **{x: partial(watched, x) for x in ("+", "-", *COMPARISONS)},
    }
    with np.errstate(all="ignore"):
        floats = {name: np.asarray(x, float) for name, x in integers.items()}
        value = Interpreter(operations).value(tree, floats)
    values, *columns = np.broadcast_arrays(value, *integers.values())
    for i in np.flatnonzero(is_suspect & (np.abs(values) < _LARGEST_EXACT)):
        names = {name: Fraction(x.item(i)) for name, x in zip(integers, columns, strict=True)}
        if evaluate(tree, names.__getitem__, _INDICATOR) != values.item(i):
            raise LimitError(
                f"{place}: it needs every digit of a number past 2^53; write it in smaller numbers"
            )


def for_floats(tree: Node, whole: Collection[str], summing: str | None = None) -> Node:
    """`whole` holds the names of whole numbers, and `summing` is the call for sums."""

    def is_whole(node: Node) -> bool:
        parts = list(walk(node))
        return len(parts) <= _MOST_PARTS and not any(
            (isinstance(x, Name) and x.name not in whole)
            or (isinstance(x, Call) and x.name not in ("min", "max", "abs", "indicator"))
            for x in parts
        )

    def rewritten(node: Node, summing: str | None) -> Node:
        match node:
            case Operation("+" | "-" | "*" | "/" | "**" | "neg") if is_whole(node):
                return _over(*quotient(node))
            case Operation(symbol, (left, right)) if symbol in COMPARISONS and is_whole(node):
                (a, b), (c, d) = quotient(left), quotient(right)
                if all(isinstance(x, Number) and x.value > 0 for x in (b, d)):
                    return Operation(symbol, (_times(a, d), _times(c, b)))
                summing = None
            case Operation(symbol) if symbol in COMPARISONS:
                summing = None
            case Operation("+" | "-") if summing:
                terms = list(signed_terms(node, True))
                if any(isinstance(x, Operation) and x.operator == "neg" for x in terms):
                    return Call(summing, tuple(rewritten(x, summing) for x in terms))
        if isinstance(node, Operation):
            return Operation(node.operator, tuple(rewritten(x, summing) for x in node.operands))
        if isinstance(node, Call):
            inner = None if node.name == "indicator" else summing
            return Call(node.name, tuple(rewritten(x, inner) for x in node.arguments))
        return node

    def signed_terms(node: Node, is_added: bool) -> Iterator[Node]:
        if isinstance(node, Operation) and node.operator in ("+", "-") and not is_whole(node):
            yield from signed_terms(node.operands[0], is_added)
            yield from signed_terms(node.operands[1], is_added == (node.operator == "+"))
        else:
            yield node if is_added else Operation("neg", (node,))

    def quotient(node: Node) -> tuple[Node, Node]:
        match node:
            case Number(value) if max(abs(value.numerator), value.denominator) < _LARGEST_EXACT:
                return Number(Fraction(value.numerator)), Number(Fraction(value.denominator))
            case Operation("neg", (inner,)):
                a, b = quotient(inner)
                return Operation("neg", (a,)), b
            case Operation("**", (base, exponent)):
                power = rewritten(exponent, None)
                if isinstance(power, Number) and power.value.denominator == 1:
                    a, b = quotient(base)
                    raised = Operation("**", (a, power))
                    return raised, b if b == _ONE else Operation("**", (b, power))
                return Operation("**", (rewritten(base, None), power)), _ONE
            case Operation("+" | "-" | "*" | "/" as symbol, (left, right)):
                return _combined(symbol, *quotient(left), *quotient(right))
            case Call("min" | "max" | "abs" as name, arguments):
                tops, bottoms = zip(*map(quotient, arguments), strict=True)
                sizes = [int(x.value) for x in bottoms if isinstance(x, Number) and x.value > 0]
                if len(sizes) == len(tops) and (common := math.lcm(*sizes)) < _LARGEST_EXACT:
                    factors = (Number(Fraction(common // x)) for x in sizes)
                    return Call(name, tuple(map(_times, tops, factors))), Number(Fraction(common))
                return Call(name, tuple(map(_over, tops, bottoms))), _ONE
        return rewritten(node, None), _ONE

    return rewritten(tree, summing)


def _combined(symbol: str, a: Node, b: Node, c: Node, d: Node) -> tuple[Node, Node]:
    """a/b and c/d joined by an operator."""
    if symbol == "*":
        return _times(a, c), _times(b, d)
    if symbol == "/":
        return _times(a, d), _times(b, c)
    if b == d:
        return Operation(symbol, (a, c)), b
    return Operation(symbol, (_times(a, d), _times(c, b))), _times(b, d)


def _over(top: Node, bottom: Node) -> Node:
    return top if bottom == _ONE else Operation("/", (top, bottom))


def _times(left: Node, right: Node) -> Node:
    if _ONE in (left, right):
        return right if left == _ONE else left
    if isinstance(left, Number) and isinstance(right, Number):
        product = left.value * right.value
        if abs(product) < _LARGEST_EXACT:
            return Number(product)
    return Operation("*", (left, right))
