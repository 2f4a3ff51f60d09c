"""The nodes that claims add to those of derivations, and how to walk under their binders."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import sympy
from sympy.core.function import AppliedUndef

from symqueue.derivations.algebra.nodes import ScalarPrimitive
from symqueue.verification.latex import MatrixIntegral


class Weights(sympy.MatrixSymbol):
    """Any matrix whose rows are probabilities that sum to 1."""


class Rates(sympy.MatrixSymbol):
    """Any matrix of positive numbers."""


class Subgenerator(sympy.MatrixSymbol):
    """The rates between the phases of any phase-type law."""


class Mass(ScalarPrimitive):
    """Mass(F(y), y, Lambda(s, transform)): the dF(y) of an integral. An unknown transform is 0."""

    layout = r"d#1"


class Limit(ScalarPrimitive):
    """Limit(Lambda(x, f), point, side), where the side is 1 from above, -1 from below, 0 both."""

    layout = r"\lim_{#v \to #2} #1"


def sequence(name: str, **assumptions: bool) -> Any:
    """A function of an index whose values are all free: one sample path of a random sequence."""
    return sympy.Function(name, is_drawn=True, **assumptions)


def is_drawn(node: sympy.Basic) -> bool:
    return isinstance(node, AppliedUndef) and hasattr(node.func, "is_drawn")


def unknowns(*expressions: sympy.Basic) -> set[sympy.Basic]:
    """Free symbols, with those in the shapes of matrix symbols."""
    found: set[sympy.Basic] = set().union(*(x.free_symbols for x in expressions))
    shapes = (size for x in found if isinstance(x, sympy.MatrixSymbol) for size in x.shape)
    return found.union(*(size.free_symbols for size in shapes))


def without_mass(integrand: sympy.Expr, variable: sympy.Symbol) -> tuple[sympy.Expr, Mass | None]:
    """An integrand apart from its dF, and that dF."""
    masses = [mass for mass in integrand.atoms(Mass) if mass.args[1] == variable]
    if not masses:
        return integrand, None
    return integrand.xreplace({masses[0]: sympy.S.One}), masses[0]


def peeled(node: sympy.Basic) -> tuple[sympy.Expr, sympy.Symbol, sympy.Expr, sympy.Expr]:
    """The body, variable and limits of the outermost of the sums or integrals in a node."""
    body, *inner, (variable, low, high) = node.args
    return (node.func(body, *inner) if inner else body), variable, low, high


def replaced(
    node: sympy.Basic,
    values: Mapping[sympy.Basic, Any],
    after: Callable[[sympy.Basic], sympy.Basic] = lambda node: node,
) -> Any:
    """Substitute for free symbols, then apply `after` to every node from the leaves up.

    Each bound variable becomes a new one, so that nothing is ever captured.
    """
    if node in values:
        return values[node]
    if isinstance(node, sympy.MatrixBase):
        return node.applyfunc(lambda x: replaced(x, values, after))
    if not node.args:
        return after(node)
    if isinstance(node, sympy.Sum | sympy.Product | sympy.Integral | MatrixIntegral):
        body, variable, *ends = peeled(node)
        new = _another(variable)
        limits = sympy.Tuple(new, *(replaced(end, values, after) for end in ends))
        return after(node.func(replaced(body, {**values, variable: new}, after), limits))
    if isinstance(node, sympy.Lambda):
        fresh = {variable: _another(variable) for variable in node.variables}
        return sympy.Lambda(tuple(fresh.values()), replaced(node.expr, {**values, **fresh}, after))
    parts = tuple(replaced(part, values, after) for part in node.args)
    return after(node if parts == node.args else node.func(*parts))


def _another(variable: sympy.Symbol) -> sympy.Dummy:
    return sympy.Dummy(variable.name, **variable.assumptions0)


def applied(function: sympy.Lambda, *values: Any) -> Any:
    return replaced(function.expr, dict(zip(function.variables, values, strict=True)))


def is_undefined(value: sympy.Basic) -> bool:
    return bool(value.has(sympy.nan, sympy.zoo))
