"""The generator of a process with a level and phases, in Kronecker products of symbolic size.

The first variable is the level. Each other one is the phase of a phase-type time, or STOPPED while
that time does not run. A rate is a product of entries of those times' vectors and matrices.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Mapping
from typing import Any

import sympy
from sympy import Eq, Expr, Piecewise, Symbol
from sympy.matrices.expressions.matexpr import MatrixElement

from symqueue.derivations.core.nodes import index, table
from symqueue.derivations.primitives.markov_matrices import Above, Beside
from symqueue.derivations.process.rules import Process, Transition

STOPPED = -1

# For each part of the state space, in order: the phases that run in it, and its number of levels.
Parts = Mapping[tuple[Symbol, ...], Any]


def part_sizes(process: Process, parts: Parts) -> dict[tuple[Symbol, ...], Expr]:
    sizes = {x.symbol: x.high + 1 for x in process.variables}
    return {running: parts[running] * sympy.prod(map(sizes.get, running)) for running in parts}


def generator_in_blocks(
    process: Process, parts: Parts, is_kept: Callable[[Transition], Any] = lambda _: True
) -> Expr:
    """The rates of the transitions for which `is_kept`, a condition on the level, holds.

    A change of phase brings its matrix's diagonal with it, which is minus the rate of leaving.
    """
    level, *phases = process.state
    i, j = index("i"), index("j")
    blocks: dict[Any, list[Expr]] = defaultdict(list)
    for source, transition in ((x, y) for x in parts for y in process.transitions):
        own = {x: sympy.Dummy(integer=True, nonnegative=True) for x in source}
        here = sympy.Tuple(*(own.get(x, STOPPED) for x in phases))
        at = {level: i, **dict(zip(phases, here, strict=True))}
        changes = {sympy.Ne(transition.sets.get(x, x), x): sympy.true for x in source}
        changes.pop(sympy.false, None)
        applies = sympy.S(transition.when).xreplace(changes).xreplace(at)
        if applies is sympy.false:
            continue
        if applies.has(*own.values()):
            raise ValueError(f"{transition.when} depends on a phase")
        then, *there = process.after(transition).xreplace(at)
        target = tuple(x for x, value in zip(phases, there, strict=True) if value != STOPPED)
        holds = applies & Eq(j, then) & sympy.S(is_kept(transition)).xreplace(at)
        links = table(
            parts[source], parts[target], lambda *_, x=holds: Piecewise((1, x), (0, True))
        )
        rates = _kronecker_factors(process, transition.rate.xreplace(at), here, there)
        blocks[source, target].append(sympy.KroneckerProduct(links, *rates))

    sizes = part_sizes(process, parts)

    def block(source: tuple[Symbol, ...], target: tuple[Symbol, ...]) -> Expr:
        found = blocks[source, target] or [sympy.ZeroMatrix(sizes[source], sizes[target])]
        return sympy.MatAdd(*found) if found[1:] else found[0]

    return Above(*(Beside(*(block(source, target) for target in parts)) for source in parts))


def _kronecker_factors(process: Process, rate: Expr, here: Any, there: Any) -> list[Expr]:
    """For each phase that runs before or after: the matrix from its one value to the other."""
    entries, matrices = set(sympy.Mul.make_args(rate)), []
    for variable, before, after in zip(process.variables[1:], here, there, strict=True):
        # A stopped time has one row or column, and so has the moment between two times.
        first, last = (sympy.S.Zero if x == STOPPED else x for x in (before, after))
        if first == last:
            matrices += [sympy.Identity(variable.high + 1)] if first else []
            continue
        by_place = {x.indices: x for x in entries if isinstance(x, MatrixElement)}
        path = [(first, last)] if (first, last) in by_place else [(first, 0), (0, last)]
        taken = [by_place[place] for place in path]
        entries -= set(taken)
        matrices.append(sympy.prod((x.parent for x in taken[1:]), taken[0].parent))
    if entries:
        raise ValueError(f"{rate} is no product of rates between phases")
    return matrices
