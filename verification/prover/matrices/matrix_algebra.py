"""Equalities between matrices of any order: products, Kronecker products, inverses, powers, sums.

Both sides become sums of tensor diagrams, and the functions on like diagrams must cancel.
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
from symqueue.verification.prover.matrices.contraction import Contractor
from symqueue.verification.prover.matrices.tensor_diagrams import (
    ONES,
    Diagram,
    NotApplicable,
    identity_diagram,
    letter_diagram,
)
from symqueue.verification.prover.rational import canonical, is_zero
from symqueue.verification.prover.sums.summation import closed_sum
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
            return _Translation(goal, sources, chosen, inner, is_reversed, budget).sides_agree()
        except NotApplicable:
            continue
    return False


class _Translation:
    """One attempt to write both sides as diagrams.

    An order such as m n is split by its factors' names, or in reverse.
    """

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
        self._contractor, self._is_reversed, self._budget = Contractor(inner), is_reversed, budget
        self._facts = goal.facts
        self._known: dict[sympy.Basic, Diagrams] = {}
        self._bases: list[sympy.Lambda] = []

    def sides_agree(self) -> bool:
        totals: dict[Diagram, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
        for sign, side in ((1, self._goal.left), (-1, self._goal.right)):
            for diagram in self.of(side):
                diagram = self._contractor.contracted(diagram.in_standard_names())
                totals[replace(diagram, factor=sympy.S.One)] += sign * diagram.factor
        return all(is_zero(total, self._goal.facts) for total in totals.values())

    def of(self, node: sympy.Expr) -> Diagrams:
        if node not in self._known:
            translate = next(
                (x for kind, x in _FORMS if isinstance(node, kind)), _Translation._other
            )
            self._known[node] = diagrams = translate(self, node)
            self._budget.spend(1 + len(diagrams))
        return self._known[node]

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
            raise NotApplicable
        if not node.is_Matrix or node.shape == (1, 1):
            return [Diagram(canonical(entry(node) if node.is_Matrix else node))]
        if any(x.is_Dummy for x in node.free_symbols):
            raise NotApplicable  # a letter would hide the index of a sum
        if node != self._chosen.get(node.rows):
            return [letter_diagram(canonical(node), *node.shape)]
        diagram = identity_diagram([node.rows])
        return [diagram.scaled(diagram.rows[0].eigenvalue)]

    def _spaces(self, order: sympy.Expr) -> list[sympy.Expr]:
        powers = (factor.as_base_exp() for factor in sympy.ordered(sympy.Mul.make_args(order)))
        pairs = ((x, int(n)) if n.is_Integer else (x**n, 1) for x, n in powers)
        spaces = [space for space, times in pairs for _ in range(times) if space != 1]
        return spaces[::-1] if self._is_reversed else spaces

    def _identity(self, node: sympy.Identity) -> Diagrams:
        return [identity_diagram(self._spaces(node.rows))]

    def _ones(self, node: sympy.OneMatrix) -> Diagrams:
        columns = (letter_diagram(ONES, order, 1) for order in self._spaces(node.rows))
        rows = (letter_diagram(ONES, 1, order) for order in self._spaces(node.cols))
        return [reduce(Diagram.kron, (*columns, *rows), Diagram(sympy.S.One))]

    def _added(self, node: sympy.Expr) -> Diagrams:
        return [diagram for term in node.args for diagram in self.of(term)]

    def _joined(self, join: Callable[[Diagram, Diagram], Diagram], *factors: Diagrams) -> Diagrams:
        self._budget.spend(int(sympy.prod(map(len, factors))))
        return [reduce(join, choice) for choice in itertools.product(*factors)]

    def _kronecker(self, node: sympy.Expr) -> Diagrams:
        return self._joined(Diagram.kron, *map(self.of, node.args))

    def _product(self, node: sympy.MatMul) -> Diagrams:
        matrices = self._joined(Diagram.times, *(self.of(x) for x in node.args if x.is_Matrix))
        numbers = (self.of(x) for x in node.args if not x.is_Matrix)
        return self._joined(Diagram.kron, matrices, *numbers)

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
        """The matrix as one function times the identity, if it is that."""
        diagrams = self.of(node)
        if not diagrams:
            raise NotApplicable
        plain = identity_diagram([end.order for end in diagrams[0].rows])
        total = sympy.S.Zero
        for diagram in map(self._contractor.contracted, diagrams):
            orders = [end.order for end in diagram.rows]
            if diagram.rows != diagram.columns or orders != [end.order for end in plain.rows]:
                return None
            total += diagram.renamed(dict(zip(diagram.rows, plain.rows, strict=True))).factor
        if (total := tidy(total)) == 0 or is_undefined(total):
            raise NotApplicable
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
            raise NotApplicable  # the base's number would hide the index of a sum
        names = tuple(sympy.Symbol(f"#base{n}") for n in range(len(eigenvalues)))
        value = tidy(function.factor.xreplace(dict(zip(eigenvalues, names, strict=True))))
        if (general := sympy.Lambda(names, value)) not in self._bases:
            self._bases.append(general)
        raised = self._raised(self._bases.index(general), exponent, *eigenvalues)
        return [replace(function, factor=raised)]

    def _raised(self, base: int, exponent: sympy.Expr, *eigenvalues: sympy.Expr) -> sympy.Expr:
        constant, terms = sympy.expand(exponent).as_coeff_add()
        multiples = [term.as_coeff_Mul() for term in terms]
        if not all(x.is_Integer for x in (constant, *(multiple for multiple, _ in multiples))):
            raise NotApplicable
        powers = (_Raised(base, unit, *eigenvalues) ** multiple for multiple, unit in multiples)
        return sympy.Mul(self._bases[base](*eigenvalues) ** constant, *powers)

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
        index, outside = sympy.Dummy("i", integer=True), (self._facts, self._known)
        # Inside, the range is not empty. What is found on that assumption must stay there.
        self._facts = self._facts.given(bound(index - low), bound(high - index))
        self._known = dict(self._known)
        terms = self.of(applied(function, index))
        self._facts, self._known = outside
        return [replace(x, factor=self._summed(x.factor, index, low, high)) for x in terms]

    def _summed(self, term: sympy.Expr, index: sympy.Symbol, low: Any, high: Any) -> sympy.Expr:
        """The sum of a polynomial times powers."""
        constant, varying = term.as_independent(index, as_Add=False)
        for factor in sympy.Mul.make_args(varying):
            if factor.is_Add and not factor.is_polynomial(index):
                parts = (part * (varying / factor) for part in factor.args)
                return constant * sympy.Add(*(self._summed(x, index, low, high) for x in parts))
        factors = [factor.as_base_exp() for factor in sympy.Mul.make_args(varying)]
        powers = [(x, n) for x, n in factors if isinstance(x, _Raised) and x.args[1] == index]
        polynomial = varying / sympy.Mul(*(x**n for x, n in powers))
        if polynomial.is_polynomial(index) is not True or not all(n.is_Integer for _, n in powers):
            raise NotApplicable

        def powers_at(count: sympy.Expr) -> sympy.Expr:
            return sympy.Mul(*(self._raised(x.args[0], n * count, *x.args[2:]) for x, n in powers))

        ratio = sympy.S.One if tidy(powers_at(sympy.S.One)) == 1 else sympy.Dummy()
        total = closed_sum(polynomial * ratio**index, index, low, high, self._facts)
        if total is None:
            raise NotApplicable
        raised = (x for x in total.atoms(sympy.Pow, sympy.Dummy) if x.as_base_exp()[0] == ratio)
        return constant * total.xreplace({x: powers_at(x.as_base_exp()[1]) for x in raised})


_FORMS: tuple[tuple[Any, Callable[[_Translation, Any], Diagrams]], ...] = (
    (sympy.ZeroMatrix | type(sympy.S.Zero), lambda *_: []),
    (sympy.Identity, _Translation._identity),
    (sympy.OneMatrix, _Translation._ones),
    (sympy.MatAdd | sympy.Add, _Translation._added),
    (sympy.MatMul, _Translation._product),
    (sympy.KroneckerProduct | sympy.Mul, _Translation._kronecker),
    (sympy.Transpose, _Translation._transposed),
    (MatrixElement, _Translation._entry),
    (sympy.Piecewise, _Translation._case),
    (Fundamental, _Translation._inverse),
    (sympy.Pow | sympy.MatPow, _Translation._power),
    (sympy.Sum | MatrixSum, _Translation._sum),
)
