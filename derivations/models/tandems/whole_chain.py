"""A tandem's whole Markov chain, assembled from its rules.

The states come in three parts: Unit II idle, both units working, and Unit I blocked. A part has
levels, and a level has phases. No other quantity is computed from this chain; it gives the
matrices of the departure and start processes, and a second form of the stationary law.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import sympy
from sympy import Eq, Expr, KroneckerProduct, Piecewise

from symqueue.derivations.core.derivation import Condition, Derivation, variable
from symqueue.derivations.core.description import Parameter, Quantity
from symqueue.derivations.core.nodes import table
from symqueue.derivations.models.tandems.rounds import Pairs
from symqueue.derivations.primitives.markov_matrices import Above, Beside, Stationary

Part = Literal["idle", "busy", "blocked"]

_MOST_STATES = 5_000
_JOBS = (Parameter("k", "natural"),)

QUANTITIES = (
    Quantity("generator", "The generator of the whole chain.", "Q", rank=2),
    Quantity(
        "departure_bmap",
        "The part of the generator at whose transitions k jobs leave.",
        "D_{#1}",
        _JOBS,
        rank=2,
    ),
    Quantity(
        "initiation_bmap",
        "The part of the generator at whose transitions k jobs enter the units.",
        r"\tilde{D}_{#1}",
        _JOBS,
        rank=2,
    ),
)


@dataclass(frozen=True)
class Move:
    """One rule. Levels are counted from 0 within their part."""

    source: Part
    target: Part
    rates: Expr  # between the phases of the two levels
    links: Callable[[Expr, Expr], Any]  # whether it leads from one level to another
    leaving: Callable[[Expr], Any] = lambda _: 0  # how many jobs leave, by the level left
    entering: Any = 0


def common_moves(pairs: Pairs, top: Any, entering: Any, released: Any) -> list[Move]:
    """Changes of phase, and the two ways in which a round ends and the next starts at `top`."""
    first, second = pairs.first, pairs.second
    both_start = KroneckerProduct(first.start, second.start)

    def restarts(here: Expr, there: Expr) -> Any:
        return Eq(here, 0) & Eq(there, top)

    return [
        Move("idle", "idle", first.rates, Eq),
        Move("busy", "busy", pairs.rates, Eq),
        Move("blocked", "blocked", second.rates, Eq),
        Move("idle", "busy", first.exits * both_start, restarts, lambda _: 1, entering),
        Move("blocked", "busy", second.exits * both_start, restarts, lambda _: released, entering),
    ]


def define_chain(
    d: Derivation, pairs: Pairs, busy_levels: Expr, blocked_levels: Any, moves: Sequence[Move]
) -> Expr:
    """The generator and its splittings. Returns the stationary row of all the states."""
    levels: dict[Part, Any] = {"idle": 1, "busy": busy_levels, "blocked": blocked_levels}
    first, second = pairs.first.phases, pairs.second.phases
    phases: dict[Part, Expr] = {"idle": first, "busy": first * second, "blocked": second}
    states = sympy.Add(*(levels[part] * phases[part] for part in levels))
    message = (
        f"the whole chain has {{}} states, over the limit of {_MOST_STATES:,} for its matrices"
    )
    small = [Condition(states <= _MOST_STATES, message, states)]

    def assembled(is_kept: Callable[[Move, Expr], Any]) -> Expr:
        def placed(move: Move) -> Expr:
            def link(i: Expr, j: Expr) -> Expr:
                return Piecewise((1, sympy.And(move.links(i, j), is_kept(move, i))), (0, True))

            links = table(levels[move.source], levels[move.target], link)
            return KroneckerProduct(links, move.rates)

        def block(source: Part, target: Part) -> Expr:
            found = [placed(x) for x in moves if (x.source, x.target) == (source, target)]
            empty = sympy.ZeroMatrix(*(levels[part] * phases[part] for part in (source, target)))
            return sympy.MatAdd(*found) if found[1:] else found[0] if found else empty

        return Above(*(Beside(*(block(source, target) for target in levels)) for source in levels))

    k = variable("k", "natural")
    generator = d.define("generator", assembled(lambda *_: True), requires=small)
    leaving = assembled(lambda move, level: Eq(k, move.leaving(level)))
    d.define("departure_bmap", leaving, of=[k], requires=small)
    entering = assembled(lambda move, _: Eq(k, move.entering))
    d.define("initiation_bmap", entering, of=[k], requires=small)
    state = Stationary(generator)
    record_states(d, d["idle_states"], state, 0)
    return state


def record_states(d: Derivation, by_rounds: Expr, state: Expr, offset: Any, **where: Any) -> None:
    why = "The same from the balance equations of the whole chain."
    part = sympy.MatrixSlice(state, (0, 1, 1), (offset, offset + by_rounds.cols, 1))
    d.identity(by_rounds, part, why, **where)
