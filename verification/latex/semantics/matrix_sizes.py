"""Find the orders of identity matrices and vectors of ones from where they stand."""

import sympy

from symqueue.verification.latex.syntax.formula_errors import Unreadable


class Sizes:
    """Equations between dimensions, solved as they come. Unknowns are keyed by their offset."""

    def __init__(self) -> None:
        self.unknowns: dict[int, sympy.Dummy] = {}
        self.solved: dict[sympy.Expr, sympy.Expr] = {}
        self.waiting: list[sympy.Expr] = []
        # Beside a 1 x 1 matrix, which may also act as a scalar, a size is 1 unless more is known.
        self.probably_one: list[sympy.Expr] = []
        # The orders in I (x) I or e (x) e, of which only the product matters.
        self.twins: list[tuple[sympy.Expr, sympy.Expr]] = []
        # Every dimension met that the formula does give.
        self.given: set[sympy.Expr] = set()
        self.factorings: list[tuple[sympy.Expr, sympy.Expr]] = []

    def at(self, offset: int) -> sympy.Expr:
        if offset not in self.unknowns:
            self.unknowns[offset] = sympy.Dummy("size", integer=True, positive=True)
        return self.value(self.unknowns[offset])

    def value(self, size: sympy.Expr) -> sympy.Expr:
        return sympy.sympify(size, strict=True).xreplace(self.solved)

    def is_open(self, size: sympy.Expr) -> bool:
        return bool(self.value(size).free_symbols.intersection(self.unknowns.values()))

    def equate(self, left: sympy.Expr, right: sympy.Expr) -> bool:
        """Make two dimensions equal, or say that they cannot be."""
        difference = sympy.expand(self.value(left - right))
        unknowns = [size for size in self.unknowns.values() if difference.has(size)]
        for unknown in unknowns:
            constant, term = difference.as_independent(unknown, as_Add=True)
            solution = sympy.cancel(-constant * unknown / term)
            whole = solution.as_numer_denom()[1] == 1 and not solution.has(unknown)
            if whole and solution != 0 and not solution.could_extract_minus_sign():
                return self._record(unknown, solution)
        if len(unknowns) > 1:
            self.waiting.append(difference)
        return len(unknowns) > 1 or bool(difference == 0)

    def _record(self, unknown: sympy.Expr, solution: sympy.Expr) -> bool:
        self.solved = {u: size.xreplace({unknown: solution}) for u, size in self.solved.items()}
        self.solved[unknown] = solution
        waiting, self.waiting = self.waiting, []
        return all(self.equate(difference, sympy.S.Zero) for difference in waiting)

    def _try(self, *pairs: tuple[sympy.Expr, sympy.Expr]) -> bool:
        solved, waiting = dict(self.solved), list(self.waiting)
        if all(self.equate(*pair) for pair in pairs):
            return True
        self.solved, self.waiting = solved, waiting
        return False

    def finish(self) -> None:
        """Settle what the equations leave free, where the choice cannot change the value."""
        one = sympy.S.One
        for size in self.probably_one:
            self._try((size, one))
        for left, right in self.twins:
            known = [pair for pair in self.factorings if not self.is_open(sympy.Mul(*pair))]
            if self.is_open(left) and self.is_open(right) and self.waiting:
                split = any(self._try((left, a), (right, b)) for a, b in known)
                if not split:
                    self._try((right, one))
        if self.given == {one}:
            self._try(*((unknown, one) for unknown in self.unknowns.values()))
        for offset, unknown in self.unknowns.items():
            if self.is_open(unknown):
                reason = "the size of this matrix does not follow from the formula; declare it"
                raise Unreadable(reason, offset)
