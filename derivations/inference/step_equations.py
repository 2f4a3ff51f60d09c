"""The equations that a step's definition gives, and steps that name a side of an equation."""

from __future__ import annotations

from collections.abc import Iterable

import sympy
from sympy import Expr

from symqueue.derivations.core.derivation import Condition, Derivation, bind
from symqueue.derivations.core.nodes import referent, substitute
from symqueue.derivations.inference.equations import Equation, implied
from symqueue.derivations.primitives.gi_m_1_type import UnitRoot


def definition(d: Derivation, reference: Expr) -> Equation:
    """`reference` = its formula, one level deep."""
    found = referent(reference)
    if found is None or found[0] != d.name:
        raise ValueError(f"{reference} is no step of {d.name}")
    step, arguments = d.definitions[found[1]], found[2]
    formula = substitute(step.value, bind(step.arguments, arguments))
    first_powers = (x for x in formula.atoms(sympy.MatPow) if x.exp == 1)
    formula = formula.xreplace({x: x.base for x in first_powers})
    inputs = {given.symbol for given in d.inputs}
    variables = (x for x in arguments if x.is_Symbol and x not in inputs)
    return Equation(reference, formula, (), variables)


def root_equation(d: Derivation, root: Expr) -> Equation:
    """f(root) = 0, for a step that is defined as the root of f."""
    defined = definition(d, root)
    if not isinstance(defined.right, UnitRoot):
        raise TypeError(f"{root} is not defined as a root")
    return implied(defined, defined.right.args[0](root), 0)


def define_solution(
    d: Derivation,
    name: str,
    equation: Equation,
    why: str = "",
    *,
    of: Iterable[sympy.Symbol] = (),
    symbol: str = "",
    requires: Iterable[Condition] = (),
) -> Equation:
    """The equation with its right side named as a new step, which rests on the same lemmas."""
    arguments = tuple(of)
    d.define(
        name,
        equation.right,
        why,
        of=arguments,
        symbol=symbol,
        lemma=equation.lemmas,
        requires=requires,
    )
    return implied(equation, equation.left, d.refer(name, *arguments))
