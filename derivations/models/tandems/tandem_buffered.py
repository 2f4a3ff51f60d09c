"""Two units in one lane, with a buffer for the jobs that Unit I has finished."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Eq, Expr, Lambda, Piecewise

from symqueue.derivations.core.derivation import Case, Condition, Derivation, Model, variable
from symqueue.derivations.core.description import Description, Parameter
from symqueue.derivations.core.distribution_queries import (
    Count,
    CountTail,
    DistributionSymbol,
    Expect,
    Moment,
)
from symqueue.derivations.core.nodes import entry, index, ones
from symqueue.derivations.models.tandems import rounds as tandem, whole_chain as chain
from symqueue.derivations.models.tandems.markov_renewal import define_markov_renewal
from symqueue.derivations.models.tandems.rounds import LEVEL, i, k, probability, rate
from symqueue.derivations.models.tandems.whole_chain import both_work, level, phase1, phase2
from symqueue.derivations.primitives.matrix_powers import DefectivePower, Normalised, PowerSum
from symqueue.derivations.primitives.phase_type_renewal import Difference, FastestRate, OverTicks
from symqueue.derivations.primitives.special_functions import GammaP
from symqueue.derivations.process.rules import Process

n, r, j = variable("n", "natural"), index("r"), index("j")

_OWN_QUANTITIES = (
    rate("single_start_rate", "How often Unit I alone starts a job.", r"\lambda_1^*"),
    probability(
        "busy_pmf",
        "The fraction of time that both units work, with i - 1 jobs in the buffer.",
        "p_{#1}",
        LEVEL,
    ),
    probability("busy_states", "The same by pair of phases.", r"\pi(#1)", LEVEL, rank=1),
    probability(
        "blocked_states",
        "The stationary probabilities that Unit I is blocked, by the phase in Unit II.",
        r"\pi(n + 2)",
        rank=1,
    ),
    probability(
        "unit1_first",
        "The probability that a fresh job in Unit I ends first, by Unit II's phase before and "
        "after.",
        "M",
        rank=2,
    ),
    probability(
        "unit2_first",
        "The probability that Unit II's job ends first, by its phase before and Unit I's after.",
        "N",
        rank=2,
    ),
)


@dataclass(frozen=True)
class _Round:
    """What Unit I does during one job of Unit II. Functions take its number of finished jobs."""

    idle_from: Expr  # the row of its phases at the end, if it is not blocked
    ends_at: Callable[[Expr], Expr]  # the same with exactly that many finished
    time_at: Callable[[Expr], Expr]  # the mean time with that many finished
    restarts: Expr  # the mean number of jobs that it starts, after the first
    blocked_probability: Expr
    blocked_time: Expr


def _define_quantities(d: Derivation, first: tandem.Unit, work: Expr, round_: _Round) -> None:
    why = "The phase in Unit I when Unit II ends its job, if Unit I is not blocked by then."
    idle_from = d.define("idle_from", round_.idle_from, why, symbol=r"\phi")
    why = "The same with exactly r jobs in the buffer."
    ends_at = d.define("ends_at", round_.ends_at(r), why, of=[r], symbol=r"\phi_{#1}")
    why = "The mean number of jobs that Unit I starts on its own in a round."
    restarts = d.define("restarts", round_.restarts, why, symbol="c")
    why = "The probability that Unit I finishes n + 1 jobs in a round, and is blocked."
    is_blocked = d.define("blocked_chance", round_.blocked_probability, why, symbol=r"\phi'")
    why = "The mean time in a round for which Unit I is blocked."
    blocked = d.define("blocked_per_round", round_.blocked_time, why, symbol=r"\kappa'")

    per_time = tandem.define_rounds(d, idle_from, first, work, 2 + restarts)
    tandem.define_idle_time(d, first, Normalised(idle_from))
    d.define("unit1_blocked_fraction", per_time * blocked, lemma="renewal-reward")
    d.define("unit2_share", 1 / (2 + restarts))
    d.define("single_start_rate", per_time * restarts)
    time = Piecewise((round_.time_at(i - 1), i <= n + 1), (0, True))
    d.define("busy_pmf", per_time * time, of=[i], lemma="renewal-reward")
    # Unit II's job takes the buffer with it; Unit I's last job follows alone unless it was blocked.
    with_buffer = entry(ends_at(k - 1) * ones(first.phases))
    tandem.define_groups(
        d,
        1 + d["idle_chance"],
        (d["idle_chance"] + with_buffer, Eq(k, 1)),
        (with_buffer, k <= n + 1),
        (is_blocked, Eq(k, n + 2)),
    )


def _by_races(d: Derivation, race: tandem.Race) -> None:
    d.take("buffer", n)
    second, again = race.second, race.goes_on
    why = "The phase in Unit II when Unit I finishes its r-th job of the round, if it does."
    reached = second.start * DefectivePower(again, race.ending, r)
    reached = d.define("reached", reached, why, of=[r], symbol="y_{#1}", lemma="memorylessness")
    why = "Their sum over r from 1 to n."
    later = second.start * PowerSum(again, race.ending, n) * again
    later = d.define("reached_later", later, why, symbol="Y")
    round_ = _Round(
        (second.start + later) * race.is_over,
        lambda done: reached(done) * race.is_over,
        lambda done: entry(reached(done) * race.length),
        entry(later * ones(second.phases)),
        entry(reached(n + 1) * ones(second.phases)),
        entry(reached(n + 1) * second.rest),
    )
    _define_quantities(d, race.first, second.mean, round_)
    blocked = d["round_rate"] * reached(n + 1) * second.visits
    d.define("blocked_states", blocked, lemma="renewal-reward")


def process(pairs: tandem.Pairs) -> Process:
    """The level is the number of jobs in the buffer while both units work, and otherwise 0."""
    rules = chain.TandemRules(pairs, top=n, first_level=0, entering=2, released=n + 2)
    rules.job_ends(phase1, both_work & (level < n), {level: level + 1}, (phase1,), entering=1)
    rules.job_ends(phase1, both_work & Eq(level, n), {level: 0})
    rules.job_ends(phase2, both_work, {level: 0}, leaving=level + 1)
    return rules.process


def _by_pairs(d: Derivation, pairs: tandem.Pairs) -> None:
    exists = Condition(i <= n + 1, "the buffer has no such level; give an i of at most {}", n + 1)
    busy = d["round_rate"] * d["reached"](i - 1) * pairs.times
    busy = d.define("busy_states", busy, of=[i], lemma="renewal-reward", requires=[exists])
    state = chain.define_chain(d, process(pairs), 1)
    idle, width = pairs.first.phases, pairs.rates.rows
    chain.record_states(d, busy(i), state, idle + (i - 1) * width, of=[i], where=i <= n + 1)
    chain.record_states(d, d["blocked_states"], state, idle + (n + 1) * width)


def _arbitrary(d: Derivation) -> None:
    """Unit I is uniformised, so all that matters of Unit II is how many ticks its job takes."""
    first, second = tandem.phase_type_unit(d, 1), d.distribution("unit2", "B", "f2")
    d.take("buffer", n)
    why = "The rate of a Poisson clock at whose ticks alone Unit I changes its phase."
    pace = d.define("pace", FastestRate(first.rates), why, symbol=r"\nu")
    why = "The mean time of the job in Unit II between tick j and the next."
    between = CountTail(second, j + 1, pace) / pace
    between = d.define("between_ticks", between, why, of=[j], symbol="t_{#1}")

    def over_ticks(low: Expr, high: Expr, weight: Expr, ceiling: Expr | None = None) -> Expr:
        bound = Lambda(j, weight if ceiling is None else ceiling)
        unit = first.start, first.rates, first.exits
        return OverTicks(*unit, pace, low, high, Lambda(j, weight), bound)

    def ends_within(low: Expr, high: Expr) -> Expr:
        return over_ticks(low, high, Count(second, j, pace), CountTail(second, j, pace))

    def finishing(low: Expr, high: Expr, weight: Expr) -> Expr:
        return entry(over_ticks(low, high, weight) * first.exits)

    def time_within(low: Expr, high: Expr) -> Expr:
        return entry(over_ticks(low, high, between(j)) * ones(first.phases))

    work, zero = Moment(second, 1), sympy.S.Zero
    after_blocking = finishing(n, n, _left_after_tick(d, second, pace)(j + 1) / pace)
    round_ = _Round(
        ends_within(zero, n),
        lambda done: ends_within(done, done),
        lambda done: time_within(done, done),
        finishing(zero, n - 1, between(j)),
        finishing(n, n, between(j)),
        Difference(work, time_within(zero, n), Lambda(index("_"), after_blocking)),
    )
    _define_quantities(d, first, work, round_)
    define_markov_renewal(d, first, second, n)


def _left_after_tick(
    d: Derivation, distribution: DistributionSymbol, pace: Expr
) -> Callable[[Expr], Expr]:
    t = variable("t", "nonnegative")
    left = t * GammaP(j, pace * t) - j / pace * GammaP(j + 1, pace * t)
    why = "The mean time of the job in Unit II that is left after tick j."
    step: Callable[[Expr], Expr] = d.define(
        "left_after_tick", Expect(distribution, Lambda(t, left)), why, of=[j], symbol=r"\ell_{#1}"
    )
    return step


MODEL = Model(
    Description(
        "tandem-buffered",
        "Two units in one lane, with a buffer for finished jobs",
        "Each job is served by one of two units and must pass Unit II to leave. While Unit II "
        "works, jobs that Unit I finishes wait in a buffer; one that finds it full blocks Unit I. "
        "They all leave with the job of Unit II, which gets its next job only when Unit I does.",
        (*tandem.UNITS, Parameter("buffer", "natural", "the places between the units")),
        (*tandem.QUANTITIES, *_OWN_QUANTITIES, *chain.QUANTITIES),
        tandem.SOURCE,
    ),
    (
        *tandem.phase_type_cases(1, _by_races, _by_pairs),
        Case("any", "Any distribution in Unit II", _arbitrary, {"unit1": "phase_type"}),
    ),
)
