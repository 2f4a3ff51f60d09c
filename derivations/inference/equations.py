"""An established equation, and the algebra that leads from one to the next."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import Any

import sympy
from sympy import Expr
from sympy.matrices.expressions.matexpr import MatrixElement

from symqueue.derivations.core.distribution_queries import in_transforms
from symqueue.derivations.core.nodes import substitute


class Equation:
    """`left` equals `right` for all `variables` that meet `where`, if both sides have a value.

    Only this package makes one, which tests/derivations/test_inference.py enforces.
    """

    def __init__(
        self,
        left: Any,
        right: Any,
        lemmas: Iterable[str] = (),
        variables: Iterable[sympy.Symbol] = (),
        where: sympy.Basic = sympy.true,
    ) -> None:
        self._sides = sympy.Tuple(left, right)
        self._lemmas = tuple(dict.fromkeys(lemmas))
        self._variables = tuple(x for x in dict.fromkeys(variables) if self._sides.has_free(x))
        self._where = where

    @property
    def left(self) -> Expr:
        return self._sides[0]

    @property
    def right(self) -> Expr:
        return self._sides[1]

    @property
    def lemmas(self) -> tuple[str, ...]:
        return self._lemmas

    @property
    def variables(self) -> tuple[sympy.Symbol, ...]:
        return self._variables

    @property
    def where(self) -> sympy.Basic:
        return self._where

    def reversed(self) -> Equation:
        return implied(self, self.right, self.left)

    def entry(self, j: sympy.Symbol) -> Equation:
        """Entry j of an equation between rows."""
        left, right = (MatrixElement(side, 0, j) for side in self._sides)
        where = self.where & (j < self.left.cols)
        return Equation(left, right, self.lemmas, (*self.variables, j), where)

    def in_transforms(self) -> Equation:
        """The same with moments and Poisson counts as derivatives of transforms."""
        return implied(self, *in_transforms(self._sides))

    def with_identity_for(self, matrix: sympy.MatrixSymbol) -> Equation:
        """The special case in which an input is the identity matrix."""
        entries = (x for x in self._sides.atoms(MatrixElement) if x.parent == matrix)
        sides = self._sides.xreplace({x: sympy.KroneckerDelta(x.i, x.j) for x in entries})
        where = self.where & sympy.Eq(matrix, sympy.Identity(matrix.rows))
        left, right = (without_deltas(side, where) for side in sides)
        return Equation(left, right, self.lemmas, self.variables, where)

    def using(self, other: Equation) -> Equation:
        """The same with the other's left side replaced by its right side.

        An equation for entry j of a row replaces every entry of that row.
        """
        pattern, conditions = other.left, set(sympy.And.make_args(other.where))
        values = {pattern: other.right}
        if isinstance(pattern, MatrixElement) and pattern.j in other.variables:
            conditions.discard(pattern.j < pattern.parent.cols)
            if any(x.has(pattern.j) for x in conditions):
                raise ValueError(f"the equation for {pattern} does not hold for every entry")
            entries = self._sides.atoms(MatrixElement)
            alike = (x for x in entries if (x.parent, x.i) == (pattern.parent, pattern.i))
            values = {x: substitute(other.right, {pattern.j: x.j}) for x in alike}
        sides = self._sides.xreplace(values)
        if sides == self._sides:
            raise ValueError(f"{pattern} does not occur in {self._sides}")
        lemmas, where = self.lemmas + other.lemmas, sympy.And(self.where, *conditions)
        return Equation(sides[0], sides[1], lemmas, self.variables + other.variables, where)

    def solved_for(self, unknown: Expr) -> Equation:
        """`unknown` = ..., from an equation that is linear in it."""
        slope, rest = linear_parts(self.left - self.right, unknown)
        if slope == 0:
            raise ValueError(f"{unknown} cancels from the equation")
        return implied(self, unknown, rationally(sympy.factor, -rest / slope))


def implied(premise: Equation, left: Any, right: Any, *lemmas: str) -> Equation:
    """An equation that holds where the premise does. For this package's own use."""
    return Equation(left, right, premise.lemmas + lemmas, premise.variables, premise.where)


def linear_parts(value: Expr, unknown: Expr) -> tuple[Expr, Expr]:
    """The coefficient of the unknown, and the other terms."""
    x = sympy.Dummy("x")
    value = with_sums_apart(value.xreplace({unknown: x}))
    slope, rest = rationally(lambda y: y.diff(x), value), value.xreplace({x: 0})
    if rationally(sympy.cancel, value - slope * x - rest) != 0 or slope.has(x):
        raise ValueError(f"the equation is not linear in {unknown}")
    return slope, rest


def rationally(operation: Callable[[Expr], Expr], value: Expr) -> Expr:
    """An operation on a rational function, in which every sum, entry or call is one unknown."""
    names: dict[Expr, sympy.Symbol] = {}

    def hidden(node: Expr) -> Expr:
        if node.is_Add or node.is_Mul or (node.is_Pow and node.exp.is_Integer):
            return node.func(*map(hidden, node.args))
        return node if node.is_Atom else names.setdefault(node, sympy.Symbol(f"#{len(names)}"))

    return operation(hidden(value)).xreplace({name: node for node, name in names.items()})


def with_sums_apart(value: Expr) -> Expr:
    """Each sum term by term, with its constant factors outside, so that like sums cancel."""

    def apart(total: sympy.Sum) -> Expr:
        ((index, *ends),) = total.limits
        top, bottom = sympy.fraction(rationally(sympy.factor, total.function))
        terms = (x / bottom for x in sympy.Add.make_args(rationally(sympy.expand, top)))
        pairs = (term.as_independent(index, as_Add=False) for term in terms)
        return sympy.Add(*(outer * sympy.Sum(inner, (index, *ends)) for outer, inner in pairs))

    return value.xreplace({x: apart(x) for x in value.atoms(sympy.Sum)})


def without_deltas(value: Expr, where: sympy.Basic) -> Expr:
    """A sum against a Kronecker delta is one term, where that term is known to be in range."""

    def single(total: sympy.Sum) -> Expr:
        ((index, low, high),) = total.limits
        for factor in sympy.Mul.make_args(total.function):
            if isinstance(factor, sympy.KroneckerDelta) and index in factor.args[:2]:
                (at,) = set(factor.args[:2]) - {index}
                if (at - low).is_nonnegative and (at < high + 1) in sympy.And.make_args(where):
                    return substitute(total.function.xreplace({factor: 1}), {index: at})
        return total

    return value.xreplace({x: single(x) for x in value.atoms(sympy.Sum)})
