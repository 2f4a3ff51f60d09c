"""The transforms, moments and Poisson counts of each kind of distribution, as formulas.

The named families and the distributions of waits are both built from these.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import sympy
from sympy import Expr, Identity, KroneckerProduct, Lambda, Piecewise, exp, factorial

from symqueue.derivations.algebra.derivatives import nth_derivative
from symqueue.derivations.core.distribution_queries import (
    Expect,
    ExpectMatrix,
    Moment,
    count_from_derivative,
)
from symqueue.derivations.core.nodes import entry, ones, substitute
from symqueue.derivations.primitives.markov_matrices import (
    Fundamental,
    GeneratorExp,
    MatrixSum,
    StochasticPower,
    kronecker_sum,
    with_absorbing_state,
)
from symqueue.derivations.primitives.removable_singularities import Powrel
from symqueue.derivations.primitives.special_functions import Exprel, GammaP, GammaQ, GammaRace

_S = sympy.Dummy("s")


class Formulas:
    """All that follows from a transform in closed form."""

    def lst(self, s: Any) -> Expr:
        raise NotImplementedError

    def transform(self, k: Any, s: Any) -> Expr:
        return nth_derivative(self.lst(_S), _S, k, s)

    def moment(self, k: Any) -> Expr:
        return (-1) ** k * self.transform(k, 0)

    def scv(self) -> Expr:
        return self.moment(2) / self.moment(1) ** 2 - 1

    def count(self, k: Any, rate: Expr) -> Expr:
        return count_from_derivative(self.transform(k, rate), k, rate)


@dataclass(frozen=True)
class Fixed(Formulas):
    value: Expr

    def lst(self, s: Any) -> Expr:
        return exp(-s * self.value)

    def tail_lst(self, s: Any) -> Expr:
        return self.value * Exprel(-s * self.value)

    def scv(self) -> Expr:
        return sympy.S.Zero

    def count_tail(self, k: Any, rate: Expr) -> Expr:
        return GammaP(k, rate * self.value)

    def cdf(self, x: Expr) -> Expr:
        return Piecewise((1, x >= self.value), (0, True))

    def sf(self, x: Expr) -> Expr:
        return Piecewise((0, x >= self.value), (1, True))

    def evolved(self, generator: Expr) -> Expr:
        return GeneratorExp(generator, self.value)


@cache
def _standard_gamma_transform() -> Lambda:
    """The integral of exp(-s x) against the gamma density of rate 1."""
    shape, x = sympy.symbols("a x", positive=True)
    density = Gamma(shape, sympy.S.One).pdf(x)
    return Lambda((shape, _S), sympy.simplify(sympy.laplace_transform(density, x, _S)[0]))


@dataclass(frozen=True)
class Gamma(Formulas):
    """Erlang for an integer shape; shape 0 is the time 0."""

    shape: Expr
    rate: Expr

    def pdf(self, x: Expr) -> Expr:
        scaled = self.rate * x
        return self.rate * scaled ** (self.shape - 1) * exp(-scaled) / sympy.gamma(self.shape)

    def lst(self, s: Any) -> Expr:
        return _standard_gamma_transform()(self.shape, s / self.rate)

    def tail_lst(self, s: Any) -> Expr:
        if self.shape == 1:
            return sympy.cancel((1 - self.lst(_S)) / _S).subs(_S, s)
        return Powrel(s / self.rate, self.shape) / self.rate

    def scv(self) -> Expr:
        return 1 / self.shape

    def count_tail(self, k: Any, rate: Expr) -> Expr:
        return GammaRace(k, self.shape, rate / self.rate)

    def cdf(self, x: Expr) -> Expr:
        return GammaP(self.shape, self.rate * x)

    def sf(self, x: Expr) -> Expr:
        return GammaQ(self.shape, self.rate * x)

    def evolved(self, generator: Expr) -> Expr:
        """For an integer shape: each phase integrates to rate * (rate I - Q)**-1."""
        size = generator.rows
        staying = Fundamental(generator - self.rate * Identity(size), self.rate * ones(size))
        one_phase = self.rate * staying
        return one_phase if self.shape == 1 else StochasticPower(one_phase, self.shape)


@dataclass(frozen=True)
class Mixture:
    """Every formula but the scv is the weighted sum of the components' own."""

    index: sympy.Symbol
    low: Any
    high: Any
    weight: Expr
    component: Any

    def scv(self) -> Expr:
        """The variance within the components and that between them, so that nothing cancels."""
        own, other = self.component.moment(1), sympy.Symbol("i", **self.index.assumptions0)
        weighted = (self.weight * own).xreplace({self.index: other})
        ratio = own / sympy.Sum(weighted, (other, self.low, self.high))
        spread = self.component.scv() * ratio**2 + (ratio - 1) ** 2
        return sympy.Sum(self.weight * spread, (self.index, self.low, self.high))

    def __getattr__(self, method: str) -> Callable[..., Expr]:
        formula = getattr(self.component, method)

        def mixed(*arguments: Any) -> Expr:
            term = self.weight * formula(*arguments)
            if term.is_Matrix:
                return MatrixSum(Lambda(self.index, term), self.low, self.high)
            return sympy.Sum(term, (self.index, self.low, self.high))

        return mixed


@dataclass(frozen=True)
class PhaseType(Formulas):
    """The time until a chain with these rates, begun in `start`, takes one of the `exits`."""

    start: Expr
    rates: Expr
    exits: Expr

    def _resolvent(self, s: Any) -> Expr:
        size = self.rates.rows
        if s == 0:
            return Fundamental(self.rates, self.exits)
        return Fundamental(self.rates - s * Identity(size), self.exits + s * ones(size))

    def lst(self, s: Any) -> Expr:
        return entry(self.start * self._resolvent(s) * self.exits)

    def tail_lst(self, s: Any) -> Expr:
        return entry(self.start * self._resolvent(s) * ones(self.rates.rows))

    def transform(self, k: Any, s: Any) -> Expr:
        powers = sympy.MatPow(self._resolvent(s), k + 1)
        return (-1) ** k * factorial(k) * entry(self.start * powers * self.exits)

    def moment(self, k: Any) -> Expr:
        powers = self._resolvent(0) if k == 1 else sympy.MatPow(self._resolvent(0), k)
        return factorial(k) * entry(self.start * powers * ones(self.rates.rows))

    def _after_events(self, k: Any, rate: Expr) -> Expr:
        return self.start * sympy.MatPow(rate * self._resolvent(rate), k)

    def count(self, k: Any, rate: Expr) -> Expr:
        return entry(self._after_events(k, rate) * self._resolvent(rate) * self.exits)

    def count_tail(self, k: Any, rate: Expr) -> Expr:
        return entry(self._after_events(k, rate) * ones(self.rates.rows))

    def _at(self, x: Expr) -> Expr:
        return GeneratorExp(with_absorbing_state(self.rates, self.exits), x)

    def cdf(self, x: Expr) -> Expr:
        return entry(self.start * sympy.MatrixSlice(self._at(x), slice(1, None), slice(0, 1)))

    def _running(self, x: Expr) -> Expr:
        return self.start * sympy.MatrixSlice(self._at(x), slice(1, None), slice(1, None))

    def sf(self, x: Expr) -> Expr:
        return entry(self._running(x) * ones(self.rates.rows))

    def pdf(self, x: Expr) -> Expr:
        return entry(self._running(x) * self.exits)

    def evolved(self, generator: Expr) -> Expr:
        other = Identity(generator.rows)
        exits = KroneckerProduct(self.exits, ones(generator.rows))
        together = Fundamental(kronecker_sum(self.rates, generator), exits)
        return KroneckerProduct(self.start, other) * together * KroneckerProduct(self.exits, other)


@dataclass(frozen=True)
class Averaged:
    """Any distribution is a mixture of fixed times, so each formula is a fixed time's mean."""

    distribution: sympy.Symbol

    def scv(self) -> Expr:
        time, mean = sympy.Symbol("t", nonnegative=True), Moment(self.distribution, 1)
        return Expect(self.distribution, Lambda(time, ((time - mean) / mean) ** 2))

    def __getattr__(self, method: str) -> Callable[..., Expr]:
        time = sympy.Symbol("t", nonnegative=True)
        formula = getattr(Fixed(time), method)

        def averaged(*arguments: Any) -> Expr:
            stand_ins = [x if x.is_Matrix else sympy.Dummy(**x.assumptions0) for x in arguments]
            term = formula(*stand_ins)
            mean = (ExpectMatrix if term.is_Matrix else Expect)(
                self.distribution, Lambda(time, term)
            )
            return substitute(mean, dict(zip(stand_ins, arguments, strict=True)))

        return averaged
