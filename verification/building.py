"""How the operators of a formula become the judge's own nodes."""

from __future__ import annotations

from collections.abc import Mapping

import sympy

from symqueue.derivations.algebra.calculus import NthDerivative
from symqueue.derivations.algebra.law_nodes import Cdf, lst
from symqueue.derivations.algebra.markov import MatrixSum
from symqueue.derivations.algebra.nodes import entry, referent
from symqueue.derivations.inputs.errors import InputError
from symqueue.verification.latex import Builders, MatrixIntegral
from symqueue.verification.nodes import Integral, Limit, Mass, Product, Sum, replaced
from symqueue.verification.sources import Source


class ClaimBuilders(Builders):
    def __init__(self, sources: Mapping[str, Source]) -> None:
        self._sources = sources

    def derivative(
        self, value: sympy.Expr, variable: sympy.Symbol, order: sympy.Expr, point: sympy.Expr
    ) -> sympy.Expr:
        if value.is_Matrix:
            raise InputError("the derivative of a matrix cannot be judged; differentiate an entry")
        own = sympy.Dummy(variable.name, **variable.assumptions0)
        return NthDerivative(sympy.Lambda(own, replaced(value, {variable: own})), order, point)

    def substitute(
        self, value: sympy.Expr, variable: sympy.Symbol, point: sympy.Expr
    ) -> sympy.Expr:
        return replaced(value, {variable: point})

    def sum(
        self, term: sympy.Expr, index: sympy.Symbol, low: sympy.Expr, high: sympy.Expr
    ) -> sympy.Expr:
        if term.is_Matrix:
            return MatrixSum(sympy.Lambda(index, term), low, high)
        return Sum(term, (index, low, high))

    def product(
        self, factor: sympy.Expr, index: sympy.Symbol, low: sympy.Expr, high: sympy.Expr
    ) -> sympy.Expr:
        return Product(factor, (index, low, high))

    def integral(
        self, value: sympy.Expr, variable: sympy.Symbol, low: sympy.Expr, high: sympy.Expr
    ) -> sympy.Expr:
        kind = MatrixIntegral if value.is_Matrix else Integral
        return kind(value, sympy.Tuple(variable, low, high))

    def stieltjes(
        self,
        value: sympy.Expr,
        distribution: sympy.Expr,
        variable: sympy.Symbol,
        low: sympy.Expr,
        high: sympy.Expr,
    ) -> sympy.Expr:
        s = sympy.Dummy("s")
        if low != 0:  # only an integral from 0 counts an atom at its lower limit
            distribution -= replaced(distribution, {variable: low}) if low.is_finite else 0
        transform = sympy.Lambda(s, self._transform(distribution, variable, s))
        return self.integral(value * Mass(distribution, variable, transform), variable, low, high)

    def limit(
        self, value: sympy.Expr, variable: sympy.Symbol, point: sympy.Expr, direction: str
    ) -> sympy.Expr:
        side = {"+": 1, "-": -1, "+-": int(bool(point == 0 and variable.is_nonnegative))}[direction]
        return Limit(sympy.Lambda(variable, value), point, side)

    def scalar(self, matrix: sympy.Expr) -> sympy.Expr:
        return entry(matrix)

    def _transform(self, cdf: sympy.Expr, time: sympy.Symbol, s: sympy.Symbol) -> sympy.Expr:
        """The transform of a law's or a model's own distribution function, or 0."""
        if isinstance(cdf, Cdf) and cdf.args[1] == time:
            return lst(cdf.args[0], s)
        if (found := referent(cdf)) and found[0] in self._sources:
            source = self._sources[found[0]]
            arguments, scope = source.split(found[2])
            name = source.transform_of(found[1])
            if name and arguments.count(time) == 1 and len(source.domain(name)) == len(arguments):
                general = source.refer(name, *(s if x == time else x for x in arguments))
                transform = replaced(general, scope)
                return sympy.S.Zero if transform.has(time) else transform
        return sympy.S.Zero
