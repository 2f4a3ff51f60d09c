"""The same two stations, served in the order in which they become ready: W = min(B, R)."""

from __future__ import annotations

import sympy
from sympy import Expr, KroneckerProduct, Piecewise

from symqueue.derivations.core.derivation import Derivation, Model
from symqueue.derivations.core.description import Description
from symqueue.derivations.core.nodes import entry, index, ones, table
from symqueue.derivations.distributions.transforms import Gamma, Mixture, PhaseType
from symqueue.derivations.inference.independent_times import minimum_of
from symqueue.derivations.models.two_stations import stations
from symqueue.derivations.models.two_stations.solved_waits import define_solved_waits
from symqueue.derivations.models.two_stations.successive_waits import (
    Waiting,
    define_successive_waits,
    w1,
)
from symqueue.derivations.models.waits import define_wait, x
from symqueue.derivations.primitives.markov_matrices import Beside, DecayRate, kronecker_sum
from symqueue.derivations.solvers.lindley_type import lindley_type


def _define_chain(d: Derivation, race: stations.Race) -> Expr:
    why = "The server takes whichever preparation ends first, so the other is still under way."
    never_ready = sympy.ZeroMatrix(race.old_left.rows, 1)
    return stations.define_chain(d, race, never_ready, race.fresh_left + race.old_left, why)


def _define_successive_waits(d: Derivation, race: stations.Race) -> None:
    why = "Both stations start at time 0 and one is ready at w1, so the other has run that long."
    running = d.define("running", race.running(w1), why, of=[w1], symbol="v(#1)")(w1)
    size = running.cols
    # The reciprocal overflows, and so is refused, where the sum is too small to be accurate.
    outlasts = d.define(
        "per_survivor",
        1 / entry(running * ones(size)),
        "One over the probability that a preparation lasts so long.",
        of=[w1],
        symbol=r"\gamma(#1)",
    )
    fresh = race.rest(race.fresh)

    def cdf(state: Expr) -> Expr:
        old = race.rest(state[:, 1:])
        return entry(state) + old.cdf(x) + old.sf(x) * fresh.cdf(x)

    def timed(power: int) -> Expr:
        return sympy.MatAdd(*race.timed(power))

    waiting = Waiting(
        Beside(sympy.ZeroMatrix(1, 1), outlasts(w1) * running),
        cdf,
        lambda state: race.rest(state[:, 1:]).sf(x) * fresh.sf(x),
        lambda power: timed(power) * ones(size),
        timed(1),
    )
    define_successive_waits(d, waiting)


def _erlang(d: Derivation, is_mixed: bool) -> None:
    race = stations.erlang_race(d, is_mixed)
    state = _define_chain(d, race)
    n, mu, ended = race.phases, race.rate, d["phases_ended"]
    old = d.define(
        "old_phases", state[:, 1:], "The phases left of the old preparation.", symbol="r"
    )
    beyond = table(n, n, lambda i, j: Piecewise((1, i >= j), (0, True)))
    why = "Entry k: the probability that this preparation has more than k phases left."
    old_outlasts = d.define("old_outlasts", old * beyond, why, symbol=r"\bar{r}")
    fresh_outlasts = d.define("fresh_outlasts", race.fresh * beyond, why, symbol=r"\bar{\beta}")

    def won_with(i: Expr, j: Expr) -> Expr:
        """One preparation has i + 1 phases, and its last is phase j + 1 of the race to end."""
        either = old[0, i] * fresh_outlasts[0, j - i] + race.fresh[0, i] * old_outlasts[0, j - i]
        return Piecewise((either * ended(i + 1, j - i), (i <= j) & (j - i < n)), (0, True))

    why = "Entry j: the probability that the race takes j + 1 phases in all."
    lengths = ones(n).T * table(n, 2 * n - 1, won_with)
    lengths = d.define("race_lengths", lengths, why, symbol="w", lemma="race-of-phases")
    i = index("i")
    waiting = Mixture(i, 1, 2 * n - 1, lengths[0, i - 1], Gamma(i, 2 * mu))
    define_wait(d, d["p_zero"], waiting, 2 * mu, "The phases of the race end at twice the rate.")
    stations.define_throughput(d, race.service)
    _define_successive_waits(d, race)

    remaining = d["p_zero"] + Mixture(i, 1, n, state[0, i], Gamma(i, mu)).cdf(x)
    why = "The distribution of R, the rest of the old preparation."
    remaining = d.define(
        "remaining_cdf", remaining, why, of=[x], symbol="F_R(#1)", lemma="memorylessness"
    )
    why = "The wait is the shorter of B and R, which are independent."
    d.conclude(minimum_of(d["wait_cdf"](x), remaining(x), race.preparation(i).cdf(x)), why)


def _phase_type(d: Derivation) -> None:
    race = stations.phase_type_race(d)
    state = _define_chain(d, race)
    both = kronecker_sum(race.rates, race.rates)
    waiting = PhaseType(KroneckerProduct(state[:, 1:], race.fresh), both, d["pair_exits"])
    why = "The wait lasts until one of the two preparations ends."
    define_wait(d, d["p_zero"], waiting, 2 * DecayRate(race.rates), why)
    stations.define_throughput(d, race.service)
    _define_successive_waits(d, race)


def _arbitrary(d: Derivation) -> None:
    service, preparation = (
        d.distribution("service", "A", "alpha"),
        d.distribution("preparation", "B", "beta"),
    )
    why = "R is the rest of the other preparation. The loser of its race runs on during a service."
    recursion = lindley_type(
        lambda R, A, B: sympy.Max(0, abs(R - B) - A),
        service,
        preparation,
        observed=lambda R, _, B: sympy.Min(R, B),
    )
    define_solved_waits(d, recursion, why)
    stations.define_throughput(d, service)


MODEL = Model(
    Description(
        "repairman",
        "A server that takes whichever of two stations is ready first",
        "The stations are those of the alternating model, but the server goes to the first one "
        "that is ready. This is the machine repair problem with two machines, seen from the "
        "repairman, who waits for the shorter of a fresh preparation and the rest of the other.",
        stations.PARAMETERS,
        stations.QUANTITIES,
        'M. Vlasiou and I.J.B.F. Adan, "An alternating service problem"',
    ),
    stations.cases(_erlang, _phase_type, _arbitrary),
)
