"""The quantities of a model file: its own measures, and those that every model file has."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from pathlib import Path

from symqueue.derivations.core.description import Parameter, Quantity
from symqueue.derivations.core.errors import InputError, LimitError, shortened
from symqueue.derivations.core.kinds import Kind
from symqueue.derivations.process import size_limits as limits
from symqueue.derivations.process.rule_formulas import (
    COMPARISONS,
    ELEMENTARY_NAMES,
    QUERIES,
    Formula,
    Scope,
    averages_in,
    measure_called,
    read_formula,
)
from symqueue.readers.expressions import (
    Call,
    Name,
    Node,
    Number,
    Operation,
    names_in,
    parse,
    walk,
)

# What a checked tree may ask of the chain. Those in QUERIES end in a formula of the state.
CHAIN_CALLS = (
    *(name for name in QUERIES if "prob" not in name),
    *("states", "probabilities", "probabilities_at", "load", "pgf"),
)
_TRANSIENT = ("time_to", "reach_by", "mean_at", "mean_transform")


@dataclass(frozen=True)
class Measure:
    """The formula reads its arguments under the names in `arguments`."""

    quantity: Quantity
    arguments: tuple[str, ...]
    formula: Formula


def read_measures(
    texts: Mapping[str, object],
    scope: Scope,
    is_discrete: bool,
    level: str | None,
    is_signed: bool,
    path: Path,
) -> dict[str, Measure]:
    """`level` names the unbounded variable; `is_signed` says that a variable may be negative."""
    heads = [_head(key, scope, path) for key in texts]
    measures: dict[str, Measure] = {}
    depths: dict[str, int] = {}
    calls: dict[str, int] = {}
    averages: set[str] = set()
    for (name, arguments), text in zip(heads, texts.values(), strict=True):
        place = f"{path}, measure {name}"
        if name in measures:
            raise InputError(f"{path}: {name} is declared twice; rename one")
        declared = {*measures, *scope.names, *scope.state, *arguments}
        inner = replace(
            scope,
            names=[*scope.names, *arguments],
            barred={x: "a measure reads only earlier ones" for x, _ in heads if x not in declared},
            measures={x: len(measure.arguments) for x, measure in measures.items()},
            averages=averages,
        )
        formula = read_formula(text, place, inner)
        if averages_in(formula.tree, inner):
            averages.add(name)
        parts = list(walk(formula.tree))
        if level and any(isinstance(x, Call) and x.name in _TRANSIENT for x in parts):
            raise InputError(
                f"{place}: passage times and transient values need a finite chain; "
                f"give {level} a highest value"
            )
        used = [x for x in map(measure_called, parts) if x]
        depths[name] = _depth(formula.tree) // 10 + 1 + max((depths[x] for x in used), default=0)
        calls[name] = 1 + sum(calls[x] for x in used)
        if depths[name] > limits.MEASURE_DEPTH or calls[name] > limits.MEASURE_CALLS:
            raise LimitError(f"{place}: it is built on too many other measures")
        slots = tuple(
            Parameter(x, _argument_kind(x, parts, measures, is_discrete, is_signed))
            for x in arguments
        )
        quantity = Quantity(
            name, " ".join(formula.text.split()), _symbol(name, slots), slots, _kind(formula.tree)
        )
        measures[name] = Measure(quantity, arguments, formula)
    return measures


def built_in_measures(
    scope: Scope, is_discrete: bool, level: str | None, is_signed: bool, path: Path
) -> dict[str, Measure]:
    whole: Kind = "real" if is_signed else "natural"
    state = tuple(Parameter(name, whole) for name in scope.state)
    listed = ", ".join(f"#{i}" for i in range(1, len(state) + 1))
    after_first = ", ".join(f"#{i}" for i in range(2, len(state) + 2))
    declared = [*scope.names, *scope.state]
    time = Parameter(_unused("t", declared), _time_kind(is_discrete))
    s = Parameter(_unused("z" if is_discrete or level else "s", declared), "complex")

    def own(slot: Parameter) -> Name:
        return Name(f"argument:{slot.name}")

    def at_state(slots: tuple[Parameter, ...]) -> Node:
        equal = tuple(Operation("==", (Name(x.name), own(x))) for x in slots)
        return equal[0] if len(equal) == 1 else Operation("and", equal)

    def measure(
        name: str, summary: str, symbol: str, tree: Node, *slots: Parameter, rank: int = 0
    ) -> Measure:
        # A layout has places for nine arguments.
        layout = symbol if len(slots) <= 9 else _symbol(name, slots)
        quantity = Quantity(name, summary, layout, slots, _kind(tree), rank)
        formula = Formula(summary, tree, f"{path}, {name}")
        return Measure(quantity, tuple(own(x).name for x in slots), formula)

    here = Call("indicator", (at_state(state),))
    summary = "The stationary probability of one state."
    found = [measure("probability", summary, rf"\pi_{{{listed}}}", Call("mean", (here,)), *state)]
    if level:
        height = tuple(x for x in state if x.name == level)
        found += [
            measure(
                "load",
                f"The mean rate at which {level} rises over that at which it falls, when high.",
                r"\rho",
                Call("load", ()),
            ),
            measure(
                "pmf",
                f"The stationary probability of one value of {level}.",
                "p_{#1}",
                Call("mean", (Call("indicator", (at_state(height),)),)),
                *height,
            ),
            measure(
                "pgf", f"The generating function of {level}.", "P(#1)", Call("pgf", (own(s),)), s
            ),
        ]
    else:
        transform = "generating function" if is_discrete else "Laplace transform"
        found += [
            measure("states", "The reachable states, one a row.", "S", Call("states", ()), rank=2),
            measure(
                "probabilities",
                "The stationary probabilities, in the order of the states.",
                r"\pi",
                Call("probabilities", ()),
                rank=1,
            ),
            measure(
                "probabilities_at",
                "The probabilities at a time, from the initial state.",
                "p(#1)",
                Call("probabilities_at", (own(time),)),
                time,
                rank=1,
            ),
            measure(
                "probability_at",
                "The probability of one state at a time, from the initial state.",
                f"p_{{{after_first}}}(#1)",
                Call("mean_at", (own(time), here)),
                *(time, *state),
            ),
            measure(
                "probability_transform",
                f"The {transform} in time of the probability of one state.",
                rf"\hat{{p}}_{{{after_first}}}(#1)",
                Call("mean_transform", (own(s), here)),
                *(s, *state),
            ),
            measure(
                "passage_time",
                "The mean time from the initial state until one state is first reached.",
                f"T_{{{listed}}}",
                Call("time_to", (at_state(state),)),
                *state,
            ),
        ]
    return {x.quantity.name: x for x in found}


def _head(key: str, scope: Scope, path: Path) -> tuple[str, tuple[str, ...]]:
    try:
        head = parse(key)
    except InputError:
        head = None
    if isinstance(head, Name):
        return head.name, ()
    if not isinstance(head, Call) or head.keywords:
        raise InputError(
            f'{path}: {shortened(key)} cannot name a measure; write mean_wait or "tail(k)"'
        )
    names = tuple(x.name for x in head.arguments if isinstance(x, Name) and x.name.isidentifier())
    if len(set(names) - {*scope.names, *scope.state}) != len(head.arguments):
        raise InputError(f"{path}, measure {head.name}: give each argument a new name of its own")
    # Files of this format could have their own reach_by before it was a function.
    if head.name in {*QUERIES, *ELEMENTARY_NAMES} - {"reach_by"}:
        raise InputError(f"{path}: {head.name}(...) is a function already; choose another name")
    return head.name, names


def _argument_kind(
    name: str, parts: list[Node], earlier: Mapping[str, Measure], is_discrete: bool, is_signed: bool
) -> Kind:
    """The narrowest kind that any use of the argument calls for."""
    kinds: set[Kind] = set()
    for part in parts:
        if isinstance(part, Operation) and part.operator in COMPARISONS and name in names_in(part):
            kinds.add("real" if is_signed or any(map(_is_fractional, walk(part))) else "natural")
        elif isinstance(part, Call) and part.arguments[:1] == (Name(name),):
            by_call: dict[str, Kind] = {
                "mean_at": _time_kind(is_discrete),
                "reach_by": _time_kind(is_discrete),
                "mean_transform": "complex",
            }
            kinds.update([by_call[part.name]] if part.name in by_call else [])
        if isinstance(part, Call) and (called := measure_called(part)):
            slots = zip(earlier[called].quantity.arguments, part.arguments, strict=True)
            kinds.update(slot.kind for slot, given in slots if given == Name(name))
    narrowest_first: tuple[Kind, ...] = ("natural", "nonnegative", "real", "complex")
    return next((kind for kind in narrowest_first if kind in kinds), "real")


def _is_fractional(node: Node) -> bool:
    if isinstance(node, Number):
        return node.value.denominator != 1
    return isinstance(node, Operation) and node.operator == "/"


def _time_kind(is_discrete: bool) -> Kind:
    return "natural" if is_discrete else "nonnegative"


def _kind(tree: Node) -> Kind:
    match tree:
        case Call("mean" | "mean_at", (*_, Call("indicator"))):
            return "probability"
        case Call("probabilities" | "probabilities_at" | "reach_by"):
            return "probability"
        case Call("states"):
            return "natural"
    return "real"


def _symbol(name: str, arguments: Collection[Parameter]) -> str:
    plain = name if name.isascii() else name.encode("ascii", "xmlcharrefreplace").decode()
    word = plain.replace("&#", "U").replace(";", "").replace("_", r"\_")
    listed = ", ".join(f"#{i}" if i <= 9 else r"\cdot" for i in range(1, len(arguments) + 1))
    return rf"\textit{{{word}}}" + (f"({listed})" if arguments else "")


def _unused(name: str, declared: Collection[str]) -> str:
    return _unused(name + "_", declared) if name in declared else name


def _depth(node: Node) -> int:
    below = node.operands if isinstance(node, Operation) else getattr(node, "arguments", ())
    return 1 + max(map(_depth, below), default=0)
