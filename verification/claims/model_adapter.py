"""The one adapter between claims and models: built in, the moment fits, or read from a file."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, lru_cache, partial
from pathlib import Path
from typing import Any

import sympy

from symqueue.derivations.core.derivation import Case, Derivation, Model, variable
from symqueue.derivations.core.description import Description, Parameter
from symqueue.derivations.core.errors import InputError, unknown_name
from symqueue.derivations.core.instance import Instance
from symqueue.derivations.core.nodes import NoClosedForm, reference
from symqueue.derivations.core.solution import Solution
from symqueue.derivations.distributions.answers import exact_value, family_derivation
from symqueue.derivations.distributions.specs import VIEWS, DistributionSpec
from symqueue.derivations.models.registry import find_model, model_names
from symqueue.readers.model_file import read_model_file
from symqueue.verification.statements.sources import (
    AnyOfFamily,
    Law,
    Scope,
    Source,
    Steps,
    as_key,
    specialised,
    unknowns_of,
)


@dataclass(frozen=True, eq=False)
class Kind:
    """A model before it has values. `model` is None for a model file, which has no cases."""

    description: Description
    solve: Callable[[Mapping[str, Any]], Solution]
    model: Model | None = None

    def names(self) -> list[str]:
        """All that a claim may name in it."""
        found = [x.name for x in self.description.parameters]
        found += [x.name for x in self.description.quantities]
        for case in self.model.cases if self.model else ():
            assert self.model is not None
            derivation = self.model.derivation(case)
            own = [*derivation.definitions, *(given.name for given in derivation.inputs)]
            found += [*own, *(f"{case.name}.{name}" for name in own)]
        return list(dict.fromkeys(found))

    def widest_family(self, parameter: str) -> str:
        """The family that stands for all the laws that the model takes for a parameter."""
        views = (
            {case.views.get(parameter, "any") for case in self.model.cases} if self.model else {}
        )
        return "general" if "any" in views else "ph"


class _Fits(Model):
    def derivation(self, case: Case) -> Derivation:
        return family_derivation("fit")


_FIT = _Fits(
    Description("fit", "", "", (Parameter("mean", "positive"), Parameter("scv", "positive")), ()),
    (Case("moments", "", lambda _: None),),
)


@cache
def find_kind(name: str, folder: Path) -> Kind:
    if name == "fit" or name in model_names():
        model = _FIT if name == "fit" else find_model(name)
        return Kind(model.description, partial(Instance, model), model)
    if not any(mark in name for mark in "./\\"):
        raise unknown_name("model", name, [*model_names(), "fit"])
    from symqueue.derivations.solvers.chain_solution import ChainSolution

    file = read_model_file(folder / name)
    return Kind(file.description, partial(ChainSolution, file))


class Bound:
    """A model whose parameters have values, any of which may hold unknowns."""

    def __init__(self, registry: dict[str, Source], kind: Kind, values: Mapping[str, Any]) -> None:
        self.kind, self.values = kind, values
        self.unknowns = set().union(*map(unknowns_of, values.values()))
        self.laws = {
            name: Law(registry, value)
            for name, value in values.items()
            if isinstance(value, DistributionSpec | AnyOfFamily)
        }
        self._cases: dict[str, _CaseSteps] = {}
        for case in kind.model.cases if kind.model else ():
            if all(self.laws[x].value.family in VIEWS[view] for x, view in case.views.items()):
                assert kind.model is not None
                self._cases[case.name] = _CaseSteps(registry, self, case, kind.model)
        self._quantities = None if kind.model else _Quantities(registry, self)

    def look_up(self, name: str, arguments: Sequence[Any]) -> Any:
        """A parameter, an input or a step, from the first case that the laws allow."""
        if name in self.values and not arguments:
            return self.part(name, "value")
        if self._quantities:
            return self._quantities.refer(name, *arguments)
        case, _, step = name.rpartition(".")
        for steps in (x for x in self._cases.values() if case in ("", x.case.name)):
            if step in steps.derivation.definitions:
                return steps.refer(step, *arguments)
            for given in steps.derivation.inputs:
                if given.name == step and not arguments:
                    return self.part(given.parameter, given.part)
        laws = ", ".join(f"{x} = {law.value}" for x, law in self.laws.items())
        raise InputError(f"{name} is not derived for {laws}; give laws for which it is")

    def part(self, parameter: str, part: str) -> Any:
        value = self.values[parameter]
        if parameter in self.laws:
            if part == "value":
                raise InputError(
                    f"{parameter} is a law; ask it something, as in {parameter}.lst(s)"
                )
            return self.laws[parameter].ask(part)
        if isinstance(value, sympy.MatrixExpr):
            return value.cols if part == "size" else value
        return exact_value(value, part)

    def solution(self, scope: Scope) -> Any:
        values = {name: specialised(value, scope) for name, value in self.values.items()}
        checked = self.kind.description.check(values)
        return _solution(self.kind, tuple((name, as_key(x)) for name, x in checked.items()))


@lru_cache(maxsize=256)
def _solution(kind: Kind, values: tuple[tuple[str, Any], ...]) -> Solution:
    laws = {x.name for x in kind.description.parameters if x.kind == "law"}
    return kind.solve(
        {name: DistributionSpec(x[0], *x[1]) if name in laws else x for name, x in values}
    )


class _CaseSteps(Steps):
    def __init__(self, registry: dict[str, Source], bound: Bound, case: Case, model: Model) -> None:
        super().__init__(registry, bound.unknowns, model.derivation(case))
        self.bound, self.case = bound, case

    def input_value(self, parameter: str, part: str) -> Any:
        return self.bound.part(parameter, part)

    def law(self, parameter: str) -> Law:
        return self.bound.laws[parameter]

    def value(self, name: str, arguments: Sequence[Any], scope: Scope, digits: int | None) -> Any:
        return self.bound.solution(scope).case_evaluator(self.case, digits).value(name, *arguments)


class _Quantities(Source):
    """The quantities of a model file, which have closed forms but no steps."""

    def __init__(self, registry: dict[str, Source], bound: Bound) -> None:
        super().__init__(registry, bound.unknowns)
        self.bound = bound
        # Faulty rules are bad input, and not a claim that has no value.
        with suppress(NoClosedForm):
            bound.solution({}).check()

    def refer(self, name: str, *arguments: Any) -> sympy.Expr:
        quantity = self.bound.kind.description.quantity(name)
        if len(arguments) != len(quantity.arguments):
            raise InputError(f"write {quantity.signature}")
        shaped = self.bound.solution({}).exact(name, *arguments) if quantity.rank else sympy.S.Half
        return reference(self.owner, name, shaped, *arguments, *self.unknowns)

    def domain(self, name: str) -> Sequence[sympy.Basic]:
        arguments = self.bound.kind.description.quantity(name).arguments
        return [variable(argument.name, argument.kind) for argument in arguments]

    def formula(self, name: str, arguments: Sequence[Any], scope: Scope) -> sympy.Expr:
        raise NoClosedForm

    def value(self, name: str, arguments: Sequence[Any], scope: Scope, digits: int | None) -> Any:
        solution = self.bound.solution(scope)
        if digits and all(x.is_number for x in (*arguments, *scope.values())):
            return solution.at_precision(digits, name, *arguments)
        return solution.exact(name, *arguments)
