"""Small changes to a claim, and a look at their values that does not rest on any verdict."""

import itertools
import operator
import random
import re
from contextlib import suppress
from dataclasses import replace

import sympy

from symqueue.derivations.core.errors import InputError
from symqueue.derivations.core.nodes import NoClosedForm
from symqueue.verification.claims.bindings import cases
from symqueue.verification.claims.reading import Context
from symqueue.verification.judge.comparing import Comparer
from symqueue.verification.judge.points import candidates
from symqueue.verification.latex import FormulaError
from symqueue.verification.plain import NoValue, PlainEvaluator, numbers
from symqueue.verification.prover.closed_values import Valuer

_SCRIPT = r"(?:\{(?P<long>(?:[^{}]|\{[^{}]*\})*)\}|(?P<short>\\[A-Za-z]+|\w))"
_BINDER = r"\\(?:sum|prod|int)_(?:\{(?:[^{}]|\{[^{}]*\})*\}|\w)"
_LOWER_LIMIT = re.compile(r"\\(?:sum|prod|int)_" + _SCRIPT)
_POWER = re.compile(rf"(?P<binder>{_BINDER})?\^" + _SCRIPT)
_SIGN = re.compile(r"[+-]")

_FIRST_POINT = 60  # later than any that the judge is likely to have tried
_POINTS = 4
_DIGITS = 30
_WORK = 2_000_000
_ORDERS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}


def signs(text, start, end):
    for sign in _SIGN.finditer(text, start, end):
        yield text[: sign.start()] + ("-" if sign[0] == "+" else "+") + text[sign.end() :]


def exponents(text, start, end):
    for power in _POWER.finditer(text, start, end):
        is_label = "*" in power[0] or re.fullmatch(r"\([^()]*\)", power["long"] or "")
        if not power["binder"] and not is_label:
            yield _shifted(power, "+1")


def limits(text, start, end):
    for lower in _LOWER_LIMIT.finditer(text, start, end):
        yield _shifted(lower, "+1")
    for upper in _POWER.finditer(text, start, end):
        if upper["binder"] and r"\infty" not in upper[0]:
            yield _shifted(upper, "-1")


def _shifted(script, shift):
    group = "short" if script["short"] else "long"
    body = script[group]
    new = f"{{{body}{shift}}}" if group == "short" else body + shift
    return script.string[: script.start(group)] + new + script.string[script.end(group) :]


class Subject:
    """A claim that holds, as read in each of its stated and listed cases."""

    def __init__(self, claim):
        self.claim = claim
        setting = claim.setting
        tables = [*setting.check, *setting.grid] or [{}]
        listed = [case for table in tables for case in cases(setting, table)]
        self._texts = [texts for texts, _ in listed]
        self.context = Context(setting, next(cases(setting, {}))[0])
        self.reading = self.context.read(claim.latex)

    def mutant(self, change):
        """One readable result of this kind of change, chosen by the claim's id; or None."""
        spans = {span for link in self.reading.links for span in link.spans}
        text = self.reading.formula.text
        found = sorted({edited for span in spans for edited in change(text, *span)})
        random.Random(self.claim.id).shuffle(found)
        return next(self._readable(found), None)

    def blunt_mutants(self):
        """Changes to a whole side, against the direction of an inequality."""
        text = self.reading.formula.text
        for link in self.reading.links:
            start, end = link.spans[not link.relation.startswith("<")]
            side = rf"\left({text[start:end]}\right)"
            other = text[slice(*link.spans[0])]
            changes = {"=": [f"1 + {side}", f"-{side}"], "!=": [other]}.get(
                link.relation, [f"1000 + {side}", f"1000 {side}"]
            )
            yield from self._readable(f"{text[:start]} {x} {text[end:]}" for x in changes)

    def _readable(self, texts):
        for latex in texts:
            with suppress(FormulaError):
                if len(self.context.read(latex).links) == len(self.reading.links):
                    yield replace(self.claim, latex=latex, correction=None)

    def is_as_true(self, mutant):
        found = self.agreements(mutant)
        return next(found, False) and all(found)

    def agreements(self, mutant):
        """At new points, whether each side keeps its value or an inequality still holds."""
        for texts in self._texts[-3:]:
            context = Context(self.claim.setting, texts)
            before, after = (context.read(x.latex).links for x in (self.claim, mutant))
            for old, new in zip(before, after, strict=True):
                if old != new:
                    yield from itertools.islice(_agreements(context, old, new), _POINTS)
            if before == after:
                yield True


def _agreements(context, old, new):
    sources = context.bindings.sources
    both = replace(new, divisors=(*new.divisors, old.left, old.right))  # for their unknowns
    points = list(itertools.islice(candidates(both, {}), 3 * _FIRST_POINT))
    for point in points[_FIRST_POINT:] or points[::-1]:
        if not Comparer(sources).admits(new, point):
            continue
        try:
            sides = [_value(x, sources, point) for x in (old.left, old.right, new.left, new.right)]
        except (InputError, NoClosedForm, NoValue, ZeroDivisionError):
            continue
        values = [_numbers(side) for side in sides]
        if not all(x.is_finite for side in values for x in side):
            continue
        if new.relation in _ORDERS:
            is_tie = new.relation.endswith("=") and _are_close(*values[2:])
            yield is_tie or all(map(_ORDERS[new.relation], *values[2:]))
        else:
            yield _are_close(values[0], values[2]) and _are_close(values[1], values[3])


def _value(side, sources, point):
    """In closed form where there is one, since quadrature to many digits is slow."""
    with suppress(NoClosedForm):
        value = Valuer(sources, draw=point.draw).of(side, point.values)
        if not value.has(sympy.Sum, sympy.Integral):
            return value
    return numbers.to_sympy(PlainEvaluator(sources, point.draw, _WORK).of(side, point.values))


def _numbers(side):
    return [sympy.N(x, _DIGITS) for x in (side if side.is_Matrix else [side])]


def _are_close(first, second):
    pairs = zip(first, second, strict=True)
    return all(abs(a - b) <= 1e-18 * max(1, abs(a)) for a, b in pairs)
