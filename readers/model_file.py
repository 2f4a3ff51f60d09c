"""Reads a model file into its checked form. docs/model-files.md describes the format."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from symqueue.derivations.core.description import Description, Parameter
from symqueue.derivations.core.errors import InputError, LimitError, shortened, unknown_name
from symqueue.derivations.core.kinds import checked
from symqueue.derivations.process import size_limits as limits
from symqueue.derivations.process.measures import Measure, built_in_measures, read_measures
from symqueue.derivations.process.rule_formulas import (
    CONNECTIVES,
    Formula,
    Scope,
    joined,
    read_formula,
    where_not_zero,
)
from symqueue.readers.expressions import IDENTIFIER, Name, Node
from symqueue.readers.files import check_format, check_keys, read_toml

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


@dataclass(frozen=True)
class Variable:
    """The formulas read constants only. `high` is None for the unbounded variable."""

    name: str
    low: Formula
    high: Formula | None
    initial: Formula


@dataclass(frozen=True)
class Transition:
    """`applies` is `when`, less the states in which the rate is zero whatever the parameters.

    `rate` is a probability in discrete time. All of `sets` read the state before the move.
    """

    place: str
    when: Formula
    applies: Node
    rate: Formula
    sets: Mapping[str, Formula]

    @property
    def wording(self) -> str:
        change = ", ".join(f"{name} becomes {value.text}" for name, value in self.sets.items())
        when = "In any state" if self.when.text == "true" else f"When {self.when.text}"
        return " ".join(f"{when}, {change or 'nothing changes'}".split())


@dataclass(frozen=True, eq=False)
class ModelFile:
    """`description.parameters` lists the constants and then the parameters."""

    path: Path
    description: Description
    is_discrete: bool
    parameters: tuple[str, ...]
    constants: Mapping[str, int]
    variables: tuple[Variable, ...]
    transitions: tuple[Transition, ...]
    measures: Mapping[str, Measure]
    own_measures: tuple[str, ...]

    @property
    def value_names(self) -> tuple[str, ...]:
        return *self.constants, *self.parameters

    @property
    def state_names(self) -> tuple[str, ...]:
        return tuple(variable.name for variable in self.variables)

    @property
    def level(self) -> int | None:
        """The position of the unbounded variable."""
        return next((i for i, x in enumerate(self.variables) if x.high is None), None)

    def check_constants(self, values: Mapping[str, Any]) -> None:
        for name in self.constants:
            if getattr(values[name], "free_symbols", None):
                raise InputError(f"{self.path}: the constant {name} sets the states; give a number")

    def targets(self, move: Transition) -> list[Node]:
        """The value of every state variable after a move."""
        return [move.sets[x].tree if x in move.sets else Name(x) for x in self.state_names]


def read_model_file(path: Path) -> ModelFile:
    table = read_toml(path)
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
    variables = _variables(ranges, _table(table, "initial", str(path)), constants, parameters, path)
    scope = Scope([*ranges, *constants, *parameters], continuous=parameters)
    transitions = _transitions(table.get("transition"), scope, list(ranges), is_discrete, path)
    level = next((x.name for x in variables if x.high is None), None)
    is_signed = any("-" in x.low.text for x in variables)
    scope = Scope([*constants, *parameters], continuous=parameters, state=list(ranges))
    texts = _table(table, "measures", str(path))
    measures = read_measures(texts, scope, is_discrete, level, is_signed, path)
    _check_names([*parameters, *constants, *ranges, *measures], path)
    own = tuple(measures)
    for name, measure in built_in_measures(scope, is_discrete, level, is_signed, path).items():
        measures.setdefault(name, measure)
    name = _text(table, "name", path.stem, path)
    description = Description(
        _module_name(name),
        _text(table, "title", name, path),
        _rules(variables, transitions, is_discrete),
        (
            *(Parameter(x, "natural", "a constant", value) for x, value in constants.items()),
            *(Parameter(x, "rate", "a parameter") for x in parameters),
        ),
        tuple(measure.quantity for measure in measures.values()),
    )
    rules = variables, transitions
    return ModelFile(
        path, description, is_discrete, (*parameters,), constants, *rules, measures, own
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
        whole = (
            re.fullmatch(r"\s*([0-9]{1,30})(\.0*)?\s*", value) if isinstance(value, str) else None
        )
        if not (whole or isinstance(value, int)):
            raise InputError(
                f"{path}: the constant {shortened(name)} must be a whole number; "
                "list other numbers under parameters"
            )
        number = int(whole[1]) if whole else value
        constants[name] = checked("natural", number, f"{path}: the constant {shortened(name)}")
    return constants


def _variables(
    ranges: Mapping[str, Any],
    initial: Mapping[str, Any],
    constants: Mapping[str, int],
    parameters: list[str],
    path: Path,
) -> tuple[Variable, ...]:
    if not ranges:
        raise InputError(f'{path} has no state variable; add [state] with a line like n = "0..5"')
    for name in initial:
        if name not in ranges:
            raise unknown_name("state variable", name, ranges, f"{path}, [initial]")
    why = "ranges and initial values read only constants"
    scope = Scope(list(constants), dict.fromkeys([*parameters, *ranges], why))
    variables = []
    for name, text in ranges.items():
        place = f"{path}, range of {name}"
        ends = re.split(r"\.{2,3}|…", text) if isinstance(text, str) else []
        if len(ends) != 2 or ends[0].strip().lstrip("-−").lower() in _INFINITY:
            raise InputError(f'{place}: write it from a lowest value, as "0..N" or "0..inf"')
        low = read_formula(ends[0], place, scope)
        high = None if ends[1].strip().lower() in _INFINITY else read_formula(ends[1], place, scope)
        start = f"{path}, initial {name}"
        first = read_formula(initial[name], start, scope) if name in initial else low
        variables.append(Variable(name, low, high, first))
    unbounded = [variable.name for variable in variables if variable.high is None]
    if len(unbounded) > 1:
        raise InputError(
            f"{path}, [state]: {' and '.join(unbounded)} are unbounded, and only one variable "
            "may be; give the others a highest value"
        )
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
        applies = joined("and", [when.tree, where_not_zero(rate.tree, scope.continuous)])
        transitions.append(Transition(place, when, applies, rate, sets))
    return tuple(transitions)


def _rules(
    variables: tuple[Variable, ...], transitions: tuple[Transition, ...], is_discrete: bool
) -> str:
    ranges = (f"{x.name} = {x.low.text}..{x.high.text if x.high else 'inf'}" for x in variables)
    time, how = ("discrete", "with probability") if is_discrete else ("continuous", "at rate")
    sentences = [f"A chain in {time} time on {', '.join(ranges)}."]
    sentences += [f"{move.wording} {how} {move.rate.text}." for move in transitions]
    return " ".join(" ".join(sentences).split())
