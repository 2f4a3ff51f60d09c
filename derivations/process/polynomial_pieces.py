"""Finds, exactly, the stretches of levels on which a formula is one polynomial in the level."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial, reduce
from typing import Any

import sympy
from sympy import Expr

from symqueue.derivations.algebra.rational_fields import tidy
from symqueue.derivations.core.work import charge
from symqueue.derivations.process import size_limits as limits
from symqueue.derivations.process.exact_rates import EXACT
from symqueue.derivations.process.exploration import state_text
from symqueue.derivations.process.interpreting import Interpreter, StateFormula
from symqueue.derivations.process.rule_formulas import COMPARISONS, Formula, UnsupportedChainError
from symqueue.readers.expressions import names_in
from symqueue.readers.model_file import ModelFile, Transition

# How many levels into a stretch.
X = sympy.Dummy("x", integer=True, nonnegative=True)


class UndecidedError(Exception):
    """Where a stretch ends depends on the symbols in `args[0]`."""


def stretches(
    formula: StateFormula, state: Sequence[int], level: int
) -> Iterator[tuple[Expr, Any, Expr]]:
    """From this state upward: each stretch's first level, its value in X, and its length."""
    first = sympy.Integer(state[level])
    while first != sympy.oo:
        charge(500)
        stretch = _Stretch()
        operations = {**formula.interpreter.operations, **stretch.operations()}
        deciding = replace(formula, interpreter=replace(formula.interpreter, operations=operations))
        value = deciding(
            *(first + X if i == level else sympy.Integer(x) for i, x in enumerate(state))
        )
        yield first, value, stretch.length
        first += stretch.length


def polynomial(value: Expr) -> sympy.Poly:
    if not value.is_polynomial(X):
        raise UnsupportedChainError("it must be piecewise polynomial in the unbounded variable")
    if _degree(value) > limits.DEGREE:
        raise UnsupportedChainError(f"its degree is past the limit of {limits.DEGREE}")
    return sympy.Poly(value, X, domain="EX")


def _degree(value: Expr) -> int:
    """A bound that needs no expansion."""
    if value == X or not value.has(X):
        return int(value == X)
    if value.is_Pow:
        return _degree(value.base) * int(value.exp)
    return (sum if value.is_Mul else max)(map(_degree, value.args))


class _Stretch:
    """Decides each comparison at the first level, and ends before an answer could change."""

    length = sympy.oo

    def operations(self) -> dict[str, Any]:
        return {
            **{symbol: partial(self._compare, symbol) for symbol in COMPARISONS},
            "min": lambda *values: reduce(partial(self._extreme, "min"), values),
            "max": lambda *values: reduce(partial(self._extreme, "max"), values),
            "abs": lambda x: self._extreme("max", x, -x) if x.has(X) else abs(x),
        }

    def _compare(self, symbol: str, left: Expr, right: Expr) -> Any:
        slope, root = self._line(left - right)
        if root is None:
            return EXACT[symbol](left.xreplace({X: 0}), right.xreplace({X: 0}))
        holds = EXACT[symbol](-slope * root, sympy.S.Zero)
        if root.is_zero and holds != EXACT[symbol](slope, sympy.S.Zero):
            self.length = sympy.S.One
        return holds

    def _extreme(self, name: str, left: Expr, right: Expr) -> Expr:
        slope, root = self._line(left - right)
        if root is None:
            first = left.xreplace({X: 0})
            return left - first + EXACT[name](first, right.xreplace({X: 0}))
        is_left_above = slope.is_positive != root.is_positive
        return left if is_left_above == (name == "max") else right

    def _line(self, difference: Expr) -> tuple[Expr, Expr | None]:
        """The slope and the root, if it has one. The stretch ends at a root that lies ahead."""
        if not difference.has(X):
            return sympy.S.Zero, None
        if not difference.is_polynomial(X) or (line := polynomial(difference)).degree() > 1:
            raise UnsupportedChainError("a comparison must be linear in the unbounded variable")
        slope = tidy(line.nth(1))
        if slope == 0:
            return slope, None
        root = tidy(-line.nth(0) / slope)
        if not (slope.is_positive or slope.is_negative):
            raise UndecidedError(slope)
        if root.is_positive and (root.is_number or root.is_integer):
            self.length = sympy.Min(self.length, sympy.ceiling(root))
        elif not (root.is_negative or root.is_zero):
            raise UndecidedError(root)
        if isinstance(self.length, sympy.Min):
            raise UndecidedError(root)
        return slope, root


class LevelRules:
    """How the transitions behave as the unbounded variable grows, for any parameters."""

    def __init__(self, file: ModelFile, constants: Mapping[str, int]) -> None:
        assert file.level is not None
        self.file, self.level, self.name = file, file.level, file.state_names[file.level]
        self._names = {
            **{x: sympy.Integer(value) for x, value in constants.items()},
            **{x: sympy.Symbol(x, positive=True) for x in file.parameters},
        }
        self._reads = {
            x.place: [
                i for i, y in enumerate(file.state_names) if y in (self.name, *names_in(x.tree))
            ]
            for move in file.transitions
            for x in (move.when, move.rate, *move.sets.values())
        }
        self._known: dict[Any, tuple[int, Any]] = {}

    def settles_at(self, state: Sequence[int]) -> int:
        """The level, from this state's on, above which no formula changes its form."""
        used = (x for move in self.file.transitions for x in self._used(move, state))
        return max(self._last(formula, state)[0] for formula in used)

    def check_settled(self, state: Sequence[int]) -> None:
        for move in self.file.transitions:
            _, *formulas = self._used(move, state)
            for formula in formulas:
                is_level = formula is move.sets.get(self.name)
                rest = self._last(formula, state)[1] - int(is_level) * X
                if rest.has(X) and tidy(rest).has(X):
                    where = state_text(self.file, state)
                    fault = "moves it by more than one" if is_level else "still depends on it"
                    raise UnsupportedChainError(
                        f"{formula.place}: as {self.name} grows from {where}, {formula.text} "
                        f"{fault}; bound its effect, as in min({self.name}, c), or give "
                        f"{self.name} a highest value"
                    )

    def _used(self, move: Transition, state: Sequence[int]) -> list[Formula]:
        if not self._last(move.when, state)[1]:
            return [move.when]
        if self._last(move.rate, state)[1] == 0:
            return [move.when, move.rate]
        return [move.when, move.rate, *move.sets.values()]

    def _last(self, formula: Formula, state: Sequence[int]) -> tuple[int, Any]:
        """The first level and the value of the stretch that has no end."""
        key = formula.place, *(state[i] for i in self._reads[formula.place])
        if key not in self._known:
            interpreter = Interpreter(EXACT, self.file.state_names)
            of_state = StateFormula(interpreter, formula.tree, self._names)
            try:
                *_, (first, value, _) = stretches(of_state, state, self.level)
            except UndecidedError:
                raise UnsupportedChainError(
                    f"{formula.place}: the value of {self.name} at which it changes depends on a "
                    "parameter; declare that under constants"
                ) from None
            except UnsupportedChainError as error:
                raise UnsupportedChainError(f"{formula.place}: {error}") from None
            self._known[key] = int(first), value
        return self._known[key]
