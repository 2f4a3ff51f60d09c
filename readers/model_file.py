"""Reads a model file into a Process. docs/model-files.md describes the format."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from typing import Any

import sympy

from symqueue.derivations.core.derivation import variable
from symqueue.derivations.core.errors import InputError, LimitError, shortened, unknown_name
from symqueue.derivations.core.kinds import checked
from symqueue.derivations.process import size_limits as limits
from symqueue.derivations.process.rules import Process, Transition, Variable, state_variable
from symqueue.readers.expressions import IDENTIFIER, Node, Operation, names_in, walk
from symqueue.readers.files import check_format, check_keys, read_toml
from symqueue.readers.model_formulas import CONNECTIVES, Formula, Scope, meaning, read_formula
from symqueue.readers.model_measures import read_measures

FORMAT = 1
_KEYS = (
    "format",
    "name",
    "title",
    "time",
    "parameters",
    "constants",
    "state",
    "initial",
    "transition",
    "measures",
)
_INFINITY = ("inf", "infinity", "∞")


def read_model_file(path: Path) -> Process:
    """The same file, unchanged, gives the same object, so that what was derived from it is kept."""
    table = read_toml(path)
    return _process(_Contents(path, repr(table), table))


@dataclass(frozen=True)
class _Contents:
    path: Path
    text: str
    table: dict[str, Any] = field(compare=False)


@lru_cache(maxsize=32)
def _process(contents: _Contents) -> Process:
    path, table = contents.path, contents.table
    check_format(table, FORMAT, path)
    check_keys(table, _KEYS, str(path))
    time = _text(table, "time", "continuous", path)
    if time not in ("continuous", "discrete"):
        raise unknown_name("time", time, ("continuous", "discrete"), str(path))
    is_discrete = time == "discrete"
    parameters = table.get("parameters", [])
    if not isinstance(parameters, list):
        raise InputError(f'{path}: write parameters as a list of names, such as ["lam", "mu"]')
    constants = _constants(_table(table, "constants", str(path)), path)
    ranges = _table(table, "state", str(path))
    _check_names([*parameters, *constants, *ranges], path)
    state = {x: state_variable(x) for x in ranges}
    sizes = {x: variable(x, "natural") for x in constants}
    values = {**sizes, **{x: variable(x, "nonnegative") for x in parameters}}
    why = "ranges and initial values read only constants"
    scope = Scope(sizes, dict.fromkeys([*parameters, *ranges], why))
    variables = _variables(ranges, _table(table, "initial", str(path)), scope, path)
    scope = Scope({**state, **values}, continuous=parameters)
    moves = _transitions(table.get("transition"), scope, list(ranges), is_discrete, path)
    is_signed = Process(variables, ()).is_signed
    scope = Scope(values, continuous=parameters, state=state)
    texts = _table(table, "measures", str(path))
    measures = read_measures(texts, scope, is_discrete, is_signed, path)
    _check_names([*values, *state, *(x.quantity.name for x in measures)], path)
    name = _text(table, "name", path.stem, path)
    listed = ", ".join(f"{x} = {'..'.join(_ends(text))}" for x, text in ranges.items())
    sentences = [f"A chain in {time} time on {listed}.", *(x.summary for x in moves)]
    return Process(
        variables,
        moves,
        tuple(values.values()),
        measures,
        is_discrete,
        defaults=constants,
        name=_module_name(name),
        title=_text(table, "title", name, path),
        summary=" ".join(" ".join(sentences).split()),
        source=str(path),
    )


def _text(table: Mapping[str, Any], key: str, default: str, path: Path) -> str:
    value = table.get(key, default)
    if not isinstance(value, str):
        raise InputError(f"{path}: write {key} as text in quotes")
    return " ".join(value.split())


def _table(table: Mapping[str, Any], key: str, place: str) -> dict[str, Any]:
    value = table.get(key, {})
    if not isinstance(value, dict):
        raise InputError(f"{place}: write {key} as a table, such as {key} = {{ name = value }}")
    if len(value) > limits.NAMES:
        raise LimitError(f"{place}: {key} has more than the limit of {limits.NAMES:,} entries")
    return value


def _module_name(name: str) -> str:
    """The name as it can safely be a file's and a module's."""
    words = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFKC", name))[:100].strip("_-")
    return words if IDENTIFIER.match(words) else f"model_{words}".rstrip("_")


def _check_names(names: list[Any], path: Path) -> None:
    if len(names) > limits.NAMES:
        raise LimitError(f"{path} declares more than the limit of {limits.NAMES:,} names")
    seen = set()
    for name in names:
        if not (isinstance(name, str) and IDENTIFIER.fullmatch(name) and name.isidentifier()):
            raise InputError(
                f"{path}: {shortened(str(name))} is not a name; "
                "start with a letter and use letters, digits and _"
            )
        if name in CONNECTIVES or name.lower() in (*_INFINITY, "nan"):
            raise InputError(f"{path}: {name!r} has a meaning of its own; choose another name")
        # Python reads names that differ only in typography as the same.
        plain = unicodedata.normalize("NFKC", name)
        if plain in seen:
            raise InputError(f"{path}: {name} is declared twice; rename one")
        seen.add(plain)


def _constants(table: Mapping[str, Any], path: Path) -> dict[str, int]:
    constants = {}
    for name, value in table.items():
        integer = (
            re.fullmatch(r"\s*([0-9]{1,30})(\.0*)?\s*", value) if isinstance(value, str) else None
        )
        if not (integer or isinstance(value, int)):
            raise InputError(
                f"{path}: the constant {shortened(name)} must be an integer; "
                "list other numbers under parameters"
            )
        number = int(integer[1]) if integer else value
        constants[name] = checked("natural", number, f"{path}: the constant {shortened(name)}")
    return constants


def _ends(text: Any) -> list[str]:
    ends = [x.strip() for x in re.split(r"\.{2,3}|…", text)] if isinstance(text, str) else []
    return ["inf" if x.lower() in _INFINITY else x for x in ends]


def _variables(
    ranges: Mapping[str, Any], initial: Mapping[str, Any], scope: Scope, path: Path
) -> tuple[Variable, ...]:
    if not ranges:
        raise InputError(f'{path} has no state variable; add [state] with a line like n = "0..5"')
    for name in initial:
        if name not in ranges:
            raise unknown_name("state variable", name, ranges, f"{path}, [initial]")
    variables = []
    for name, text in ranges.items():
        place = f"{path}, range of {name}"
        ends = _ends(text)
        if len(ends) != 2 or ends[0].lstrip("-−").lower() in _INFINITY:
            raise InputError(f'{place}: write it from a lowest value, as "0..N" or "0..inf"')
        low = read_formula(ends[0], place, scope).value
        high = sympy.oo if ends[1] == "inf" else read_formula(ends[1], place, scope).value
        start = f"{path}, initial {name}"
        first = read_formula(initial[name], start, scope).value if name in initial else low
        variables.append(Variable(state_variable(name), low, high, first))
    return tuple(variables)


def _transitions(
    tables: Any, scope: Scope, state: list[str], is_discrete: bool, path: Path
) -> tuple[Transition, ...]:
    if not (tables and isinstance(tables, list) and all(isinstance(x, dict) for x in tables)):
        raise InputError(f"{path} needs transitions, each under a line [[transition]]")
    if len(tables) > limits.NAMES:
        raise LimitError(f"{path} has more than the limit of {limits.NAMES:,} transitions")
    key, other = ("probability", "rate") if is_discrete else ("rate", "probability")
    why = "the states must not depend on a parameter; declare it under constants"
    of_state = Scope(scope.names, dict.fromkeys(scope.continuous, why))
    transitions = []
    for number, table in enumerate(tables, 1):
        place = f"{path}, transition {number}"
        if other in table:
            change = "remove" if is_discrete else "add"
            raise InputError(f'{place}: write {key} for {other}, or {change} time = "discrete"')
        check_keys(table, ("when", key, "set"), place)
        if key not in table:
            raise InputError(f'{place} has no {key}; add {key} = "..."')
        changes = _table(table, "set", place)
        if not changes and not is_discrete:
            raise InputError(f'{place} changes nothing; add set = {{ {state[0]} = "..." }}')
        for name in changes:
            if name not in state:
                raise unknown_name("state variable", name, state, f"{place}, set")
        when = read_formula(table.get("when", True), f"{place}, when", of_state, "condition")
        rate = read_formula(table[key], f"{place}, {key}", scope)
        sets = {x: read_formula(y, f"{place}, set {x}", of_state) for x, y in changes.items()}
        change = ", ".join(f"{name} becomes {value.text}" for name, value in sets.items())
        where = "In any state" if when.text == "true" else f"When {when.text}"
        how = "with probability" if is_discrete else "at rate"
        summary = " ".join(f"{where}, {change or 'nothing changes'} {how} {rate.text}.".split())
        after = {state_variable(name): x.value for name, x in sets.items()}
        applies = sympy.And(when.value, *_cancelled_zeros(rate, scope))
        transitions.append(Transition(rate.value, after, applies, summary=summary))
    return tuple(transitions)


def _cancelled_zeros(rate: Formula, scope: Scope) -> Iterator[Any]:
    """That the factors of a rate are not 0, where SymPy has cancelled one, as in n * (mu / n)."""

    def factors(node: Node) -> list[Node]:
        if isinstance(node, Operation) and node.operator in ("*", "/"):
            above = node.operands if node.operator == "*" else node.operands[:1]
            return [x for part in above for x in factors(part)]
        return [node]

    quotients = (x for x in walk(rate.tree) if isinstance(x, Operation) and x.operator == "/")
    read = {name for x in quotients for name in names_in(x.operands[1])}
    for factor in factors(rate.tree):
        names = set(names_in(factor))
        if names & read and names.isdisjoint(scope.continuous):
            yield sympy.Ne(meaning(factor, scope), 0)
