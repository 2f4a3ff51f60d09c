"""A result and the steps to it, as they are printed."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import sympy

from symqueue.derivations.core.derivation import Derivation
from symqueue.derivations.printing.math_printer import latex_name, to_latex, to_text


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


def notation_of(derivation: Derivation) -> dict[Any, str]:
    """The LaTeX of a derivation's symbols, distributions and steps, as MathPrinter takes it."""
    return {
        **derivation.notation,
        **{("transform", time): latex_name(x) for time, x in derivation.transform_names.items()},
        **{step.name: step.symbol for step in derivation.definitions.values() if step.symbol},
    }
