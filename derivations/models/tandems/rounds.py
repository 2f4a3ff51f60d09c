"""What the two tandems share: two units, and rounds.

A round starts whenever both units take a new job at the same moment, and rounds are independent.
In each, one unit serves job after job while the other is busy with a single job.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from sympy import Expr, Identity, KroneckerProduct, MatrixSymbol, Piecewise

from symqueue.derivations.core.derivation import Case, Derivation, variable
from symqueue.derivations.core.description import Parameter, Quantity
from symqueue.derivations.core.distribution_queries import Count
from symqueue.derivations.core.nodes import column, entry, index, ones, table
from symqueue.derivations.distributions.transforms import Gamma, Mixture
from symqueue.derivations.primitives.markov_matrices import (
    Fundamental,
    kronecker_sum,
    lower_toeplitz,
    shifted,
)
from symqueue.derivations.primitives.time_distributions import Absorption

SOURCE = 'R.E. Lillo and M.F. Neuts, "Two service units with interference in the access to servers"'
UNITS = (
    Parameter("unit1", "law", "the time of a job in Unit I, which is upstream"),
    Parameter("unit2", "law", "the time of a job in Unit II, which is downstream"),
)
GROUP = Parameter("k", "count")
LEVEL = Parameter("i", "count")

k, i = variable("k", "count"), variable("i", "count")


def rate(name: str, summary: str, symbol: str, *arguments: Parameter) -> Quantity:
    return Quantity(name, summary, symbol, arguments, "nonnegative")


def probability(
    name: str, summary: str, symbol: str, *arguments: Parameter, rank: int = 0
) -> Quantity:
    return Quantity(name, summary, symbol, arguments, "probability", rank)


QUANTITIES = (
    rate("throughput", "Jobs finished per unit of time, when there are always more.", r"\mu^*"),
    probability(
        "unit2_idle_fraction", "The fraction of time that Unit II has no job.", r"p_{\text{idle}}"
    ),
    probability(
        "unit1_blocked_fraction",
        "The fraction of time that Unit I holds a finished job.",
        r"p_{\text{blocked}}",
    ),
    rate("unit2_mean_idle_time", "The mean length of an idle period of Unit II.", r"\mathbb{E}[J]"),
    probability(
        "unit2_idle_cdf",
        "The probability that an idle period of Unit II lasts at most x.",
        "F_J(#1)",
        Parameter("x", "nonnegative"),
    ),
    rate("unit2_idle_rate", "Idle periods of Unit II per unit of time.", r"\nu_{\text{idle}}"),
    probability("unit2_share", "The fraction of jobs that Unit II serves.", "p_2^*"),
    rate("round_rate", "How often both units start a job at the same moment.", r"\rho"),
    rate("mean_round_time", "The mean time between such starts.", "E"),
    rate("idle_per_round", "The mean time in a round for which Unit II is idle.", r"\kappa"),
    rate("group_rate", "How often exactly k jobs leave together.", r"\mu^*_{#1}", GROUP),
    rate("total_group_rate", "How often a group of any size leaves.", r"\mu^{**}"),
    probability(
        "group_size_pmf", "The probability that a leaving group has k jobs.", "g_{#1}", GROUP
    ),
    rate("mean_group_size", "The mean number of jobs that leave together.", r"\bar{g}"),
    probability(
        "idle_states",
        "The stationary probabilities that Unit II is idle, by the phase in Unit I.",
        r"\pi(0)",
        rank=1,
    ),
)


@dataclass(frozen=True)
class Unit:
    """A phase-type time."""

    start: Expr
    visits: Expr  # the mean time in each phase, from each phase
    rest: Expr  # the mean time left, from each phase
    mean: Expr

    @property
    def phases(self) -> Expr:
        return self.start.cols

    def cdf(self, phases: Expr, time: Expr) -> Expr:
        """The distribution function of what is left from this row of phases."""
        raise NotImplementedError


@dataclass(frozen=True)
class ErlangUnit(Unit):
    """Phase j, counted from 0, has j + 1 exponential stages left."""

    speed: Expr

    def cdf(self, phases: Expr, time: Expr) -> Expr:
        j = index("j")
        return Mixture(j, 0, self.phases - 1, phases[0, j], Gamma(j + 1, self.speed)).cdf(time)


@dataclass(frozen=True)
class PhaseTypeUnit(Unit):
    rates: Expr
    exits: Expr

    def cdf(self, phases: Expr, time: Expr) -> Expr:
        return entry(Absorption(phases, self.rates, self.exits, time))


@dataclass(frozen=True)
class Race:
    """A fresh job of the repeating unit against the other unit's job, from each phase of that."""

    first: Unit
    second: Unit
    goes_on: Expr  # the fresh job ends first; columns are the running job's phase then
    is_over: Expr  # the running job ends first; columns are the fresh job's phase then
    ending: Expr  # the row sums of `is_over`
    length: Expr  # the column of mean times until either ends


@dataclass(frozen=True)
class Pairs:
    """Both units as one chain on pairs of phases, in the order (Unit I, Unit II)."""

    first: PhaseTypeUnit
    second: PhaseTypeUnit
    rates: Expr
    times: Expr  # a race's mean time in each pair


def _take_start(d: Derivation, number: int) -> Expr:
    size = d.take(f"unit{number}", variable(f"m{number}", "count"), "phases")
    return d.take(f"unit{number}", MatrixSymbol(f"beta{number}", 1, size), "start")


def _define_times(
    d: Derivation, number: int, start: Expr, visits: Expr, rest: Callable[[Expr], Expr]
) -> tuple[Expr, Expr, Expr, Expr]:
    name, job = f"unit{number}", f"a job in Unit {'I' * number}"
    why = f"The mean time that {job} spends in each phase, from each phase."
    visits = d.define(f"{name}_visits", visits, why, symbol=f"U_{number}")
    why = f"The mean time that is left of {job}, from each phase."
    left = d.define(f"{name}_rest", rest(visits), why, symbol=f"u_{number}")
    why = f"The mean time of {job}."
    mean = d.define(f"{name}_mean", entry(start * left), why, symbol=f"b_{number}")
    return start, visits, left, mean


def erlang_unit(d: Derivation, number: int) -> ErlangUnit:
    start = _take_start(d, number)
    speed = d.take(f"unit{number}", variable(f"mu{number}", "positive"), "rate")
    visits = lower_toeplitz(start.cols, lambda _: 1 / speed)
    rest = column(start.cols, lambda j: (j + 1) / speed)
    return ErlangUnit(*_define_times(d, number, start, visits, lambda _: rest), speed)


def phase_type_unit(d: Derivation, number: int) -> PhaseTypeUnit:
    start = _take_start(d, number)
    size = start.cols
    rates = d.take(f"unit{number}", MatrixSymbol(f"S{number}", size, size), "generator")
    exits = d.take(f"unit{number}", MatrixSymbol(f"tau{number}", size, 1), "exits")
    times = _define_times(d, number, start, Fundamental(rates, exits), lambda x: x * ones(size))
    return PhaseTypeUnit(*times, rates, exits)


def erlang_race(d: Derivation, repeating: int) -> Race:
    """Stages end as Poisson processes, so the pairs of phases are never needed."""
    first, second = erlang_unit(d, 1), erlang_unit(d, 2)
    fresh, running = (first, second) if repeating == 1 else (second, first)
    distribution = d.distribution(f"unit{repeating}", "AB"[repeating - 1], f"f{repeating}")
    why = "The probability that exactly j stages of the running job end during a fresh one."
    ended = table(1, running.phases, lambda _, j: Count(distribution, j, running.speed), "_ j")
    ended = d.define("running_counts", ended, why, symbol="a", lemma="poisson-counts")
    why = "Entry (i, j): j stages of the fresh job end during i + 1 of the running one."
    counts = table(
        running.phases, fresh.phases, lambda i, j: Gamma(i + 1, running.speed).count(j, fresh.speed)
    )
    counts = d.define("fresh_counts", counts, why, symbol="C", lemma="poisson-counts")
    goes_on = lower_toeplitz(running.phases, lambda j: ended[0, j])
    return _define_race(d, first, second, repeating, goes_on, counts * shifted(fresh.start))


def phase_type_race(d: Derivation, repeating: int) -> tuple[Race, Pairs]:
    first, second = phase_type_unit(d, 1), phase_type_unit(d, 2)
    same1, same2 = Identity(first.phases), Identity(second.phases)
    why = "The rates between pairs of phases while both units work."
    rates = d.define("pair_rates", kronecker_sum(first.rates, second.rates), why, symbol="T")
    ends = KroneckerProduct(first.exits, same2), KroneckerProduct(same1, second.exits)
    starts = KroneckerProduct(first.start, same2), KroneckerProduct(same1, second.start)
    why = "The rate at which either job ends, for each pair."
    either = ends[0] * ones(second.phases) + ends[1] * ones(first.phases)
    either = d.define("pair_exits", either, why, symbol=r"\tau")
    why = f"The mean time in each pair until a job ends, with Unit {'I' * repeating}'s fresh."
    times = starts[repeating - 1] * Fundamental(rates, either)
    times = d.define("pair_times", times, why, symbol="V", lemma="race-of-phases")
    outcomes = times * ends[repeating - 1], times * ends[2 - repeating]
    race = _define_race(d, first, second, repeating, *outcomes)
    return race, Pairs(first, second, rates, times)


def _define_race(
    d: Derivation, first: Unit, second: Unit, repeating: int, goes_on: Expr, is_over: Expr
) -> Race:
    goes_on = d.define(f"unit{repeating}_first", goes_on, lemma="race-of-phases")
    is_over = d.define(f"unit{3 - repeating}_first", is_over, lemma="race-of-phases")
    why = "The probability that the running job ends first, from each of its phases."
    ending = d.define("race_exits", is_over * ones(is_over.cols), why, symbol="v")
    why = "The mean time until either job ends: the running job's rest, less what remains of it."
    length = (second if repeating == 1 else first).visits * ending
    length = d.define("race_length", length, why, symbol="w")
    return Race(first, second, goes_on, is_over, ending, length)


def define_rounds(d: Derivation, idle_from: Expr, first: Unit, work: Expr, jobs: Expr) -> Expr:
    """The rate of rounds, and what follows from it.

    `idle_from` holds the probabilities that Unit II runs out of work with Unit I in each phase.
    `work` is the mean time that Unit II works in a round, and `jobs` the mean number served.
    """
    why = "Unit II then waits for the rest of the job in Unit I."
    idle = d.define("idle_per_round", entry(idle_from * first.rest), why, lemma="memorylessness")
    length = d.define(
        "mean_round_time", work + idle, "In a round Unit II works, and then may wait."
    )
    per_time = d.define("round_rate", 1 / length, lemma="renewal-reward")
    d.define("throughput", per_time * jobs, lemma="renewal-reward")
    d.define("unit2_idle_fraction", per_time * idle, lemma="renewal-reward")
    d.define("idle_states", per_time * idle_from * first.visits, lemma="renewal-reward")
    why = "The probability that Unit II is idle at the end of a round. Otherwise Unit I is blocked."
    is_idle = d.define("idle_chance", entry(idle_from * ones(first.phases)), why, symbol="q")
    d.define("unit2_idle_rate", per_time * is_idle)
    return per_time


def define_idle_time(d: Derivation, first: Unit, phases: Expr) -> None:
    why = "The phase in Unit I at the start of an idle period of Unit II."
    phases = d.define("idle_start", phases, why, symbol=r"\gamma")
    d.define("unit2_mean_idle_time", entry(phases * first.rest), lemma="memorylessness")
    x = variable("x", "nonnegative")
    d.define("unit2_idle_cdf", first.cdf(phases, x), of=[x], lemma="memorylessness")


def define_groups(d: Derivation, in_all: Expr, *by_size: tuple[Expr, Any]) -> None:
    """From the mean number of leaving groups in a round: in all, and of size k in each case."""
    per_time = d["round_rate"]
    each = d.define("group_rate", per_time * Piecewise(*by_size, (0, True)), of=[k])
    total = d.define("total_group_rate", per_time * in_all)
    d.define("group_size_pmf", each(k) / total, of=[k])
    d.define("mean_group_size", d["throughput"] / total)


def phase_type_cases(
    repeating: int, rounds: Callable[..., None], chain: Callable[..., None]
) -> tuple[Case, ...]:
    """`rounds` derives quantities from a race, and `chain` the rest from the pairs of phases."""

    def by_pairs(d: Derivation) -> None:
        race, pairs = phase_type_race(d, repeating)
        rounds(d, race)
        chain(d, pairs)

    return (
        Case(
            "mixed_erlang",
            "Erlang or mixed-Erlang times",
            lambda d: rounds(d, erlang_race(d, repeating)),
            {"unit1": "mixed_erlang", "unit2": "mixed_erlang"},
        ),
        Case(
            "phase_type",
            "Phase-type times",
            by_pairs,
            {"unit1": "phase_type", "unit2": "phase_type"},
        ),
    )
