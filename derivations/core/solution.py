"""What every model gives once its parameters are set, whether built in or read from a file."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

import sympy

from symqueue.derivations.core import limits
from symqueue.derivations.core.description import Description
from symqueue.derivations.core.errors import InputError, LimitError
from symqueue.derivations.printing.math_printer import to_latex, to_text

_GUARD_DIGITS = 15
_GUARD_DIGITS_OF_ZERO = 310  # the range of floating point
_MOST_DOUBLINGS = 6


@dataclass(frozen=True)
class Step:
    """One line of a derivation: `left` equals `formula`, which at these parameters is `value`."""

    left: sympy.Basic
    formula: sympy.Basic
    why: str = ""
    value: sympy.Basic | None = None
    lemma: str | None = None
    notation: Mapping[Any, str] = field(default_factory=dict)  # see MathPrinter
    provided: sympy.Basic = sympy.true

    @property
    def sides(self) -> tuple[sympy.Basic, ...]:
        return self.left, self.formula, *([] if self.value is None else [self.value])

    def text(self) -> list[str]:
        return list(dict.fromkeys(map(to_text, self.sides)))

    def latex(self) -> list[str]:
        return list(dict.fromkeys(to_latex(side, self.notation) for side in self.sides))

    def equation(self) -> str:
        """The whole line as LaTeX, with its conditions."""
        conditions = [x for x in sympy.And.make_args(self.provided) if x is not sympy.true]
        shown = sorted(to_latex(condition, self.notation) for condition in conditions)
        return r", \quad ".join([" = ".join(self.latex()), *shown])

    def _repr_latex_(self) -> str:
        return rf"$\displaystyle {self.equation()}$"


@dataclass(frozen=True)
class Derived:
    """A result. Without a closed form it is a formula in the definitions listed in `where`."""

    value: sympy.Basic
    where: tuple[Step, ...] = ()
    assumed: tuple[sympy.Basic, ...] = ()  # conditions on the symbols, such as stability
    notation: Mapping[Any, str] = field(default_factory=dict)

    def text(self) -> str:
        return to_text(self.value)

    def latex(self) -> str:
        return to_latex(self.value, self.notation)

    def _repr_latex_(self) -> str:
        lines = [self.latex(), *(step.equation() for step in self.where)]
        return r"$\displaystyle \begin{gathered}" + r" \\ ".join(lines) + r"\end{gathered}$"


class Solution(ABC):
    """Arguments are SymPy expressions. A list-valued quantity is a matrix with one row."""

    description: Description

    @abstractmethod
    def exact(self, name: str, *arguments: Any) -> Any:
        """The closed form. Raises NoClosedForm where there is none."""

    @abstractmethod
    def derive(self, name: str, *arguments: Any) -> Derived:
        """The closed form if there is one, and otherwise the defining formulas."""

    @abstractmethod
    def steps(self, name: str, *arguments: Any) -> list[Step]:
        """How the quantity follows from the model's rules."""

    @abstractmethod
    def at_precision(self, digits: int, name: str, *arguments: Any) -> Any:
        """The value, computed with `digits` digits throughout; the last ones may be wrong."""

    def precise(self, digits: int, name: str, *arguments: Any) -> Any:
        """The value with `digits` right digits: the precision rises until two results agree."""
        if not 1 <= digits <= limits.DIGITS:
            raise LimitError(f"ask for 1 to {limits.DIGITS:,} digits, not {digits}")
        guard = _GUARD_DIGITS
        previous = self.at_precision(digits + guard, name, *arguments)
        for _ in range(_MOST_DOUBLINGS):
            guard *= 2
            value = self.at_precision(digits + guard, name, *arguments)
            if value.free_symbols:
                names = ", ".join(sorted(symbol.name for symbol in value.free_symbols))
                raise InputError(f"{name} still depends on {names}; give each a value")
            pairs = zip(value, previous, strict=True) if value.is_Matrix else [(value, previous)]
            if all(_agree(new, old, digits) for new, old in pairs):
                return self._behind_zero(digits, name, *arguments) if value == 0 else value
            previous = value
        raise LimitError(f"{name} did not settle to {digits} digits; it may be exactly 0 here")

    def _behind_zero(self, digits: int, name: str, *arguments: Any) -> Any:
        """Terms that differ only past both precisions cancel to 0 twice, so look much further."""
        deep = digits + _GUARD_DIGITS_OF_ZERO
        with suppress(LimitError):
            if (first := self.at_precision(deep, name, *arguments)) != 0:
                second = self.at_precision(deep + _GUARD_DIGITS, name, *arguments)
                if _agree(second, first, digits):
                    return second
        return sympy.S.Zero


def _agree(new: sympy.Expr, old: sympy.Expr, digits: int) -> bool:
    if not (new.is_finite and old.is_finite):
        return bool(new == old == sympy.oo)
    return bool(abs(new - old) * 10 ** (digits + 3) <= abs(new))
