"""The intermediate form between a derivation and source code. Its leaves are SymPy expressions."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import sympy

from symqueue.derivations.core.derivation import Condition, Derivation, Input


@dataclass(frozen=True)
class Routine:
    """One step. `spread` holds the arguments that callers may pass as whole tables."""

    name: str
    summary: str
    arguments: tuple[sympy.Basic, ...]
    result: sympy.Expr
    conditions: tuple[Condition, ...] = ()
    assignments: tuple[tuple[sympy.Basic, sympy.Expr], ...] = ()
    spread: frozenset[sympy.Basic] = frozenset()

    def rewritten(self, rewrite: Callable[[sympy.Basic], sympy.Basic]) -> Routine:
        conditions = (
            replace(c, holds=rewrite(c.holds), shown=rewrite(c.shown)) for c in self.conditions
        )
        return replace(
            self,
            result=rewrite(self.result),
            conditions=tuple(conditions),
            assignments=tuple((name, rewrite(value)) for name, value in self.assignments),
        )


@dataclass(frozen=True)
class Unit:
    """One derivation, as a class with a routine for each step that its results need."""

    name: str
    summary: str
    inputs: tuple[Input, ...]
    routines: tuple[Routine, ...]
    families: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def rewritten(self, rewrite: Callable[[Routine], Routine]) -> Unit:
        return replace(self, routines=tuple(map(rewrite, self.routines)))


def lower(
    derivation: Derivation,
    name: str,
    results: Iterable[str],
    takes_tables: bool = False,
    families: Mapping[str, tuple[str, ...]] | None = None,
) -> Unit:
    """The steps behind `results`. With `takes_tables`, any number passed in may be a table."""
    routines = tuple(
        Routine(
            step.name,
            step.why,
            step.arguments,
            step.value,
            step.conditions,
            spread=frozenset(x for x in step.arguments if takes_tables and not x.is_Matrix),
        )
        for step in derivation.needed_for(results)
    )
    return Unit(name, derivation.summary, tuple(derivation.inputs), routines, families or {})


def call(name: str, *arguments: sympy.Basic) -> sympy.Expr:
    """A call of a NumPy, SciPy or runtime function, by the name that the source will use."""
    return sympy.Function(name)(*arguments)
