"""The formulas of a model file: what each may read, and whether it is a number or a condition."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Literal

from symqueue.derivations.core.arithmetic import operate
from symqueue.derivations.core.errors import InputError, unknown_name
from symqueue.readers.expressions import Call, Name, Node, Number, Operation, parse, walk

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")
CONNECTIVES = ("and", "or", "not")
ELEMENTARY_NAMES = ("min", "max", "abs", "sqrt", "exp", "log")
# The functions of measures, as they are written. All arguments but t and s read the state.
QUERIES = {
    "mean": "mean(value)",
    "prob": "prob(condition)",
    "time_to": "time_to(condition)",
    "reach_by": "reach_by(t, condition) or reach_by(t, condition, condition until then)",
    "mean_at": "mean_at(t, value)",
    "prob_at": "prob_at(t, condition)",
    "mean_transform": "mean_transform(s, value)",
    "prob_transform": "prob_transform(s, condition)",
}
ALWAYS: Node = Operation("==", (Number(Fraction(0)),) * 2)
_NEVER: Node = Operation("!=", (Number(Fraction(0)),) * 2)
_LARGEST_NUMBER = 1e300
_NOT_RANDOM = (
    "is a mean or a probability, so one number and not a random variable; the probability that a "
    "condition c is met by time t is reach_by(t, c)"
)


class UnsupportedChainError(InputError):
    """The rules make a chain, but not of a class that can be solved. It can still be simulated."""


class MeasureError(InputError):
    """A fault of the measure that is being evaluated. Whoever knows its place adds that."""


@dataclass(frozen=True)
class Formula:
    """In `tree`, a condition used as a number is wrapped in a call of `indicator`, `prob(c)` has
    become `mean(indicator(c))`, and an earlier measure is a call of `measure:name`."""

    text: str
    tree: Node
    place: str


@dataclass(frozen=True)
class Scope:
    """What a formula may read. `barred` says why a declared name may not be read here."""

    names: Collection[str]
    barred: Mapping[str, str] = field(default_factory=dict)
    # Names that a comparison may not read, so that conditions depend on the state alone.
    continuous: Collection[str] = ()
    # For a measure: the state variables, and the earlier measures with their numbers of arguments.
    state: Collection[str] = ()
    measures: Mapping[str, int] = field(default_factory=dict)
    # Those of the measures that ask something of the chain.
    averages: Collection[str] = ()


def read_formula(
    value: object, place: str, scope: Scope, wanted: Literal["number", "condition"] = "number"
) -> Formula:
    if value is True and wanted == "condition":
        return Formula("true", ALWAYS, place)
    if isinstance(value, bool) or not isinstance(value, str | int):
        raise InputError(f'{place}: write a formula in quotes, such as "n + 1"')
    try:
        tree = parse(str(value))
        check = _condition if wanted == "condition" else _number
        return Formula(str(value).strip(), check(tree, scope), place)
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def measure_called(node: Node) -> str | None:
    is_measure = isinstance(node, Call) and node.name.startswith("measure:")
    return node.name.removeprefix("measure:") if is_measure and isinstance(node, Call) else None


def split_query(name: str, arguments: tuple[Node, ...]) -> tuple[tuple[Node, ...], ...]:
    """The time or transform variable, if there is one, and the formulas of the state."""
    count = int("," in QUERIES[name])
    return arguments[:count], arguments[count:]


def averages_in(tree: Node, scope: Scope) -> list[str]:
    """The names of the queries in a checked tree, and of the measures in it that hold any."""
    calls = (x for x in walk(tree) if isinstance(x, Call))
    return [
        measure_called(x) or x.name
        for x in calls
        if x.name in QUERIES or measure_called(x) in scope.averages
    ]


def where_not_zero(rate: Node, parameters: Collection[str]) -> Node:
    """A condition on the state that fails only where the rate is zero for all parameters."""
    reads = [part.name in parameters for part in walk(rate) if isinstance(part, Name)]
    if isinstance(rate, Number):
        return ALWAYS if rate.value else _NEVER
    match rate:
        case Operation("**", (base, Number(power))) if power > 0:
            return where_not_zero(base, parameters)
        case Operation("*", factors):
            return joined("and", [where_not_zero(x, parameters) for x in factors])
        case Operation("/" | "neg", (first, *_)) | Call("abs" | "sqrt", (first,)):
            return where_not_zero(first, parameters)
        case Call("indicator", (condition,)):
            return condition
        case _ if not any(reads):
            return Operation("!=", (rate, Number(Fraction(0))))
        case Call("min", terms):
            return joined("and", [where_not_zero(x, parameters) for x in terms])
        case Operation("+" | "-", terms) | Call("max", terms):
            return joined("or", [where_not_zero(x, parameters) for x in terms])
    return ALWAYS


def joined(connective: str, conditions: list[Node]) -> Node:
    parts = tuple(dict.fromkeys(x for x in conditions if x != ALWAYS))
    if not parts or (connective == "or" and ALWAYS in conditions):
        return ALWAYS
    return parts[0] if len(parts) == 1 else Operation(connective, parts)


def _condition(node: Node, scope: Scope) -> Node:
    match node:
        case Name("true" | "True" | "false" | "False" as word) if word not in scope.names:
            return ALWAYS if word.lower() == "true" else _NEVER
        case Operation(symbol, operands) if symbol in CONNECTIVES:
            return Operation(symbol, tuple(_condition(x, scope) for x in operands))
        case Operation(symbol, operands) if symbol in COMPARISONS:
            checked = tuple(_number(x, scope) for x in operands)
            for name in averages_in(Operation(symbol, checked), scope):
                raise _not_random(name, "in a condition")
            for part in (x for side in checked for x in walk(side)):
                read = part.name if isinstance(part, Name) else measure_called(part)
                if read in scope.continuous or read in scope.measures:
                    why = "a condition reads only state variables and constants"
                    raise InputError(f"{read} cannot be used here: {why}")
            return Operation(symbol, checked)
    _number(node, scope)
    raise InputError("a condition is needed here; write a comparison such as n > 0")


def _number(node: Node, scope: Scope) -> Node:
    match node:
        case Number(value):
            if value and not 1 / _LARGEST_NUMBER < abs(value) < _LARGEST_NUMBER:
                raise InputError("a number is outside the range from 1e-300 to 1e300; rescale it")
            return node
        case Name(name) | Call(name) if name in scope.barred and (
            isinstance(node, Name) or name in scope.measures
        ):
            raise InputError(f"{name} cannot be used here: {scope.barred[name]}")
        case Name(name) if name in scope.names:
            return node
        case Name(name) if name in scope.measures:
            return _call(Call(name, ()), scope)
        case Name(name) if name in scope.state:
            raise InputError(f"{name} varies with the state; put it inside mean(...) or prob(...)")
        case Name(name):
            raise unknown_name("name", name, [*scope.names, *scope.state, *scope.measures])
        case Operation(symbol, _) if symbol in COMPARISONS + CONNECTIVES:
            return Call("indicator", (_condition(node, scope),))
        case Operation(symbol, operands) if symbol != "[]":
            return _folded(symbol, tuple(_number(x, scope) for x in operands), scope)
        case Call():
            return _call(node, scope)
    raise InputError("lists and quoted text have no meaning in a model file's formulas")


def _folded(symbol: str, operands: tuple[Node, ...], scope: Scope) -> Node:
    """Arithmetic on plain numbers is done now, exactly, so that 1/0 is reported with its place."""
    values = [x.value for x in operands if isinstance(x, Number)]
    if len(values) < len(operands):
        return Operation(symbol, operands)
    if symbol == "**" and values[1].denominator != 1:
        if values[0] <= 0:
            raise InputError("a fractional power needs a positive base")
        return Call("exp", (Operation("*", (operands[1], Call("log", operands[:1]))),))
    return _number(Number(operate(symbol, *values)), scope)


def _call(node: Call, scope: Scope) -> Node:
    name, arguments = node.name, node.arguments
    if node.keywords:
        raise InputError(f"{name}(...) takes its arguments in order; write == to compare values")
    if name in QUERIES and scope.state and scope.measures.get(name) != len(arguments):
        return _query(node, scope)
    if name in ELEMENTARY_NAMES and (arguments or name not in scope.measures):
        if not (len(arguments) >= 2 if name in ("min", "max") else len(arguments) == 1):
            count = "two values or more" if name in ("min", "max") else "one value"
            raise InputError(f"{name}(...) takes {count}")
        return Call(name, tuple(_number(x, scope) for x in arguments))
    if name not in scope.measures:
        known = [*ELEMENTARY_NAMES, *(QUERIES if scope.state else ()), *scope.measures]
        raise unknown_name("function", name, known)
    if len(arguments) != scope.measures[name]:
        raise InputError(f"{name} takes {scope.measures[name]} arguments, not {len(arguments)}")
    return Call(f"measure:{name}", tuple(_number(x, _stateless(scope)) for x in arguments))


def _query(node: Call, scope: Scope) -> Node:
    name, written = node.name, QUERIES[node.name]
    leading, given = split_query(name, node.arguments)
    if len(given) not in ((1, 2) if name == "reach_by" else (1,)):
        raise InputError(f"write {written}")
    inner = replace(scope, names=[*scope.names, *scope.state])
    of_state = [(_condition if "condition" in written else _number)(x, inner) for x in given]
    numbers = [_number(x, _stateless(scope)) for x in leading]
    if any("time_to" in averages_in(x, scope) for x in numbers):
        raise _not_random("time_to", f"as the first argument of {name}")
    if averages := averages_in(of_state[0], scope):
        # Beside the state an average is a plain number, as in mean((n - mean(n))^2).
        if not _reads_state(of_state[0], scope):
            if not _is_linear(of_state[0], scope):
                raise _not_random(averages[0], f"in this way inside {name}(...)")
        elif "time_to" in averages:
            raise _not_random("time_to", f"beside the state inside {name}(...)")
    if name.startswith("prob"):
        of_state = [Call("indicator", (of_state[0],))]
    elif name == "reach_by":
        of_state = [*of_state, ALWAYS][:2]
    return Call(name.replace("prob", "mean"), (*numbers, *of_state))


def _not_random(name: str, use: str) -> InputError:
    # In a checked tree prob(...) has become mean(...), so the name may not be the one written.
    subject = "an average" if name in QUERIES and name.startswith("mean") else name
    return InputError(f"{subject} cannot be used {use}: it {_NOT_RANDOM}")


def _reads_state(node: Node, scope: Scope) -> bool:
    """Whether a state variable is read outside every query."""
    match node:
        case Name(name):
            return name in scope.state
        case Operation(name, parts) | Call(name, parts) if name not in QUERIES:
            return any(_reads_state(x, scope) for x in parts)
    return False


def _is_linear(node: Node, scope: Scope) -> bool:
    """Whether the mean would be the same if the averages were the random variables behind them."""
    match node:
        case Operation("+" | "-" | "neg", terms):
            return all(_is_linear(x, scope) for x in terms)
        case Operation("*" | "/", (left, right)) if not averages_in(right, scope):
            return _is_linear(left, scope)
        case Operation("*", (left, right)) if not averages_in(left, scope):
            return _is_linear(right, scope)
        case Call(name) if name in QUERIES or measure_called(node):
            return True
    return not averages_in(node, scope)


def _stateless(scope: Scope) -> Scope:
    return replace(scope, names=[name for name in scope.names if name not in scope.state])
