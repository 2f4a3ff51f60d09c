"""Solves the balance equations of a finite chain, on FLINT's polynomials or mpmath's numbers.

States are removed one by one, as by Grassmann, Taksar and Heyman, but free of fractions, as by
Bareiss: every division is exact, and no greatest common divisor is needed until the end. A row
that a step does not touch is left behind, and catches up in one division when it is next needed.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import sympy
from sympy import Expr

from symqueue.derivations.algebra.rational_fields import (
    PreciseField,
    Ratio,
    RationalField,
    field_of,
)
from symqueue.derivations.core.work import charge
from symqueue.derivations.process.exact_rates import Rows


def reached(rows: Sequence[Any], start: int) -> list[int]:
    """The states that can be reached, nearest first. A row lists the states that it leads to."""
    order, seen = [start], {start}
    for state in order:
        fresh = [x for x in rows[state] if x not in seen]
        seen.update(fresh)
        order += fresh
    return order


def closed_classes(rows: Rows, start: int) -> list[list[int]]:
    """The sets of states that can be reached and never left."""
    classes: list[list[int]] = []
    undecided = dict.fromkeys(reached(rows, start))
    sources = _sources(rows)
    while undecided and len(classes) < 2:
        # A state is in a closed class if all that it leads to lead back; else try one of those.
        beyond = [next(iter(undecided))]
        while beyond:
            ahead, behind = reached(rows, beyond[-1]), set(reached(sources, beyond[-1]))
            beyond = [x for x in ahead if x not in behind]
        classes.append(sorted(ahead))
        undecided = {x: None for x in undecided if x not in behind}
    return classes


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
        if isinstance(self.field, PreciseField):
            self.weights = _tree_weights(lifted, self.field.one, lambda _: 10)
        else:
            self.weights = _polynomial_weights(lifted, self.field)

    def mean(self, values: Sequence[Expr], per: Sequence[Expr] | None = None) -> Expr:
        """The weighted sum of `values` over that of `per`, which is 1 unless given."""
        sums = [self._by_value(x) for x in (values, per or [sympy.S.One] * self.size)]
        if isinstance(self.field, PreciseField):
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
    weights = _tree_weights(cleared, one, _cost_of_product)
    return [weight * scale for weight, scale in zip(weights, scales, strict=True)]


def _cost_of_product(factors: tuple[Any, Any]) -> float:
    """Fitted to FLINT's times, with the division that follows; it is slower beyond one word."""
    left, right = (x.coefficient(len(x) // 2).bit_length() if len(x) else 0 for x in factors)
    per_pair = 1 + 4 * (left + right > 120) + left * right / 4096
    return 4 + len(factors[0]) * len(factors[1]) * per_pair / 100


def _tree_weights(
    rows: list[dict[int, Any]], one: Any, cost: Callable[[tuple[Any, Any]], float]
) -> list[Any]:
    """Removes the last state first. The weights are those of the spanning trees into each state."""

    def times(left: Any, right: Any) -> Any:
        charge(cost((left, right)))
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
        pivot = pivots[last] = sum(onward.values(), 0 * one)
        for i in (x for x in sources[last] if x < last):
            row, scale = rows[i], scales[i]
            rate = row.pop(last)
            entering[last][i] = rate if scale is earlier else times(rate, earlier) / scale
            updated = {j: times(x, pivot) for j, x in row.items()}
            for j in onward.keys() - {i}:
                through = times(rate, onward[j])
                updated[j] = updated[j] + through if j in updated else through
                sources[j].add(i)
            rows[i], scales[i] = {j: x / scale for j, x in updated.items()}, pivot
    weights = [pivot]
    for state in range(1, len(rows)):
        inflow = sum((times(weights[i], x) for i, x in entering[state].items()), 0 * one)
        weights.append(inflow / pivots[state])
    return weights
