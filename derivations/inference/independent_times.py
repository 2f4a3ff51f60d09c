"""Lemmas on functions of independent times: one step of a recursion, and a minimum."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import sympy
from sympy import Expr

from symqueue.derivations.algebra.derivatives import nth_derivative
from symqueue.derivations.core.nodes import index, referent, substitute
from symqueue.derivations.distributions.transforms import Gamma
from symqueue.derivations.inference.equations import Equation

_CONDITIONING = ("poisson-counts", "conditioning")
_x, _y = sympy.symbols("x y", positive=True, cls=sympy.Dummy)


@dataclass(frozen=True)
class _Mixture:
    """The density that is the sum of `weight` times that of `component`, over the limits."""

    weight: Expr
    component: Gamma
    limits: tuple[Any, ...]

    @classmethod
    def of(cls, term: Expr, x: sympy.Symbol, limits: tuple[Any, ...]) -> _Mixture:
        constant, power, rate = _power_and_rate(term, x)
        component = Gamma(power + 1, rate)
        weight = constant / _power_and_rate(component.pdf(x), x)[0]
        return cls(sympy.powsimp(weight.rewrite(sympy.factorial)), component, limits)

    def total(self, value: Any) -> Expr:
        return sympy.Sum(self.weight * value, *self.limits)


class NextTime:
    """The distribution of `recursion` = max(0, f), in which all times are independent.

    `drawn` has the `density` of a mixture of Erlang distributions. The other times enter through
    their sum `others`, which has the given transform. Each method takes the model's name for
    something, and returns the equation for it.
    """

    def __init__(
        self,
        recursion: sympy.Max,
        drawn: sympy.Symbol,
        density: Expr,
        others: Expr,
        transform: Callable[[Expr], Expr],
    ) -> None:
        (branch,) = set(recursion.args) - {0}
        # Given that the others sum to y, the result is x > 0 for one value of the drawn time.
        (needed,) = sympy.solve(branch - _x, drawn, check=False)
        one = sympy.Add.make_args(others)[0]
        needed = sympy.expand(needed.subs(one, _y - (others - one)))
        if needed.free_symbols != {_x, _y} or not needed.is_positive:
            raise ValueError(f"{recursion} does not depend on the other times through {others}")
        term, limits = _term_and_limits(density)
        term = sympy.expand_power_base(term).subs(drawn, needed) * abs(needed.diff(_x))
        term, expansion = _by_binomial_theorem(term)
        # Average over y. Each derivative of the transform brings down a factor -y.
        constant, power, rate = _power_and_rate(term, _y)
        s = sympy.Dummy("s")
        mean = (-1) ** power * nth_derivative(transform(s), s, power, rate)
        given = _Mixture.of(constant, _x, (expansion, *limits))
        self._positive = _Mixture(given.weight * mean, given.component, given.limits)

    def density(self, name: Expr, x: sympy.Symbol) -> Equation:
        return self._equation(name, self._positive.total(self._positive.component.pdf(x)))

    def atom(self, name: Expr, where: sympy.Basic = sympy.true) -> Equation:
        """The probability of 0 is what the density leaves."""
        return self._equation(name, 1 - self._positive.total(1), where)

    def transform(self, name: Expr, s: sympy.Symbol) -> Equation:
        lost = self._positive.total(1 - self._positive.component.lst(s))
        return self._equation(name, 1 - lost)

    def mean(self, name: Expr) -> Equation:
        return self._equation(name, self._positive.total(self._positive.component.moment(1)))

    def _equation(self, name: Expr, value: Expr, where: sympy.Basic = sympy.true) -> Equation:
        return Equation(name, value, _CONDITIONING, _arguments(name), where)


def equal_weights(densities: Equation, x: sympy.Symbol, shape: sympy.Symbol) -> Equation:
    """The weights of Erlang(shape) on the two sides of an equation between mixtures."""
    weights, ranges, rates = [], set(), set()
    for side in (densities.left, densities.right):
        term, ((position, *ends),) = _term_and_limits(side)
        mixture = _Mixture.of(term, x, ())
        (at,) = sympy.solve(mixture.component.shape - shape, position)
        weights.append(substitute(mixture.weight, {position: at}))
        ranges.add(frozenset(mixture.component.shape.subs(position, end) for end in ends))
        rates.add(mixture.component.rate)
    if len(ranges) > 1 or len(rates) > 1:
        raise ValueError("the two mixtures have different components")
    (shapes,) = ranges
    where = densities.where & (sympy.Min(*shapes) <= shape) & (shape <= sympy.Max(*shapes))
    lemmas = (*densities.lemmas, "erlang-weights")
    return Equation(weights[0], weights[1], lemmas, (*densities.variables, shape), where)


def minimum_of(name: Expr, first: Expr, second: Expr) -> Equation:
    """`name` is the distribution function of the lesser of two independent times with these."""
    outlasts = (1 - first) * (1 - second)
    return Equation(name, 1 - outlasts, ("independent-minimum",), _arguments(name))


def _arguments(name: Expr) -> list[sympy.Symbol]:
    """The symbols among the arguments of a reference, or in the position of an entry."""
    found = referent(name)
    return [x for x in (found[2] if found else (name.i, name.j)) if x.is_Symbol]


def _term_and_limits(value: Expr) -> tuple[Expr, tuple[Any, ...]]:
    return (value.function, value.limits) if isinstance(value, sympy.Sum) else (value, ())


def _by_binomial_theorem(term: Expr) -> tuple[Expr, tuple[Any, ...]]:
    """Term i of the expansion in powers of y, and the limits of i."""
    (power,) = (x for x in term.atoms(sympy.Pow) if x.base.is_Add and x.base.has(_y))
    if not (power.exp.is_integer and power.exp.is_nonnegative):
        raise ValueError(f"the expansion of {power} does not end")
    i, (fixed, varying) = index("i"), power.base.as_independent(_y)
    expanded = sympy.binomial(power.exp, i) * varying**i * fixed ** (power.exp - i)
    return term.xreplace({power: expanded}), (i, 0, power.exp)


def _power_and_rate(term: Expr, x: sympy.Symbol) -> tuple[Expr, Expr, Expr]:
    """The c, k and r of a term c x**k exp(-r x)."""
    constant, power, rate = sympy.S.One, sympy.S.Zero, sympy.S.Zero
    for factor in sympy.Mul.make_args(sympy.expand_power_base(term)):
        base, exponent = factor.as_base_exp()
        if not factor.has(x):
            constant *= factor
        elif base == x and not exponent.has(x):
            power += exponent
        elif base is sympy.E and not exponent.diff(x).has(x):
            rate -= exponent.diff(x)
            constant *= factor.subs(x, 0)
        else:
            raise ValueError(f"{factor} is neither a power nor an exponential of {x}")
    return constant, power, rate
