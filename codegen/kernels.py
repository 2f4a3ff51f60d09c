"""From derivations to the NumPy modules of `generated`: lower, rewrite, print."""

from __future__ import annotations

from dataclasses import dataclass

import sympy

from symqueue.codegen import passes
from symqueue.codegen.code_layout import docstring, statement
from symqueue.codegen.ir import Routine, Unit, lower
from symqueue.codegen.linking import with_imports
from symqueue.codegen.numpy_printer import NumpyPrinter
from symqueue.codegen.rendering import python_string, render
from symqueue.derivations.core.derivation import Input, Model
from symqueue.derivations.core.nodes import Primitive
from symqueue.derivations.distributions.families import FAMILY_NAMES, family_derivation
from symqueue.derivations.distributions.moment_fits import fit_derivation
from symqueue.derivations.distributions.queries import DistributionSymbol, Expect
from symqueue.derivations.distributions.specs import VIEWS
from symqueue.derivations.models.registry import source_of
from symqueue.derivations.primitives.lindley_type import Reflection
from symqueue.readers.files import SIGNATURE
from symqueue.runtime.distributions.distribution import Law


@dataclass(frozen=True)
class _Method:
    name: str
    summary: str
    arguments: list[str]
    returns: str
    body: list[str]

    @property
    def takes_only_sizes(self) -> bool:
        return all(argument.endswith(": int") for argument in self.arguments)


@dataclass(frozen=True)
class _Class:
    unit: Unit
    parameters: list[str]
    attributes: list[tuple[str, str]]
    methods: list[_Method]


def class_name(*words: str) -> str:
    return "".join(word.replace("-", "_").title().replace("_", "") for word in words)


def module_name(model: Model) -> str:
    return model.description.name.replace("-", "_")


def heading(summary: str, source: str) -> str:
    return docstring(f"{SIGNATURE} from {source}; do not edit.\n\n{summary}", 0)


def model_module(model: Model) -> str:
    description = model.description
    quantities = [quantity.name for quantity in description.quantities]
    laws = {parameter.name for parameter in description.parameters if parameter.kind == "law"}
    classes = []
    for case in model.cases:
        families = {name: VIEWS[view] for name, view in case.views.items()}
        name = class_name(description.name, case.name)
        unit = lower(model.derivation(case), name, quantities, families=families)
        if unit.routines:
            classes.append(_printed(passes.rewrite(unit), laws))
    interface = class_name(description.name, "quantities")
    body = render("model.py.jinja", classes=classes, description=description, interface=interface)
    source = source_of(description.name)
    return with_imports(heading(f"{description.title}. {description.rules}", source), body)


def distributions_module() -> str:
    laws = {}
    for family in FAMILY_NAMES:
        derivation = family_derivation(family)
        steps = dict(derivation.definitions)
        for name in ("tail_lst", "count", "count_tail"):
            if isinstance(steps[name].value, Expect):
                del steps[name]  # the runtime has better rules for these means than its usual one
        unit = lower(derivation, class_name(family, "law"), steps, takes_tables=True)
        laws[family] = _printed(passes.rewrite(unit), set())
    fit = lower(fit_derivation(), "Fit", fit_derivation().definitions)
    body = render(
        "laws.py.jinja",
        laws=laws,
        fit=_printed(passes.rewrite(fit), set()),
        attributes=list(Law.__annotations__),
    )
    return with_imports(heading("Distributions of times.", "derivations/distributions"), body)


def _printed(unit: Unit, laws: set[str]) -> _Class:
    types = {given.parameter: "Law" for given in unit.inputs if given.parameter in laws}
    for given in unit.inputs:
        if given.part == "value" or given.parameter not in types:
            types[given.parameter] = _type_of(given.symbol) if given.part == "value" else "Array"
    printer = NumpyPrinter({given.symbol: f"self.{given.name}" for given in unit.inputs})
    return _Class(
        unit,
        [f"{name}: {kind}" for name, kind in types.items()],
        [(given.name, _taken(given)) for given in unit.inputs],
        [_method(routine, printer) for routine in unit.routines],
    )


def _taken(given: Input) -> str:
    suffix = {"value": "", "size": ".shape[-1]"}.get(given.part, f".{given.part}")
    return given.parameter + suffix


def _type_of(value: sympy.Basic, is_spread: bool = False) -> str:
    if isinstance(value, DistributionSymbol):
        return "Law"
    if isinstance(value, Reflection):
        return "LatticeSolver"
    if value.is_Matrix:
        return "Array"
    if value.is_integer:
        return "Index" if is_spread else "int"
    return "Scalar"


def _method(routine: Routine, outer: NumpyPrinter) -> _Method:
    sizes = {
        size: f"{matrix.name}.shape[{axis}]"
        for matrix in routine.arguments
        if matrix.is_Matrix
        for axis, size in zip((-2, -1), matrix.shape, strict=True)
        if size.is_Symbol and size not in outer.names
    }
    printer = outer.within(routine.arguments, sizes)
    body = []
    for condition in routine.conditions:
        parts = [printer.doprint(condition.holds), python_string(condition.message)]
        parts += [printer.doprint(condition.shown)] * ("{}" in condition.message)
        parts += ["is_overload=True"] * condition.is_overload
        body.append(statement("", f"require({', '.join(parts)})", 2))
    body += [
        statement(f"{x.name} = ", printer.doprint(value), 2) for x, value in routine.assignments
    ]
    body.append(statement("return ", printer.doprint(routine.result), 2))
    arguments = [f"{x.name}: {_type_of(x, x in routine.spread)}" for x in routine.arguments]
    varies = isinstance(routine.result, Primitive) or not all(
        x.is_integer for x in routine.arguments
    )
    returns = _type_of(routine.result, is_spread=bool(routine.spread) or varies)
    return _Method(routine.name, routine.summary, arguments, returns, body)
