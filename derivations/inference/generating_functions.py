"""Lemmas on a row of generating functions, one for each phase, and on their linear equations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Eq, Expr, Piecewise
from sympy.matrices.expressions.matexpr import MatrixElement

from symqueue.derivations.algebra.derivatives import nth_derivative
from symqueue.derivations.core.nodes import entry, row, substitute, table
from symqueue.derivations.inference.equations import (
    Equation,
    implied,
    linear_parts,
    rationally,
    with_sums_apart,
)
from symqueue.derivations.inference.markov_chains import Rows, j, k, n
from symqueue.derivations.primitives.determinants import AdjugateByMinors, DeterminantBySums
from symqueue.derivations.primitives.special_functions import smaller_root

_GENERATING = "generating-functions"


@dataclass(frozen=True)
class GeneratingFunctions:
    """`series(z)` is the sum of z**n `terms(n)`, for rows of probabilities or their transforms."""

    terms: Rows
    series: Callable[[Expr], Expr]
    z: sympy.Symbol

    @property
    def own(self) -> Expr:
        """That of phase j."""
        return self.series(self.z)[0, j]

    def equation(self, level: Equation) -> Equation:
        """The sum over n of z**(n + 1) times the equation of level n, as ... = 0."""
        z, gap, later = self.z, level.left - level.right, sympy.Dummy(integer=True, positive=True)
        first, general = (substitute(gap, {n: x}) for x in (sympy.S.Zero, later))
        sums = {}
        for shift in (-1, 0, 1):
            for term in general.atoms(MatrixElement):
                if term.parent == self.terms(later + shift):
                    skipped = sum(self.terms(i)[0, term.j] * z**i for i in range(shift + 1))
                    sums[term] = (self.series(z)[0, term.j] - skipped) / z**shift
        rest = general.xreplace(sums)
        if rest.has(later) or with_sums_apart(general.xreplace(dict.fromkeys(sums, 0))) != 0:
            raise ValueError("the levels above 0 must share one homogeneous equation")
        total = rationally(sympy.expand, with_sums_apart(z * (first + rest)))
        variables = (*level.variables, z)
        return Equation(total, 0, (*level.lemmas, _GENERATING), variables, level.where)

    def inner_root(self, equation: Equation) -> Expr:
        """The root in (0, 1] of the quadratic that multiplies `own`, the entries being rates."""
        quadratic = linear_parts(equation.left - equation.right, self.own)[0]
        parts = {*quadratic.atoms(MatrixElement), *(set(equation.variables) - {self.z, j})}
        positive = {x: sympy.Symbol(f"#{x}", positive=True) for x in parts}
        quadratic = sympy.expand(quadratic.xreplace(positive))
        at_zero, at_one = (quadratic.subs(self.z, x) for x in (0, 1))
        if at_one == 0:
            return sympy.S.One
        if not (at_zero * at_one).is_negative:
            raise ValueError(f"{quadratic} is not known to change sign between 0 and 1")
        return smaller_root(quadratic, self.z).xreplace({y: x for x, y in positive.items()})

    def at_inner_root(self, equation: Equation, name: Equation | None = None) -> Equation:
        """What is left of the equation at that root, where `own` is finite. `name` defines it."""
        root = self.inner_root(equation)
        _, rest = linear_parts(equation.left - equation.right, self.own)
        if rest.has(self.series(self.z)) or (name and name.right != root):
            raise ValueError("the equation must be of one phase, and the name that of its root")
        return implied(equation, rest.subs(self.z, name.left if name else root), 0, _GENERATING)

    def coefficient(self, solved: Equation) -> Equation:
        """Term n of phase j, from the formula for `own`."""
        formula = self._formula(solved)
        first = formula.subs(self.z, 0)  # taken out, so that no power of a negative base is left
        shape = 1 / rationally(lambda x: sympy.expand(sympy.cancel(x)), first / formula)
        slope = nth_derivative(shape, self.z, n, sympy.S.Zero)
        sides = self.terms(n)[0, j], first * slope / sympy.factorial(n)
        return Equation(*sides, solved.lemmas, (*solved.variables, n), solved.where)

    def normalised(self, solved: Equation, empty: Expr) -> Equation:
        """The probabilities of the empty state and of all levels sum to 1."""
        total, where = self._over_phases(solved, self._formula(solved))
        return Equation(empty + total, 1, (*solved.lemmas, "total-probability"), (), where)

    def mean_level(self, solved: Equation, name: Expr) -> Equation:
        slope = rationally(lambda x: sympy.factor(x.diff(self.z)), self._formula(solved))
        total, where = self._over_phases(solved, slope)
        return Equation(name, total, solved.lemmas, (), where)

    def _formula(self, solved: Equation) -> Expr:
        """It must show all its dependence on z, which a reference would hide."""
        calls = solved.right.atoms(sympy.Function, MatrixElement)
        if solved.left != self.own or any(x.has(self.z) for x in calls):
            raise ValueError(f"{self.own} must be solved for as a rational function")
        return solved.right

    def _over_phases(self, solved: Equation, value: Expr) -> tuple[Expr, sympy.Basic]:
        """The sum at z = 1, and where it holds."""
        size = self.series(self.z).cols
        total = sympy.Sum(substitute(value, {self.z: 1, j: k}), (k, 0, size - 1))
        return total, sympy.And(*(set(sympy.And.make_args(solved.where)) - {j < size}))


@dataclass(frozen=True)
class LinearSystem:
    """The equations of all phases j as one: `unknowns` times `matrix()` is `right_sides()`."""

    equation: Equation
    unknowns: Expr

    def matrix(self) -> Expr:
        own, others, _ = self._parts()

        def coefficient(source: Expr, target: Expr) -> Expr:
            diagonal = Piecewise((substitute(own, {j: source}), Eq(source, target)), (0, True))
            return diagonal + substitute(others, {k: source, j: target})

        return table(self.unknowns.cols, self.unknowns.cols, coefficient)

    def right_sides(self) -> Expr:
        return row(self.unknowns.cols, lambda _: -self._parts()[2], j.name)

    def by_entries(self, matrix: Equation, right: Equation) -> Equation:
        """Entry j of the system, in the names that these two definitions give."""
        self._check(matrix, right)
        return implied(self.equation, right.left[0, j], entry(self.unknowns * matrix.left, 0, j))

    def by_cramers_rule(self, matrix: Equation, right: Equation, determinant: Equation) -> Equation:
        """b adj(A) = det(A) x, in the names that these three definitions give."""
        self._check(matrix, right)
        value = determinant.right
        if not (isinstance(value, DeterminantBySums) and value.args[0] == matrix.left):
            raise ValueError(f"{determinant.left} is not the determinant of this system")
        sides = right.left * AdjugateByMinors(matrix.left), determinant.left * self.unknowns
        where = set(sympy.And.make_args(self.equation.where)) - {j < self.unknowns.cols}
        lemmas = (*self.equation.lemmas, "cramers-rule")
        return Equation(*sides, lemmas, self.equation.variables, sympy.And(*where))

    def solution(self, matrix: Equation, right: Equation, determinant: Equation) -> Equation:
        """Unknown j, by Cramer's rule."""
        rule = self.by_cramers_rule(matrix, right, determinant).entry(j)
        return implied(rule, self.unknowns[0, j], rule.left / determinant.left)

    def _check(self, matrix: Equation, right: Equation) -> None:
        if (matrix.right, right.right) != (self.matrix(), self.right_sides()):
            raise ValueError("these steps are not the matrix and right sides of this system")

    def _parts(self) -> tuple[Expr, Expr, Expr]:
        """What multiplies unknown j alone, what multiplies unknown k in a sum, and the rest."""
        own, rest = linear_parts(self.equation.left - self.equation.right, self.unknowns[0, j])
        others = sympy.S.Zero
        for total in (x for x in rest.atoms(sympy.Sum) if x.has(self.unknowns[0, k])):
            weight, rest = linear_parts(rest, total)
            others += weight * total.function / self.unknowns[0, k]
        if sympy.Tuple(own, others, rest).has(self.unknowns):
            raise ValueError(f"the equation is not linear in {self.unknowns}")
        return rationally(sympy.factor_terms, own), others, rest
