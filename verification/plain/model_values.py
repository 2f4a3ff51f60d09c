"""The values of what a formula names: a model's quantities and a distribution's functions.

These are the derivation's own, since they are what the symbols mean. What is added here is where
they hold: a distribution function lives on the whole line, and a transform where it converges.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import sympy

from symqueue.derivations.core.distribution_queries import DistributionQuery
from symqueue.derivations.core.nodes import referent
from symqueue.derivations.distributions.specs import DistributionSpec
from symqueue.verification.statements.claim_nodes import replaced
from symqueue.verification.statements.sources import KnownSteps, Source, answering, specialised
from symqueue.verification.statements.supports import support

_TRANSFORMS = ("lst", "transform", "tail_lst")


class Outside(sympy.Function):
    """Outside(Str(why)): what a quantity is outside its domain."""


def is_quantity(node: sympy.Basic) -> bool:
    return isinstance(node, DistributionQuery) or referent(node) is not None


def written_out(
    sources: Mapping[str, Source],
    node: sympy.Basic,
    values: Mapping[sympy.Basic, Any],
    digits: int | None = None,
) -> Any:
    """The node at these values, each quantity in closed form. Recursions stay as they are."""
    distributions = {x: value for x, value in values.items() if isinstance(value, DistributionSpec)}

    def closed(part: sympy.Basic) -> Any:
        if not is_quantity(part):
            return part
        edge = support(sources, part)
        if edge and edge.is_below is sympy.true:
            return edge.value_below
        value = _inside(sources, part, distributions, digits)
        if edge and edge.is_below is not sympy.false:
            return sympy.Piecewise((edge.value_below, edge.is_below), (value, True))
        return value

    numbers = {x: value for x, value in values.items() if x not in distributions}
    return replaced(node, numbers, closed)


def _inside(
    sources: Mapping[str, Source],
    node: sympy.Expr,
    distributions: Mapping[sympy.Basic, DistributionSpec],
    digits: int | None,
) -> Any:
    spec = None
    if isinstance(node, DistributionQuery):
        spec, name, arguments = distributions[node.args[0]], node.method, node.args[1:]
        kinds = [sympy.Dummy(integer=True, nonnegative=True)] * (name == "transform")
    else:
        owner, name, given = referent(node) or ("", "", ())
        source = sources[owner]
        arguments, scope = source.split([distributions.get(x, x) for x in given])
        kinds = list(source.domain(name))
        if isinstance(source, KnownSteps):
            spec = specialised(source.distribution("self").value, scope)
    refusals = [(x, f"{name} does not take this argument") for x in _violations(kinds, arguments)]
    if spec and name in _TRANSFORMS:
        refusals.append((_diverges(spec, arguments[-1]), "a transform does not converge there"))
    cases = [(Outside(sympy.core.symbol.Str(why)), holds) for holds, why in refusals]
    if refused := [value for value, holds in cases if holds is sympy.true]:
        return refused[0]
    if spec:
        value = answering(spec, digits).answer(name, *arguments)
    elif (value := source.value(name, arguments, scope, digits)) is None:
        return node
    return value if value.is_Matrix else sympy.Piecewise(*cases, (value, True))


def _violations(kinds: Sequence[Any], arguments: Sequence[Any]) -> list[sympy.Basic]:
    found = []
    for kind, value in zip(kinds, arguments, strict=False):
        if value.is_Matrix:
            continue
        if (kind.is_integer and value.is_integer is False) or (
            kind.is_real and value.is_real is False
        ):
            found.append(sympy.true)
        elif kind.is_nonnegative:
            found.append(value <= 0 if kind.is_positive else value < 0)
    return found


def _diverges(spec: DistributionSpec, s: sympy.Expr) -> sympy.Basic:
    if s.is_nonnegative:
        return sympy.false
    decay = answering(spec, None).answer("decay_rate")
    part = sympy.re(s, evaluate=s.is_number)
    return sympy.false if decay is sympy.oo else (part < 0) & (part + decay <= 0)
