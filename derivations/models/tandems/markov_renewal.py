"""The buffered tandem at the ends of jobs in Unit II, which may have any distribution.

This Markov renewal process is in one of the phases of Unit I, or in a last state if Unit I was
blocked, so that both units start at once.
"""

from __future__ import annotations

import sympy
from sympy import Eq, Expr, Identity, KroneckerProduct, Piecewise

from symqueue.derivations.core.derivation import Derivation, variable
from symqueue.derivations.core.distribution_queries import DistributionSymbol, Evolved, Moment
from symqueue.derivations.core.nodes import column, entry, index, ones, table
from symqueue.derivations.models.tandems.rounds import PhaseTypeUnit
from symqueue.derivations.primitives.markov_matrices import (
    Above,
    Beside,
    Fundamental,
    GeneratorExp,
    Stationary,
    with_absorbing_state,
)


def define_markov_renewal(
    d: Derivation, first: PhaseTypeUnit, distribution: DistributionSymbol, n: Expr
) -> None:
    s, r, phases = variable("s", "nonnegative"), index("r"), first.phases
    same = Identity(phases)

    def marks(rows: Expr, columns: Expr, holds: sympy.Basic) -> Expr:
        return table(rows, columns, lambda *_: Piecewise((1, holds), (0, True)), "a b")

    a, b = index("a"), index("b")
    counting = KroneckerProduct(Identity(n + 1), first.rates) + KroneckerProduct(
        marks(n + 1, n + 1, Eq(b, a + 1)), first.exits * first.start
    )
    blocking = KroneckerProduct(marks(n + 1, 1, Eq(a, n)), first.exits)
    why = "Unit I while Unit II works: blocked, or in a phase with 0 to n jobs in the buffer."
    counting = d.define("counting", with_absorbing_state(counting, blocking), why, symbol="C")

    size = counting.rows
    discounted = with_absorbing_state(counting - s * Identity(size), s * ones(size))
    why = "Where it stands when that job ends, from each phase, discounted at the rate s."
    after = Evolved(distribution, discounted)[2 : 2 + phases, 1:]
    after = d.define("after_job", after, why, of=[s], symbol="G(#1)")
    holding = KroneckerProduct(marks(n + 1, 1, Eq(a, r)), same)
    why = "The part of that with r jobs in the buffer, for r up to n."
    d.define("count_transform", after(s)[:, 1:] * holding, why, of=[r, s], symbol="A(#1; #2)")
    why = "The same at a fixed time t, without a discount."
    t = variable("t", "nonnegative")
    at_time = GeneratorExp(counting, t)[1 : 1 + phases, 1:] * holding
    d.define("count_at", at_time, why, of=[r, t], symbol="P(#1; #2)")

    why = "The transform of the time until both units start, from each state."
    waiting = Fundamental(first.rates - s * same, first.exits + s * ones(phases)) * first.exits
    waiting = d.define("until_start", Above(waiting, ones(1)), why, of=[s], symbol="z(#1)")
    outcome = Beside(after(s)[:, 1:] * KroneckerProduct(ones(n + 1), same), after(s)[:, :1])
    why = "The transform of the process's transition matrix: a wait, and then a job in Unit II."
    kernel = waiting(s) * first.start * outcome
    kernel = d.define("kernel", kernel, why, of=[s], symbol="K^*(#1)", lemma="memorylessness")
    why = "Its stationary distribution."
    state = d.define("embedded_states", Stationary(kernel(0)), why, symbol=r"\varphi")
    why = "The mean time to the next transition, from each state."
    sojourns = Above(first.rest, sympy.ZeroMatrix(1, 1)) + column(
        phases + 1, lambda _: Moment(distribution, 1)
    )
    sojourns = d.define("mean_stays", sojourns, why, symbol="b")
    why = "The same as the mean time between transitions of the Markov renewal process."
    d.identity(d["mean_round_time"], entry(state * sojourns), why)
