"""Contracts closed words to numbers, of which only the linearity is used.

A closed word such as b f(S) e is a linear functional of f. On the spaces of one order, called
inner, f is split into partial fractions, so the result is a function of the other eigenvalues.
Elsewhere f is compared with the functions met before, and gets a new unknown only if it is no
linear combination of those.
"""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache, reduce

import sympy
from sympy.core.function import AppliedUndef

from symqueue.derivations.algebra.linear_algebra import null_space
from symqueue.derivations.algebra.rational_fields import Ratio, RationalField, tidy
from symqueue.verification.prover.matrices.tensor_diagrams import (
    ONES,
    Diagram,
    NotApplicable,
    Word,
    edges,
    is_closed,
    signature,
)
from symqueue.verification.statements.claim_nodes import Weights

Known = list[tuple[sympy.Expr, sympy.Expr]]  # functions, and a functional's values at them

_X = sympy.Symbol("#x")


class Contractor:
    def __init__(self, inner: sympy.Expr | None) -> None:
        self._inner = inner
        self._known: dict[tuple[sympy.Basic, ...], Known] = {}
        self._by_poles: dict[tuple[sympy.Basic, ...], sympy.FunctionClass] = {}

    def contracted(self, diagram: Diagram) -> Diagram:
        """The diagram without closed words.

        A new unknown hides what its function holds. So that may hold no dummy, which is an index
        of a sum or an eigenvalue that may yet be renamed.
        """
        factor, closed = diagram.factor, list(filter(is_closed, diagram.words))
        for word in sorted(closed, key=lambda x: not self._is_inner(x)):
            own = [part.eigenvalue for part in edges(word)]
            constant, function = factor.as_independent(*own, as_Add=False)
            if self._is_inner(word):
                factor = constant * self._by_partial_fractions(word, function, own[0])
            elif function.atoms(sympy.Dummy) <= set(own):
                factor = constant * self._by_comparison(word, function, own)
            else:
                raise NotApplicable
        return replace(
            diagram, factor=factor, words=tuple(x for x in diagram.words if x not in closed)
        )

    def _is_inner(self, word: Word) -> bool:
        return len(word) == 3 and signature(word)[1] == self._inner

    def _by_partial_fractions(
        self, word: Word, function: sympy.Expr, x: sympy.Symbol
    ) -> sympy.Expr:
        """Unknown functions stand for the functional's values at the powers of x - pole."""
        key = signature(word)
        value = self._by_poles.setdefault(key, sympy.Function(f"#poles{len(self._by_poles)}"))
        others = sorted(function.atoms(sympy.Dummy) - {x}, key=lambda y: y.dummy_index)
        names = {x: _X} | {y: sympy.Symbol(f"#y{n}") for n, y in enumerate(others)}
        terms = (
            weight * (1 if power == 0 and _sums_to_one(word) else value(pole, power))
            for weight, pole, power in _partial_fractions(function.xreplace(names))
        )
        return sympy.Add(*terms).xreplace({name: y for y, name in names.items()})

    def _by_comparison(
        self, word: Word, function: sympy.Expr, own: list[sympy.Symbol]
    ) -> sympy.Expr:
        names = [sympy.Symbol(f"#closed{n}") for n in range(len(own))]
        function = function.xreplace(dict(zip(own, names, strict=True)))
        at_one: Known = [(sympy.S.One, sympy.S.One)] if _sums_to_one(word) else []
        known = self._known.setdefault(signature(word), at_one)
        weights = _combination([x for x, _ in known], function, names)
        if weights is not None:
            return sympy.Add(*(w * value for w, (_, value) in zip(weights, known, strict=True)))
        count = sum(map(len, self._known.values()))
        known.append((function, sympy.Symbol(f"#number{count}")))
        return known[-1][1]


def _sums_to_one(word: Word) -> bool:
    return len(word) == 3 and isinstance(word[0], Weights) and word[2] == ONES


@lru_cache(maxsize=1_000)
def _partial_fractions(function: sympy.Expr) -> list[tuple[sympy.Expr, sympy.Expr, int]]:
    """The weight, pole and power of each term weight (x - pole)**power."""
    if not function.is_rational_function(_X) or any(
        x.has(_X) for x in function.atoms(AppliedUndef)
    ):
        raise NotApplicable
    rest, terms = tidy(function), []
    for factor in sympy.Mul.make_args(rest):
        base, power = factor.as_base_exp()
        if not (base.has(_X) and power.is_negative):
            continue
        if base.diff(_X).has(_X):
            raise NotApplicable
        pole = tidy(_X - base / base.diff(_X))
        for order in range(power, 0):
            weight = tidy(rest / (_X - pole) ** order).xreplace({_X: pole})
            terms.append((weight, sympy.expand(pole), order))
            rest = tidy(rest - weight * (_X - pole) ** order)
    polynomial = sympy.Poly(rest, _X).terms()
    return terms + [(weight, sympy.S.Zero, power) for (power,), weight in polynomial]


def _combination(
    basis: list[sympy.Expr], target: sympy.Expr, variables: list[sympy.Symbol]
) -> list[sympy.Expr] | None:
    """Weights free of the variables that give the target from the basis, if any do."""
    field = RationalField([*basis, target])
    ratios = [field.lift(x) for x in (*basis, target)]
    common = reduce(lambda a, b: a * (b / a.gcd(b)), (x.denominator for x in ratios))
    varies = [x.has(*variables) for x in field.variables] or [False]
    # One equation for each monomial in what varies.
    parts: dict[tuple[int, ...], dict[int, dict[tuple[int, ...], int]]] = {}
    for place, ratio in enumerate(ratios):
        for powers, coefficient in (ratio.numerator * (common / ratio.denominator)).terms():
            moving = tuple(power * flag for power, flag in zip(powers, varies, strict=True))
            fixed = tuple(power - part for power, part in zip(powers, moving, strict=True))
            parts.setdefault(moving, {}).setdefault(place, {})[fixed] = coefficient
    rows = [
        {n: Ratio(field, field.ring.from_dict(x), field.one.numerator) for n, x in row.items()}
        for row in parts.values()
    ]
    relation = next((x for x in null_space(field, rows, len(ratios)) if x[-1]), None)
    return None if relation is None else [field.lower(-x) for x in relation[:-1]]
