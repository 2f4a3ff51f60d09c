"""Equalities between matrices of any order: products, Kronecker products, inverses, powers, sums.

Both sides become sums of diagrams (strands.py), and the functions on like diagrams must cancel.
That proves the equality wherever the matrices singled out have distinct eigenvalues and no
denominator vanishes, and so, by continuity, wherever both sides are defined.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from symqueue.derivations.algebra.rational_fields import tidy
from symqueue.derivations.core.nodes import NoClosedForm, entry, referent
from symqueue.derivations.primitives.markov_matrices import Fundamental, MatrixSum
from symqueue.verification.prover.facts import Budget, bound
from symqueue.verification.prover.goals import Goal
from symqueue.verification.prover.matrices.contraction import Closer
from symqueue.verification.prover.matrices.tensor_diagrams import (
    ONES,
    Diagram,
    Unsuited,
    lettered,
    through,
)
from symqueue.verification.prover.rational import canonical, is_zero
from symqueue.verification.statements.claim_nodes import (
    Subgenerator,
    applied,
    is_undefined,
    peeled,
    unknowns,
)
from symqueue.verification.statements.sources import Recursions, Source

Diagrams = list[Diagram]

_WORK = 6_000
_LARGEST_WRITTEN_POWER = 4
# Raised(number of the base, exponent, eigenvalues): a power whose exponent is one unknown.
_Raised = sympy.Function("#raised")


def matrix_algebra(goal: Goal, sources: Mapping[str, Source]) -> bool:
    symbols = (x for x in sympy.ordered(unknowns(goal.left, goal.right)) if x.is_Matrix)
    squares = [x for x in symbols if x.rows == x.cols != 1]
    if goal.relation != "=" or not (squares or goal.left.is_Matrix):
        return False
    chosen: dict[sympy.Expr, sympy.Expr] = {}
    for matrix in sorted(squares, key=lambda x: not isinstance(x, Subgenerator)):
        chosen.setdefault(matrix.rows, matrix)
    budget = Budget(_WORK)
    for is_reversed, inner in itertools.product((False, True), (*chosen, None)):
        try:
            return _Drawing(goal, sources, chosen, inner, is_reversed, budget).sides_agree()
        except Unsuited:
            continue
    return False


class _Drawing:
    """One attempt. An order such as m n is split by its factors' names, or in reverse."""

    def __init__(
        self,
        goal: Goal,
        sources: Mapping[str, Source],
        chosen: Mapping[sympy.Expr, sympy.Expr],
        inner: sympy.Expr | None,
        is_reversed: bool,
        budget: Budget,
    ) -> None:
        self._goal, self._sources, self._chosen = goal, sources, chosen
        self._closer, self._is_reversed, self._budget = Closer(inner), is_reversed, budget
        self._facts = goal.facts
        self._drawn: dict[sympy.Basic, Diagrams] = {}
        self._bases: list[sympy.Lambda] = []

    def sides_agree(self) -> bool:
        totals: dict[Diagram, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
        for sign, side in ((1, self._goal.left), (-1, self._goal.right)):
            for diagram in self.of(side):
                diagram = self._closer.closed(diagram.in_standard_names())
                totals[replace(diagram, factor=sympy.S.One)] += sign * diagram.factor
        return all(is_zero(total, self._goal.facts) for total in totals.values())

    def of(self, node: sympy.Expr) -> Diagrams:
        if node not in self._drawn:
            draw = next((x for kind, x in _FORMS if isinstance(node, kind)), _Drawing._other)
            self._drawn[node] = diagrams = draw(self, node)
            self._budget.spend(1 + len(diagrams))
        return self._drawn[node]

    def _other(self, node: sympy.Expr) -> Diagrams:
        if hasattr(node, "meaning"):
            return self.of(node.meaning())
        found = referent(node)
        if found and not isinstance(source := self._sources[found[0]], Recursions):
            try:
                return self.of(source.formula(found[1], *source.split(found[2])))
            except NoClosedForm:
                pass
        return self._unknown(node)

    def _unknown(self, node: sympy.Expr) -> Diagrams:
        if is_undefined(node):
            raise Unsuited
        if not node.is_Matrix or node.shape == (1, 1):
            return [Diagram(canonical(entry(node) if node.is_Matrix else node))]
        if any(x.is_Dummy for x in node.free_symbols):
            raise Unsuited  # a letter would hide the index of a sum
        if node != self._chosen.get(node.rows):
            return [lettered(canonical(node), *node.shape)]
        diagram = through([node.rows])
        return [diagram.scaled(diagram.rows[0].eigenvalue)]

    def _spaces(self, order: sympy.Expr) -> list[sympy.Expr]:
        powers = (factor.as_base_exp() for factor in sympy.ordered(sympy.Mul.make_args(order)))
        pairs = ((x, int(n)) if n.is_Integer else (x**n, 1) for x, n in powers)
        spaces = [space for space, times in pairs for _ in range(times) if space != 1]
        return spaces[::-1] if self._is_reversed else spaces

    def _identity(self, node: sympy.Identity) -> Diagrams:
        return [through(self._spaces(node.rows))]

    def _ones(self, node: sympy.OneMatrix) -> Diagrams:
        columns = (lettered(ONES, order, 1) for order in self._spaces(node.rows))
        rows = (lettered(ONES, 1, order) for order in self._spaces(node.cols))
        return [reduce(Diagram.beside, (*columns, *rows), Diagram(sympy.S.One))]

    def _added(self, node: sympy.Expr) -> Diagrams:
        return [diagram for term in node.args for diagram in self.of(term)]

    def _joined(self, join: Callable[[Diagram, Diagram], Diagram], *factors: Diagrams) -> Diagrams:
        self._budget.spend(int(sympy.prod(map(len, factors))))
        return [reduce(join, choice) for choice in itertools.product(*factors)]

    def _side_by_side(self, node: sympy.Expr) -> Diagrams:
        return self._joined(Diagram.beside, *map(self.of, node.args))

    def _product(self, node: sympy.MatMul) -> Diagrams:
        matrices = self._joined(Diagram.times, *(self.of(x) for x in node.args if x.is_Matrix))
        numbers = (self.of(x) for x in node.args if not x.is_Matrix)
        return self._joined(Diagram.beside, matrices, *numbers)

    def _transposed(self, node: sympy.Transpose) -> Diagrams:
        moved = node.doit(deep=False)
        return self._unknown(node) if moved == node else self.of(moved)

    def _entry(self, node: MatrixElement) -> Diagrams:
        return self.of(node.parent) if node.parent.shape == (1, 1) else self._unknown(node)

    def _case(self, node: sympy.Piecewise) -> Diagrams:
        for value, condition in node.args:
            holds = True if condition is sympy.true else self._facts.settle(condition)
            if holds is None:
                break
            if holds:
                return self.of(value)
        return self._unknown(node)

    def _as_function(self, node: sympy.Expr) -> Diagram | None:
        """The matrix as one function on strands that pass straight through, if it is that."""
        diagrams = self.of(node)
        if not diagrams:
            raise Unsuited
        plain = through([end.order for end in diagrams[0].rows])
        total = sympy.S.Zero
        for diagram in map(self._closer.closed, diagrams):
            orders = [end.order for end in diagram.rows]
            if diagram.rows != diagram.columns or orders != [end.order for end in plain.rows]:
                return None
            total += diagram.renamed(dict(zip(diagram.rows, plain.rows, strict=True))).factor
        if (total := tidy(total)) == 0 or is_undefined(total):
            raise Unsuited
        return plain.scaled(total)

    def _inverse(self, node: Fundamental) -> Diagrams:
        return [x.scaled(sympy.S.NegativeOne) for x in self.of(sympy.Inverse(node.args[0]))]

    def _power(self, node: sympy.Pow | sympy.MatPow) -> Diagrams:
        base, exponent = node.base, node.exp
        if exponent.is_Integer and 0 < exponent <= _LARGEST_WRITTEN_POWER:
            return self._joined(Diagram.times, *[self.of(base)] * int(exponent))
        if not node.is_Matrix and not base.has(sympy.MatrixExpr):
            return self._unknown(node)
        function = self._as_function(base) if exponent.is_integer else None
        if function is None:
            return self._unknown(node)
        if exponent.is_Integer:
            return [replace(function, factor=function.factor**exponent)]
        eigenvalues = [end.eigenvalue for end in function.rows]
        if function.factor.atoms(sympy.Dummy) - set(eigenvalues):
            raise Unsuited  # the base's number would hide the index of a sum
        names = tuple(sympy.Symbol(f"#base{n}") for n in range(len(eigenvalues)))
        value = tidy(function.factor.xreplace(dict(zip(eigenvalues, names, strict=True))))
        if (general := sympy.Lambda(names, value)) not in self._bases:
            self._bases.append(general)
        raised = self._raised(self._bases.index(general), exponent, *eigenvalues)
        return [replace(function, factor=raised)]

    def _raised(self, base: int, exponent: sympy.Expr, *eigenvalues: sympy.Expr) -> sympy.Expr:
        whole, terms = sympy.expand(exponent).as_coeff_add()
        multiples = [term.as_coeff_Mul() for term in terms]
        if not all(x.is_Integer for x in (whole, *(multiple for multiple, _ in multiples))):
            raise Unsuited
        powers = (_Raised(base, unit, *eigenvalues) ** multiple for multiple, unit in multiples)
        return sympy.Mul(self._bases[base](*eigenvalues) ** whole, *powers)

    def _sum(self, node: sympy.Sum | MatrixSum) -> Diagrams:
        if isinstance(node, MatrixSum):
            function, low, high = node.args
        else:
            body, variable, low, high = peeled(node)
            function = sympy.Lambda(variable, body)
        if sympy.Tuple(low, high).has(sympy.oo, -sympy.oo) or not (low + high).is_integer:
            return self._unknown(node)
        if not self._facts.imply(bound(high - low + 1)):
            return self._unknown(node)
        index, outside = sympy.Dummy("i", integer=True), (self._facts, self._drawn)
        # Inside, the range is not empty. What is drawn on that assumption must stay there.
        self._facts = self._facts.given(bound(index - low), bound(high - index))
        self._drawn = dict(self._drawn)
        terms = self.of(applied(function, index))
        self._facts, self._drawn = outside
        return [replace(x, factor=self._summed(x.factor, index, low, high + 1)) for x in terms]

    def _summed(self, term: sympy.Expr, index: sympy.Symbol, low: Any, stop: Any) -> sympy.Expr:
        """The sum of a polynomial times powers, from an antidifference."""
        constant, varying = term.as_independent(index, as_Add=False)
        for factor in sympy.Mul.make_args(varying):
            if factor.is_Add and not factor.is_polynomial(index):
                parts = (part * (varying / factor) for part in factor.args)
                return constant * sympy.Add(*(self._summed(x, index, low, stop) for x in parts))
        factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(varying)]
        powers = [(x, n) for x, n in factors if isinstance(x, _Raised) and x.args[1] == index]
        polynomial = varying / sympy.Mul(*(x**n for x, n in powers))
        if polynomial.is_polynomial(index) is not True or not all(n.is_Integer for _, n in powers):
            raise Unsuited

        def powers_at(count: sympy.Expr) -> sympy.Expr:
            return sympy.Mul(*(self._raised(x.args[0], n * count, *x.args[2:]) for x, n in powers))

        ratio = powers_at(sympy.S.One)
        if tidy(ratio) == 1:
            return constant * sympy.summation(polynomial, (index, low, stop - 1))
        solved, scale = sympy.S.Zero, 1 / (ratio - 1)
        while polynomial != 0:
            solved += scale * polynomial
            scale *= ratio / (1 - ratio)
            polynomial = sympy.expand(polynomial.xreplace({index: index + 1}) - polynomial)
        last, first = (solved.xreplace({index: sympy.S(x)}) * powers_at(x) for x in (stop, low))
        return constant * (last - first)


_FORMS: tuple[tuple[Any, Callable[[_Drawing, Any], Diagrams]], ...] = (
    (sympy.ZeroMatrix | type(sympy.S.Zero), lambda *_: []),
    (sympy.Identity, _Drawing._identity),
    (sympy.OneMatrix, _Drawing._ones),
    (sympy.MatAdd | sympy.Add, _Drawing._added),
    (sympy.MatMul, _Drawing._product),
    (sympy.KroneckerProduct | sympy.Mul, _Drawing._side_by_side),
    (sympy.Transpose, _Drawing._transposed),
    (MatrixElement, _Drawing._entry),
    (sympy.Piecewise, _Drawing._case),
    (Fundamental, _Drawing._inverse),
    (sympy.Pow | sympy.MatPow, _Drawing._power),
    (sympy.Sum | MatrixSum, _Drawing._sum),
)
