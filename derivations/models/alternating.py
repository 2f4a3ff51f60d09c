"""A server that alternates between two stations: W = max(0, B - A - W)."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import sympy
from sympy import Expr

from symqueue.derivations.algebra.calculus import nth_derivative
from symqueue.derivations.algebra.law_nodes import count_from_derivative, lst
from symqueue.derivations.algebra.markov import Beside, DecayRate
from symqueue.derivations.algebra.nodes import entry, index, ones, row
from symqueue.derivations.derivation import Case, Derivation, Model, variable
from symqueue.derivations.inputs.description import Description
from symqueue.derivations.laws.formulas import Gamma, Mixture, PhaseType
from symqueue.derivations.models import _two_stations as stations
from symqueue.derivations.models._successive_waits import Waiting, define_successive_waits, w1
from symqueue.derivations.models._waits import define_wait, s, x


def _define_chain(d: Derivation, race: stations.Race) -> Expr:
    why = "The server waits for the old preparation even if the fresh one ends first."
    fresh_first = race.old_left * ones(race.old_left.cols)
    return stations.define_chain(d, race, fresh_first, race.fresh_left, why)


def _define_successive_waits(d: Derivation, race: stations.Race) -> None:
    ready = row(1, lambda _: race.rest(race.fresh).cdf(w1))
    waiting = Waiting(
        Beside(ready, race.running(w1)),
        lambda state: entry(state) + race.rest(state[:, 1:]).cdf(x),
        lambda state: race.rest(state[:, 1:]).sf(x),
        race.rest_moments,
        race.timed(1)[0],
    )
    define_successive_waits(d, waiting)


def _erlang(d: Derivation, is_mixed: bool) -> None:
    race = stations.erlang_race(d, is_mixed)
    state = _define_chain(d, race)
    i = index("i")
    waiting = Mixture(i, 1, race.phases, state[0, i], Gamma(i, race.rate))
    define_wait(
        d, d["p_zero"], waiting, race.rate, "With i phases left the wait is Erlang with i phases."
    )
    stations.define_throughput(d, race.service)
    _define_successive_waits(d, race)
    _record_fixed_point(d, race, state)


def _record_fixed_point(d: Derivation, race: stations.ErlangRace, state: Expr) -> None:
    """The recursion read directly: W is what is left of B once the time W + A has passed."""
    mu, i, m = race.rate, index("i"), variable("m", "count")
    why = "The transform of the time W + A, during which the next preparation runs."
    busy = d["wait_lst"](s) * lst(race.service, s)
    busy = d.define("wait_plus_service_lst", busy, why, of=[s], symbol=r"\phi(#1)")

    def ended(count: Expr) -> Expr:
        return count_from_derivative(nth_derivative(busy(s), s, count, mu), count, mu)

    def mean_over_waits(of_erlang: Callable[[Gamma], Expr]) -> Expr:
        """The mean of a formula of the Erlang law that is left, where there is any wait."""
        n = m if race.is_mixed else race.phases
        given_n = sympy.Sum(ended(i) * of_erlang(Gamma(n - i, mu)), (i, 0, n - 1))
        if race.is_mixed:
            return sympy.Sum(race.fresh[0, m - 1] * given_n, (m, 1, race.phases))
        return given_n

    why = "If i of B's phases end during W + A and more remain, the next wait is what remains."
    record = partial(d.identity, why=why, lemma="memorylessness")
    record(d["p_zero"], 1 - mean_over_waits(lambda _: 1))
    record(d["wait_lst"](s), 1 - mean_over_waits(lambda left: 1 - left.lst(s)), of=[s])
    record(d["wait_pdf"](x), mean_over_waits(lambda left: left.pdf(x)), of=[x])
    record(d["mean_wait"], mean_over_waits(lambda left: left.moment(1)))
    if not race.is_mixed:
        record(state[0, m], ended(race.phases - m), of=[m], where=m <= race.phases)


def _phase_type(d: Derivation) -> None:
    race = stations.phase_type_race(d)
    state = _define_chain(d, race)
    waiting = PhaseType(state[:, 1:], race.rates, race.exits)
    why = "The wait is the rest of the preparation, from the phase that it is in."
    define_wait(d, d["p_zero"], waiting, DecayRate(race.rates), why)
    stations.define_throughput(d, race.service)
    _define_successive_waits(d, race)


MODEL = Model(
    Description(
        "alternating",
        "A server that alternates between two stations",
        "Each customer is prepared and then served. The server visits the two stations strictly "
        "in turn, and a new preparation starts at a station when the server leaves it, so the "
        "server's waits follow W = max(0, B - A - W).",
        stations.PARAMETERS,
        stations.QUANTITIES,
        'M. Vlasiou and I.J.B.F. Adan, "An alternating service problem"',
    ),
    (
        Case(
            "erlang",
            "Erlang preparation",
            partial(_erlang, is_mixed=False),
            {"preparation": "erlang"},
        ),
        Case(
            "mixed_erlang",
            "Mixed-Erlang preparation",
            partial(_erlang, is_mixed=True),
            {"preparation": "mixed_erlang"},
        ),
        Case("phase_type", "Phase-type preparation", _phase_type, {"preparation": "phase_type"}),
    ),
)
