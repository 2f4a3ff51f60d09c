"""What measures can ask of a chain with one unbounded variable, exactly or with many digits.

Watched only up to its top level, it is a finite chain. Above, each level is the last one times R.
Until `finished`, a root that does not factor out is a symbol.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Matrix

from symqueue.derivations.algebra import linear_algebra as linear
from symqueue.derivations.algebra.balance import Balance, reached
from symqueue.derivations.algebra.rational_fields import tidy
from symqueue.derivations.algebra.root_forms import shortest_form
from symqueue.derivations.core.arithmetic import operate
from symqueue.derivations.core.errors import InputError, LimitError, OverloadError
from symqueue.derivations.core.nodes import NoClosedForm
from symqueue.derivations.primitives.qbd.rate_matrix import LevelLoad, LevelSums, exact_sums
from symqueue.derivations.process import size_limits as limits
from symqueue.derivations.process.exact_rates import Rates
from symqueue.derivations.process.exploration import State
from symqueue.derivations.process.interpreting import StateFormula
from symqueue.derivations.process.polynomial_pieces import UndecidedError, X, polynomial, stretches
from symqueue.derivations.process.rule_formulas import MeasureError, UnsupportedChainError
from symqueue.derivations.solvers.finite import ExactFinite, by_cases

_MOST_CASES = 200
# Nearer to the radius of convergence than this, rounding decides whether z is inside it.
_RADIUS_MARGIN = 1e-12
_HIGHEST_POWER = 32  # of a matrix with symbols or roots
_ONE_LEVEL = -1  # in place of a degree, for a stretch of a single level


class ExactUnbounded(ExactFinite):
    def __init__(self, rates: Rates, digits: int | None) -> None:
        super().__init__(rates, digits)
        assert self.file.level is not None
        self.level, self.top = self.file.level, rates.graph.top
        numbers = {state: i for i, state in enumerate(rates.states)}
        tops = set(rates.graph.top_states())
        self._high = [
            (source, numbers[self._on_top(rates.states[target])], rise, rate)
            for source, target, rise, rate in rates.links
            if source in tops
        ]
        self.possible_moves = rates.rows([*rates.links, *self._high])
        self.phases = sorted(tops.intersection(reached(self.possible_moves, self.start)))
        if len(self.phases) > limits.EXACT_PHASES:
            raise LimitError(
                f"{self.file.path} has {len(self.phases)} states a level, and formulas and "
                f"--digits are limited to {limits.EXACT_PHASES}; use plain eval"
            )
        self.roots: dict[sympy.Symbol, Expr] = {}
        self._polynomials: dict[sympy.Symbol, tuple[Expr, ...]] = {}

    def load(self) -> Expr:
        return self._load

    def mean(self, formula: StateFormula) -> Expr:
        try:
            return self._mean(formula)
        except UndecidedError as error:
            return self._by_argument(formula, error.args[0])

    def pgf(self, z: Expr) -> Expr:
        values = [z ** state[self.level] for state in self.rates.states]
        if not self.phases:
            return self.steady.mean(values)
        ratio, size = self.sums[0], len(self.phases)
        if z.is_number and abs(z) > 1 and not self.rates.has_symbols:
            numbers = np.array(ratio.xreplace(self.roots).evalf().tolist(), complex)
            largest = np.abs(np.linalg.eigvals(numbers)).max()
            if abs(z) * largest > 1 - _RADIUS_MARGIN:
                raise InputError(
                    f"the series diverges here; give a z of modulus below {1 / largest:.6g}"
                )
        series = linear.solve(sympy.eye(size) - z * ratio, sympy.ones(size, 1), self.digits)
        return self._total(values, z**self.top * series)

    def probability(self, state: State) -> Expr:
        values = [sympy.Integer(int(x == state)) for x in self.rates.states]
        if not self.phases:
            return self.steady.mean(values)
        return self._total(values, Matrix([values[i] for i in self.phases]))

    def tidied(self, value: Expr) -> Expr:
        value = super().tidied(value)
        if len(self._polynomials) != 1:
            return value
        return shortest_form(value, *next(iter(self._polynomials.items())))

    def finished(self, value: Any) -> Any:
        return super().finished(value).xreplace(self.roots)

    def conditions(self) -> list[Any]:
        load = self.load()
        name = self.file.state_names[self.level]
        found = [part < 1 for part in (load.args if isinstance(load, sympy.Max) else [load])]
        if sympy.false in found or tidy(load - 1).is_nonnegative:
            raise OverloadError(
                f"{self.file.path}: the chain is overloaded: when {name} is high its load is "
                f"{f'{float(load):.6g}' if load.is_number else load}; bring it below 1"
            )
        return [x for x in found if x != sympy.true]

    @cached_property
    def _load(self) -> Expr:
        return LevelLoad.compute(*self.blocks, digits=None) if self.phases else sympy.S.Zero

    @cached_property
    def blocks(self) -> list[Matrix]:
        """The rates up, within a level and down."""
        place = {state: i for i, state in enumerate(self.phases)}
        blocks = {rise: sympy.zeros(len(place)) for rise in (1, 0, -1)}
        for source, target, rise, rate in self._high:
            if source in place and (rise or source != target):
                blocks[rise][place[source], place[target]] += rate
        return list(blocks.values())

    @cached_property
    def sums(self) -> tuple[Matrix, Matrix]:
        """R, and S = I + R + R^2 + ...."""
        self.stability = self.conditions()
        if self.digits:
            both = LevelSums.compute(*self.blocks, sympy.S.Zero, digits=self.digits)
        else:
            both, self.roots, self._polynomials = exact_sums(*self.blocks)
        size = len(self.phases)
        return self._times(self.blocks[0], both[:, :size]), both[:, size:].applyfunc(self.tidied)

    @cached_property
    def steady(self) -> Balance:
        if not self.phases:
            return self.balance(self.rows)
        tops = set(self.phases)
        rows = self.rates.rows([x for x in self.rates.links if x[0] not in tops or x[2] < 1])
        returning = self._times(self.sums[0], self.blocks[2])
        for i, j in np.argwhere(_returns(*self.blocks)).tolist():
            row = rows[self.phases[i]]
            row[self.phases[j]] = row.get(self.phases[j], 0) + returning[i, j]
        return self.balance(rows)

    def _on_top(self, state: State) -> State:
        return (*state[: self.level], self.top, *state[self.level + 1 :])

    def _times(self, *factors: Matrix) -> Matrix:
        product = linear.product(*factors, digits=self.digits)
        return product.applyfunc(self.tidied) if self._polynomials else product

    def _total(self, values: list[Expr], above: Matrix) -> Expr:
        """The mean of `values`, with `above` for each top state and all that it stands for."""
        values, mass = list(values), [sympy.S.One] * len(values)
        levels = self._times(self.sums[1], sympy.ones(len(self.phases), 1))
        for state, value, count in zip(self.phases, above, levels, strict=True):
            values[state], mass[state] = value, count
        return by_cases(values, lambda x: self._shortened(self.steady.mean(x, mass)))

    def _shortened(self, value: Expr) -> Expr:
        return self.tidied(value) if self._polynomials else value

    def _mean(self, formula: StateFormula) -> Expr:
        if not self.phases:
            return super().mean(formula)
        size = len(self.phases)
        # Columns that multiply C(x, degree), from some distance above the top level onward.
        parts: dict[Expr, dict[int, Matrix]] = defaultdict(
            lambda: defaultdict(lambda: sympy.zeros(size, 1))
        )
        for phase, state in enumerate(self.phases):
            try:
                pieces = [
                    (first - self.top, polynomial(value), length)
                    for first, value, length in stretches(
                        formula, self.rates.states[state], self.level
                    )
                ]
            except UnsupportedChainError as error:
                raise MeasureError(error) from None
            for distance, terms, length in pieces:
                for offset, degree, value in _binomial_terms(terms, length):
                    parts[distance + offset][degree][phase] += value
        above = sympy.zeros(size, 1)
        for distance, columns in parts.items():
            above += self._times(self._power(distance), self._summed(columns))
        return self._total(self.values(formula), above)

    def _summed(self, columns: dict[int, Matrix]) -> Matrix:
        """The sum over x of C(x, j) R^x is R^j S^(j + 1)."""
        ratio, total = self.sums
        summed = sympy.zeros(len(self.phases), 1)
        for degree in range(max(columns), -1, -1):
            summed = self._times(total, columns[degree] + self._times(ratio, summed))
        return summed + columns[_ONE_LEVEL]

    def _power(self, exponent: Expr) -> Matrix:
        ratio = self.sums[0]
        if exponent == 0:
            return sympy.eye(ratio.rows)
        if not self.digits and _has_rank_one(self.blocks[0]):
            return operate("**", self.tidied(ratio.trace()), exponent - 1) * ratio
        if not exponent.is_Integer or (ratio.free_symbols and exponent > _HIGHEST_POWER):
            raise NoClosedForm
        half = self._power(exponent // 2)
        return self._times(half, half, *[ratio] * int(exponent % 2))

    def _by_argument(self, formula: StateFormula, undecided: Expr) -> Expr:
        """For a symbolic level k: one formula for all large k, and cases where it fails."""
        k, *others = undecided.free_symbols
        if others or not (k.is_integer and k.is_nonnegative):
            raise NoClosedForm

        def at(value: Expr) -> Expr:
            names = {name: x.xreplace({k: value}) for name, x in formula.names.items()}
            return self._mean(replace(formula, names=names))

        beyond = sympy.Dummy("k", integer=True, nonnegative=True)
        for first in range(max(self.top, 0) + 1, _MOST_CASES):
            try:
                general = at(first + beyond)
                cases = {x: at(sympy.Integer(x)) for x in range(int(bool(k.is_positive)), first)}
            except UndecidedError:
                continue
            general = tidy(general.xreplace({beyond: k - first}))
            odd = [
                (value, sympy.Eq(k, x))
                for x, value in cases.items()
                if self.tidied(general.xreplace({k: x}) - value) != 0
            ]
            return sympy.Piecewise(*odd, (general, True))
        raise NoClosedForm


def _binomial_terms(terms: sympy.Poly, length: Expr) -> list[tuple[Expr, int, Expr]]:
    """A stretch is all from its start on, less all from its end on, each by Newton's formula."""
    zero = sympy.S.Zero
    if length == 1:
        return [(zero, _ONE_LEVEL, terms.as_expr().xreplace({X: zero}))]
    found = []
    for offset, sign in [(zero, 1), *[(length, -1)] * (length != sympy.oo)]:
        count = 0 if terms.is_zero else terms.degree() + 1
        values = [terms.as_expr().xreplace({X: offset + x}) for x in range(count)]
        for degree in range(count):
            found.append((offset, degree, sign * values[0]))
            values = [later - earlier for earlier, later in zip(values, values[1:], strict=False)]
    return found


def _has_rank_one(matrix: Matrix) -> bool:
    (i, j), pivot = next(iter(matrix.todok().items()), ((0, 0), 1))
    return all(tidy(x) == 0 for x in matrix * pivot - matrix[:, j] * matrix[i, :])


def _returns(*blocks: Matrix) -> Any:
    """Where R times `down` is not zero, which an expression in roots may not show."""
    up, local, down = (np.array(x.applyfunc(lambda y: int(y != 0)).tolist(), bool) for x in blocks)
    visited = np.eye(len(up), dtype=bool) | local
    while not np.array_equal(further := visited @ visited | up @ visited @ down, visited):
        visited = further
    return up @ visited @ down
