"""What a tactic is asked to show."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import sympy

from symqueue.verification.prover.facts import Facts

Relation = Literal["=", "!=", ">", ">="]


@dataclass(frozen=True)
class Goal:
    """`left relation right`, wherever the facts hold and both sides are defined."""

    left: sympy.Expr
    relation: Relation
    right: sympy.Expr
    facts: Facts
    lemmas: frozenset[str] = frozenset()  # behind the identities that brought it to this form

    @property
    def sides(self) -> sympy.Tuple:
        return sympy.Tuple(self.left, self.right)

    @property
    def difference(self) -> sympy.Expr:
        return self.left - self.right


# True only for a goal that it has proved. It may raise GiveUp.
Tactic = Callable[[Goal], bool]
