"""Two units in one lane, with a buffer for the jobs that Unit II has yet to serve."""

from __future__ import annotations

import sympy
from sympy import Eq, Piecewise

from symqueue.derivations.core.derivation import Condition, Derivation, Model, variable
from symqueue.derivations.core.description import Description, Parameter, Quantity
from symqueue.derivations.core.nodes import entry, index, ones
from symqueue.derivations.models.tandems import rounds as tandem, whole_chain as chain
from symqueue.derivations.models.tandems.rounds import LEVEL, i, k, probability
from symqueue.derivations.models.tandems.whole_chain import both_work, level, phase1, phase2
from symqueue.derivations.primitives.markov_matrices import Above, Beside
from symqueue.derivations.primitives.matrix_powers import (
    DefectivePower,
    FirstBelow,
    PowerSum,
    Surviving,
)
from symqueue.derivations.process.rules import Process

m, r = variable("m", "count"), index("r")

_OWN_QUANTITIES = (
    Quantity(
        "best_batch",
        "The least batch with the largest throughput.",
        "m^*",
        kind="count",
        ignores="batch",
    ),
    probability(
        "busy_pmf",
        "The fraction of time that both units work, with i jobs left for Unit II.",
        "p_{#1}",
        LEVEL,
    ),
    probability("busy_states", "The same by pair of phases.", r"\pi(#1)", LEVEL, rank=1),
    probability(
        "blocked_pmf",
        "The fraction of time that Unit I is blocked, with i jobs left for Unit II.",
        "p^*_{#1}",
        LEVEL,
    ),
    probability(
        "blocked_states", "The same by the phase in Unit II.", r"\pi({#1}^*)", LEVEL, rank=1
    ),
    probability(
        "unit2_first",
        "The probability that a fresh job in Unit II ends first, by Unit I's phase before and "
        "after.",
        "M_1",
        rank=2,
    ),
    probability(
        "unit1_first",
        "The probability that Unit I's job ends first, by its phase before and Unit II's after.",
        "N_1",
        rank=2,
    ),
)
_EXISTS = Condition(i <= m, "the batch has no such level; give an i of at most {}", m)


def _by_races(d: Derivation, race: tandem.Race) -> None:
    d.take("batch", m)
    first, second, again = race.first, race.second, race.goes_on
    why = "The phase in Unit I, if it still works, when Unit II ends its r-th job of the round."
    reached = first.start * DefectivePower(again, race.ending, r)
    reached = d.define("reached", reached, why, of=[r], symbol="y_{#1}", lemma="memorylessness")
    why = "The probability that Unit I is blocked by then."
    blocked_by = entry(first.start * PowerSum(again, race.ending, r) * race.ending)
    blocked_by = d.define("blocked_by", blocked_by, why, of=[r], symbol="z_{#1}")

    per_time = tandem.define_rounds(d, reached(m), first, m * second.mean, m + 1)
    tandem.define_idle_time(d, first, Surviving(first.start, again, race.ending, m))
    d.define("unit2_share", m / (m + 1))
    # Jobs leave one by one, except that a blocked one leaves with the last of Unit II.
    is_idle = d["idle_chance"]
    singles, pairs = m - 1 + 2 * is_idle, blocked_by(m)
    tandem.define_groups(d, m + is_idle, (singles, Eq(k, 1)), (pairs, Eq(k, 2)))

    time = Piecewise((entry(reached(m - i) * race.length), i <= m), (0, True))
    d.define("busy_pmf", per_time * time, of=[i], lemma="renewal-reward")
    entered = reached(m - i) * race.is_over + blocked_by(m - i) * second.start
    blocked = per_time * entered * second.visits
    blocked = d.define(
        "blocked_states", blocked, of=[i], lemma="renewal-reward", requires=[_EXISTS]
    )
    time = Piecewise((entry(blocked(i) * ones(second.phases)), i <= m), (0, True))
    d.define("blocked_pmf", time, of=[i])
    _define_blocking(d, race)
    _define_best_batch(d, race)


def _define_blocking(d: Derivation, race: tandem.Race) -> None:
    """By additions only, since the round's length less Unit I's job would cancel."""
    first, second = race.first, race.second
    why = "Unit I from one start in Unit II to the next. State 0, which it keeps, is blocked."
    stays = Beside(ones(1), sympy.ZeroMatrix(1, first.phases))
    moves = Above(stays, Beside(race.ending, race.goes_on))
    moves = d.define("between_starts", moves, why, symbol="P")
    why = "How many jobs of a batch start with Unit I in each of those states."
    found = first.start * PowerSum(moves, sympy.ZeroMatrix(moves.rows, 1), m)[1:, :]
    found = d.define("starts_by_state", found, why, symbol="Y")
    why = "The mean time in a round for which Unit I is blocked: whole jobs, and the rest of one."
    time = entry(found) * second.mean + entry(found[:, 1:] * race.is_over * second.rest)
    time = d.define("blocked_per_round", time, why, symbol=r"\kappa'")
    d.define("unit1_blocked_fraction", d["round_rate"] * time, lemma="renewal-reward")
    why = "Unit I serves one job in a round, and is blocked for the rest of it."
    d.identity(time, d["mean_round_time"] - first.mean, why)


def _define_best_batch(d: Derivation, race: tandem.Race) -> None:
    first = race.first
    why = (
        "One more job in the batch saves the idle time for which it overlaps the job in Unit I. It "
        "raises the throughput if and only if the idle time per round, plus m + 1 times that "
        "saving, exceeds the mean of a job in Unit II. That sum falls as m grows."
    )
    gain = first.rest + race.length, race.length
    best = FirstBelow(first.start, race.goes_on, race.ending, *gain, race.second.mean)
    d.define("best_batch", best, why, lemma="one-peak")


def process(pairs: tandem.Pairs) -> Process:
    """The level is the number of jobs that wait for Unit II."""
    rules = chain.TandemRules(pairs, top=m - 1, first_level=m - 1, entering=m + 1, released=2)
    rules.job_ends(phase1, both_work, {})
    rules.job_ends(phase2, level > 0, {level: level - 1}, (phase2,), leaving=1)
    rules.job_ends(phase2, both_work & Eq(level, 0), {}, leaving=1)
    return rules.process


def _by_pairs(d: Derivation, pairs: tandem.Pairs) -> None:
    busy = d["round_rate"] * d["reached"](m - i) * pairs.times
    busy = d.define("busy_states", busy, of=[i], lemma="renewal-reward", requires=[_EXISTS])
    state = chain.define_chain(d, process(pairs), m)
    idle, width = pairs.first.phases, pairs.rates.rows
    chain.record_states(d, busy(i), state, idle + (i - 1) * width, of=[i], where=i <= m)
    offset = idle + m * width + (i - 1) * pairs.second.phases
    chain.record_states(d, d["blocked_states"](i), state, offset, of=[i], where=i <= m)


MODEL = Model(
    Description(
        "tandem-prepositioned",
        "Two units in one lane, with a batch of jobs placed before the second",
        "Each job is served by one of two units and must pass Unit II to leave. When both units "
        "are free, a batch of jobs moves in for Unit II and one job for Unit I. That job blocks "
        "Unit I until the batch is done, and Unit II gets no more until that job has left.",
        (*tandem.UNITS, Parameter("batch", "count", "the jobs that move in for Unit II at a time")),
        (*tandem.QUANTITIES, *_OWN_QUANTITIES, *chain.QUANTITIES),
        tandem.SOURCE,
    ),
    tandem.phase_type_cases(2, _by_races, _by_pairs),
)
