"""Solves the balance equations of a finite chain, on FLINT's polynomials or mpmath's numbers.

States are removed one by one, as by Grassmann, Taksar and Heyman, so nothing is subtracted.
Polynomials stay free of fractions, as by Bareiss, and need no greatest common divisor until the
end. A row that a step does not touch is left behind, and catches up in one division later.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from functools import reduce
from typing import Any

import numpy as np
import sympy
from sympy import Expr

from symqueue.derivations.algebra.linear_algebra import Rows, lift_rows, lower_rows
from symqueue.derivations.algebra.rational_fields import Ratio, RationalField, field_of
from symqueue.derivations.core.work import charge
from symqueue.runtime.markov.reach import closed_classes_from, reached_from

_COST_IN_A_FIELD = 3


def reached(rows: Sequence[Collection[int]], start: int) -> list[int]:
    """The states that can be reached, nearest first. A row lists the states that it leads to."""
    return list(map(int, reached_from(_graph(rows), start)))


def closed_classes(rows: Sequence[Collection[int]], start: int | None = None) -> list[list[int]]:
    """The closed classes that can be reached from `start`, or all, in order of first state."""
    return [x.tolist() for x in closed_classes_from(_graph(rows), start)]


def successors(moves: sympy.Matrix) -> list[list[int]]:
    """The columns of each row's entries. One that holds a symbol counts as positive."""
    return [[j for j, x in enumerate(row) if not x.is_zero] for row in moves.tolist()]


def stationary(moves: sympy.Matrix, digits: int | None = None) -> sympy.Matrix:
    """The stationary row of a chain with one closed class, from its probabilities or rates.

    Such a matrix is dense and holds fractions, so it pays to cancel them at every step.
    """
    field = field_of(moves.values(), digits)
    rows = lift_rows(field, moves)
    states = closed_classes([[j for j in row if row[j]] for row in rows])[-1]
    closed = [
        {k: x for k, j in enumerate(states) if j != i and (x := rows[i].get(j))} for i in states
    ]
    weights = _tree_weights(closed, field.one, False)
    total = sum(weights, field.zero)
    shares = {state: x / total for state, x in zip(states, weights, strict=True)}
    return lower_rows(field, [shares], moves.cols)


def _graph(rows: Sequence[Collection[int]]) -> Any:
    from scipy.sparse import csr_array

    targets = np.array([j for row in rows for j in row], np.int32)
    ends = np.cumsum([0, *map(len, rows)], dtype=np.int32)
    return csr_array((np.ones(len(targets)), targets, ends), shape=(len(rows),) * 2)


def _sources(rows: Sequence[Any]) -> list[set[int]]:
    sources: list[set[int]] = [set() for _ in rows]
    for state, row in enumerate(rows):
        for target in row:
            sources[target].add(state)
    return sources


class Balance:
    """Weights in proportion to the stationary probabilities of the closed class around `root`."""

    def __init__(self, rows: Rows, root: int, digits: int | None = None) -> None:
        both = [{*row, *sources} for row, sources in zip(rows, _sources(rows), strict=True)]
        inside = set(reached(rows, root))
        order = reached([sorted(x & inside) for x in both], root)
        place = {state: i for i, state in enumerate(order)}
        self.size, self.order, self.digits = len(rows), order, digits
        self.field = field_of({x for state in order for x in rows[state].values()}, digits)
        lifted = [
            {place[j]: self.field.lift(x) for j, x in rows[i].items() if j != i} for i in order
        ]
        if isinstance(self.field, RationalField):
            self.weights = _polynomial_weights(lifted, self.field)
        else:
            self.weights = _tree_weights(lifted, self.field.one, False)

    def mean(self, values: Sequence[Expr], per: Sequence[Expr] | None = None) -> Expr:
        """The weighted sum of `values` over that of `per`, which is 1 unless given."""
        sums = [self._by_value(x) for x in (values, per or [sympy.S.One] * self.size)]
        if not isinstance(self.field, RationalField):
            top, bottom = (
                sympy.Add(*(value * self.field.lower(x) for value, x in parts.items()))
                for parts in sums
            )
            return top / bottom
        wider = RationalField([*self.field.variables, *sums[0], *sums[1]])
        top, bottom = (
            sum((wider.lift(y) * wider.adopt(x, self.field) for y, x in parts.items()), wider.zero)
            for parts in sums
        )
        return wider.lower(top / bottom)

    def probabilities(self) -> list[Expr]:
        field, total = self.field, sum(self.weights[1:], self.weights[0])
        shares = [sympy.S.Zero] * self.size
        for state, weight in zip(self.order, self.weights, strict=True):
            if isinstance(field, RationalField):
                shares[state] = field.lower(Ratio(field, weight, total))
            else:
                shares[state] = field.lower(weight / total)
        return shares

    def _by_value(self, values: Sequence[Expr]) -> dict[Expr, Any]:
        sums: dict[Expr, Any] = {}
        for state, weight in zip(self.order, self.weights, strict=True):
            value = values[state]
            sums[value] = sums[value] + weight if value in sums else weight
        return sums


def _polynomial_weights(rows: list[dict[int, Ratio]], field: RationalField) -> list[Any]:
    """Multiplying a state's rates by their common denominator divides its weight by that."""
    one = field.ring.constant(1)
    scales = [
        reduce(lambda x, y: x * (y / x.gcd(y)), (x.denominator for x in row.values()), one)
        for row in rows
    ]
    cleared = [
        {j: x.numerator * (scale / x.denominator) for j, x in row.items()}
        for row, scale in zip(rows, scales, strict=True)
    ]
    weights = _tree_weights(cleared, one, True)
    return [weight * scale for weight, scale in zip(weights, scales, strict=True)]


def _cost_of_product(factors: tuple[Any, Any]) -> float:
    """Fitted to FLINT's times, with the division that follows; it is slower beyond one word."""
    left, right = (x.coefficient(len(x) // 2).bit_length() if len(x) else 0 for x in factors)
    per_pair = 1 + 4 * (left + right > 120) + left * right / 4096
    return 4 + len(factors[0]) * len(factors[1]) * per_pair / 100


def _tree_weights(rows: Rows, one: Any, is_polynomial: bool) -> list[Any]:
    """Removes the last state first. The weights are those of the spanning trees into each state."""

    def times(left: Any, right: Any) -> Any:
        charge(_cost_of_product((left, right)) if is_polynomial else _COST_IN_A_FIELD)
        return left * right

    sources = _sources(rows)
    # Each row is its true rates times `scales[i]`, the pivot of the step that last touched it.
    scales, pivot = [one] * len(rows), one
    entering: list[dict[int, Any]] = [{} for _ in rows]
    pivots = [one] * len(rows)
    for last in range(len(rows) - 1, 0, -1):
        earlier = pivot
        onward = {
            j: x if scales[last] is earlier else times(x, earlier) / scales[last]
            for j, x in rows[last].items()
        }
        pivot = pivots[last] = sum(onward.values(), one - one)
        if not is_polynomial:
            onward, pivot = {j: x / pivot for j, x in onward.items()}, one
        for i in (x for x in sources[last] if x < last):
            row, scale = rows[i], scales[i]
            rate = row.pop(last)
            entering[last][i] = rate if scale is earlier else times(rate, earlier) / scale
            updated = row if pivot is one else {j: times(x, pivot) for j, x in row.items()}
            for j in onward.keys() - {i}:
                through = times(rate, onward[j])
                updated[j] = updated[j] + through if j in updated else through
                sources[j].add(i)
            rows[i] = updated if scale is one else {j: x / scale for j, x in updated.items()}
            scales[i] = pivot
    weights = [pivot]
    for state in range(1, len(rows)):
        inflow = sum((times(weights[i], x) for i, x in entering[state].items()), one - one)
        weights.append(inflow / pivots[state])
    return weights
