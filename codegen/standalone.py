"""A built-in model, with some parameters fixed, as one module that needs only NumPy and SciPy."""

from __future__ import annotations

import keyword
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy

from symqueue.codegen.closed_forms import closed_form, target_libraries
from symqueue.codegen.kernels import heading, laws_module, model_module
from symqueue.codegen.linking import bundle
from symqueue.codegen.numpy_printer import NumpyPrinter
from symqueue.codegen.rendering import python_string, render
from symqueue.derivations.algebra.work import work_limit
from symqueue.derivations.derivation import Model
from symqueue.derivations.inputs.arithmetic import to_sympy
from symqueue.derivations.inputs.errors import InputError
from symqueue.derivations.inputs.expressions import IDENTIFIER
from symqueue.derivations.inputs.kinds import ENTRIES, SYMBOL_ASSUMPTIONS, WHOLE, Kind, as_text
from symqueue.derivations.inputs.laws import FAMILIES, VIEWS, LawSpec
from symqueue.derivations.instance import Instance

_LARGEST_SIZE = 16
_CLOSED_FORM_WORK = 3_000_000
_INEQUALITIES = (sympy.Lt, sympy.Le, sympy.Gt, sympy.Ge)


@dataclass(frozen=True)
class Keyword:
    """A symbol that the module's functions take. Inside the module it is `local`."""

    name: str
    local: str
    kind: Kind


def standalone_module(model: Model, values: Mapping[str, Any], target: str) -> str:
    description = model.description
    writer = _ValueWriter()
    parameters, filled = {}, {}
    for parameter in description.parameters:
        if parameter.name in values:
            value = values[parameter.name]
        elif parameter.kind in SYMBOL_ASSUMPTIONS:
            value = sympy.Symbol(parameter.name, **SYMBOL_ASSUMPTIONS[parameter.kind])
        else:
            raise InputError(
                f"a module needs the form of {parameter.name}; give {parameter.name}=..., with symbols for what should vary"
            )
        filled[parameter.name] = value
        parameters[parameter.name] = writer.value(parameter.kind, value, parameter.name)
    keywords = list(writer.keywords.values())
    body = render(
        "standalone.py.jinja",
        description=description,
        parameters=parameters,
        checks=writer.checks,
        keywords=keywords,
        closed_forms=_closed_forms(model, filled, writer, target),
        target=target,
        reserved=[x.name for x in writer.keywords if keyword.iskeyword(x.name)],
    )
    given = ", ".join(f"{name}={as_text(value)}" for name, value in values.items())
    summary = f"{description.title}, with {given or 'no parameter fixed'}. {description.rules}"
    return bundle(
        heading(summary, f"the {description.name} model"),
        body,
        [laws_module(), model_module(model), *target_libraries(target)],
    )


def _closed_forms(
    model: Model, values: Mapping[str, Any], writer: _ValueWriter, target: str
) -> dict[str, str]:
    """The source of a fast function for each quantity that is a small rational function."""
    laws = [value for value in values.values() if isinstance(value, LawSpec)]
    sizes = [x for value in values.values() for x in _sizes(value)]
    is_rational = all(law.family in (*VIEWS["phase_type"], "fit", "det") for law in laws)
    if not (is_rational and writer.keywords and all(size <= _LARGEST_SIZE for size in sizes)):
        return {}
    sources = {}
    with suppress(InputError):
        instance = Instance(model, values)
        for quantity in model.description.quantities:
            if quantity.arguments or quantity.rank or quantity.kind in WHOLE:
                continue
            with suppress(InputError), work_limit(_CLOSED_FORM_WORK):
                derived = instance.derive(quantity.name)
                expression, conditions = derived.value, derived.assumed
                if derived.where or not all(isinstance(x, _INEQUALITIES) for x in conditions):
                    continue
                positive = [*writer.positive, *(x.gts - x.lts for x in conditions)]
                name, symbols = f"_{quantity.name}", list(writer.keywords)
                is_probability = quantity.kind == "probability"
                if source := closed_form(
                    name, expression, symbols, target, positive, is_probability
                ):
                    sources[quantity.name] = source
    return sources


def _sizes(value: Any) -> list[float]:
    """The whole numbers and list lengths in a value; a symbolic one counts as too large."""
    if isinstance(value, LawSpec):
        return [size for argument in value.arguments for size in _sizes(argument)]
    if isinstance(value, tuple):
        return [len(value)]
    if getattr(value, "is_Symbol", False) and value.is_integer:
        return [math.inf]
    return [value] if isinstance(value, int) else []


class _ValueWriter:
    """Writes checked values as the source of what `Solver` takes, noting the symbols in them."""

    def __init__(self) -> None:
        self.keywords: dict[sympy.Symbol, Keyword] = {}
        self.checks: list[str] = []
        self.positive: list[sympy.Expr] = []  # where all these are, the values are valid

    def value(self, kind: Kind, value: Any, name: str) -> str:
        if isinstance(value, LawSpec):
            return self._law(value, name)
        if isinstance(value, tuple):
            items = [self.value(ENTRIES.get(kind, "real"), x, name) for x in value]
            return f"({', '.join(items)}{',' * (len(items) == 1)})"
        expression = to_sympy(value)
        if expression.is_number:
            return str(int(expression)) if kind in WHOLE else repr(float(expression))
        if kind != "real":
            self.positive += [expression, *[1 - expression] * (kind == "probability")]
        for symbol in sorted(expression.free_symbols - self.keywords.keys(), key=str):
            self._add_keyword(symbol, kind if symbol == expression else "real")
        code = NumpyPrinter({symbol: x.local for symbol, x in self.keywords.items()}).doprint(
            expression
        )
        if expression.is_Symbol and self.keywords[expression].kind == kind:
            return code
        return f'as_kind("{kind}", {code}, {python_string(f"{expression} in {name}")})'

    def _add_keyword(self, symbol: sympy.Symbol, kind: Kind) -> None:
        name = symbol.name + "_" * keyword.iskeyword(symbol.name)
        if not (IDENTIFIER.fullmatch(name) and name.isidentifier()):
            raise InputError(f"{name!r} cannot name a Python argument; use letters and digits")
        if any(name == taken.name for taken in self.keywords.values()):
            raise InputError(f"two symbols would both be the argument {name}; rename one")
        self.keywords[symbol] = Keyword(name, f"p{len(self.keywords)}", kind)

    def _law(self, law: LawSpec, name: str) -> str:
        if law.family == "data":
            values, counts = np.unique(law.arguments[0].values, return_counts=True)
            arrays = f"np.array({values.tolist()}), np.array({counts.tolist()})/{counts.sum()}"
            return f"LawValue(partial(SampleLaw, {arrays}), {{}})"
        if law.family not in FAMILIES:
            raise InputError(f"{law} cannot be written into a module; name a law such as exp(rate)")
        kinds = FAMILIES[law.family]
        inputs = {
            part: self.value(kinds.get(part, "real"), x, name) for part, x in law.inputs().items()
        }
        for kind, derived in _further_conditions(law):
            if to_sympy(derived).free_symbols:
                self.checks.append(self.value(kind, derived, name))
        if law.family == "fit":
            return f"fit_value({', '.join(inputs.values())})"
        listed = ", ".join(f'"{part}": {code}' for part, code in inputs.items())
        return f"LawValue({law.family.title().replace('_', '')}Law, {{{listed}}})"


def _further_conditions(law: LawSpec) -> list[tuple[Kind, Any]]:
    if law.family == "uniform":
        return [("positive", to_sympy(law.arguments[1]) - to_sympy(law.arguments[0]))]
    if law.family != "ph":
        return []
    rates = [x for i, row in enumerate(law.arguments[1]) for j, x in enumerate(row) if i != j]
    return [("nonnegative", rate) for rate in (*rates, *law.inputs()["ending"])]
