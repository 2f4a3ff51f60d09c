"""A model's section of the report: its rules, derivation, results and figures."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from symqueue._built_in import BuiltIn
from symqueue._model import Model
from symqueue._report.document import Block, Facts, Formula, Paragraph, Section
from symqueue._report.figures import picture
from symqueue._report.line_breaking import maths
from symqueue.derivations.core.description import Quantity
from symqueue.derivations.core.errors import InputError, OverloadError
from symqueue.derivations.core.kinds import as_text, leaves
from symqueue.derivations.core.lemmas import LEMMAS
from symqueue.derivations.models.registry import find_model
from symqueue.derivations.printing.listing import listed_steps
from symqueue.derivations.printing.math_printer import filled, latex_name, to_latex
from symqueue.derivations.printing.printed_results import Step

_LONGEST_FORMULA = 12_000  # characters of LaTeX: about two pages
_MOST_PANELS = 6
_SIGNIFICANT_DIGITS = 6


def chapter(cases: Sequence[Model], figures: Sequence[Block], key: str) -> Section:
    """`cases` are one model at several parameters. `key` tells its figure's file from others'."""
    description = cases[0].description
    rules = [Paragraph(text) for text in (description.rules, description.source) if text]
    parameters = Facts([(x.name, x.summary) for x in description.parameters if x.summary])
    results = [block for model in cases for block in _results(model)]
    figures = figures or list(_own_figure(cases[-1], key))
    parts = [
        *_derivation(cases[0]),
        Section("Results", results),
        *([Section("Figures", figures)] if figures else []),
    ]
    title = ": ".join(dict.fromkeys(filter(None, (description.name, description.title))))
    return Section(title, [*rules, *([parameters] if parameters.items else []), *parts])


def _formula(why: str, latex: str) -> Block:
    if len(latex) > _LONGEST_FORMULA:
        return Paragraph(f"{why} It is too long for a page; symqueue derive prints it.".strip())
    return Formula(why, maths(latex))


def _derivation(model: Model) -> Iterator[Section]:
    cases: dict[str, list[Step]] = {}
    if isinstance(model, BuiltIn):
        derived = find_model(model.description.name)
        cases = {
            f"Derivation: {x.summary}": listed_steps(derived.derivation(x)) for x in derived.cases
        }
    else:
        for quantity in _plain_numbers(model):
            with suppress(InputError):  # its line among the results gives the reason
                cases.setdefault("Derivation", []).extend(model.steps(quantity.name))
    shown: set[str] = set()
    for position, (title, steps) in enumerate(cases.items()):
        blocks = list(_new_steps(steps, shown))
        if position and sum(isinstance(x, Formula) for x in blocks) < len(steps):
            blocks.insert(0, Paragraph("Steps that are as in an earlier case are not repeated."))
        yield Section(title, blocks, is_folded=True)


def _new_steps(steps: Iterable[Step], shown: set[str]) -> Iterator[Block]:
    for step in steps:
        if (equation := step.equation()) in shown or _only_names(step):
            continue
        if step.lemma and step.lemma not in shown:
            yield Paragraph(LEMMAS[step.lemma], f"Lemma ({step.lemma}).")
        shown.update((equation, step.lemma or ""))
        yield _formula(
            step.why + (f" (By the lemma {step.lemma}.)" if step.lemma else ""), equation
        )


def _only_names(step: Step) -> bool:
    """Whether it would read E[W] = E[W], as where a solver answers the question itself."""
    return len({re.sub(r"\\left|\\right|[{}\s]", "", side) for side in step.latex()}) == 1


def _plain_numbers(model: Model) -> list[Quantity]:
    return [x for x in model.description.quantities if not x.arguments and x.rank == 0]


def _is_numeric(model: Model) -> bool:
    parts = (getattr(value, "arguments", value) for value in model.values.values())
    has_symbols = any(getattr(leaf, "free_symbols", ()) for x in parts for leaf in leaves(x))
    is_open = any(getattr(value, "family", "") == "general" for value in model.values.values())
    return len(model.values) == len(model.description.parameters) and not (has_symbols or is_open)


def _results(model: Model) -> Iterator[Block]:
    given = ", ".join(f"{name} = {as_text(value)}" for name, value in model.values.items())
    if _is_numeric(model):
        yield Paragraph(given, "Values:")
        yield Facts([(x.name, _value(model, x)) for x in _plain_numbers(model)])
        return
    yield Paragraph(given or "every parameter is a symbol", "Closed forms:")
    assumed: dict[str, None] = {}
    where: set[str] = set()
    for quantity in _plain_numbers(model):
        try:
            derived = model.derive(quantity.name)
        except InputError as error:
            yield Paragraph(f"{quantity.name} is left out: {error}.")
            continue
        left = filled(quantity.symbol, []) or latex_name(quantity.name)
        why = ": ".join(filter(None, (quantity.name, quantity.summary)))
        yield _formula(why, f"{left} = {derived.latex()}")
        yield from _new_steps(derived.where, where)
        assumed |= dict.fromkeys(to_latex(x, derived.notation) for x in derived.assumed)
    if assumed:
        yield _formula("These hold where", r", \quad ".join(assumed))


def _value(model: Model, quantity: Quantity) -> str:
    try:
        number = np.asarray(model.evaluate(quantity.name))
    except OverloadError:
        raise
    except InputError as error:
        return f"left out: {error}"
    text = ", ".join(f"{x:.{_SIGNIFICANT_DIGITS}g}" for x in number.ravel())
    return f"{text}. {quantity.summary}" if quantity.summary else text


def _own_figure(model: Model, key: str) -> Iterator[Block]:
    """For a model that no bundled paper illustrates: its wait, or else its measures."""
    has_wait = any(x.name == "wait_quantile" for x in model.description.quantities)
    draw: Callable[[Model, str], Iterator[Block]] = _wait_figure if has_wait else _measures_figure
    try:
        yield from draw(model, key)
    except InputError as error:
        yield Paragraph(f"There is no figure: {error}.")


def _wait_figure(model: Model, key: str) -> Iterator[Block]:
    if _is_numeric(model) and np.ndim(longest := model.wait_quantile(0.999)) == 0:
        x = np.linspace(0, longest or 1, 201)
        caption = "The distribution of the wait, at the last values above."
        yield picture(key, caption, (x, {"": model.wait_cdf(x)}, "x", "P[W ≤ x]"))


def _measures_figure(model: Model, key: str) -> Iterator[Block]:
    rates = [x.name for x in model.description.parameters if x.kind in ("rate", "positive")]
    if not rates or isinstance(model, BuiltIn):
        return
    held: dict[str, Any] = {**dict.fromkeys(rates, 1), **model.values}
    swept, *others = rates
    x = np.linspace(0.02, 2, 100) * float(held[swept])
    along = model._with({**held, swept: x})
    plots = [
        (x, {"": along._evaluate((quantity, ()), masked=True)}, swept, quantity.name)
        for quantity in _plain_numbers(model)[:_MOST_PANELS]
    ]
    at = ", ".join(f"{name} = {as_text(held[name])}" for name in others)
    if plots:
        yield picture(key, f"Measures against {swept}{at and f', at {at}'}.", *plots)
