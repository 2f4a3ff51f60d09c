"""A server that alternates between two stations: W = max(0, B - A - W)."""

from __future__ import annotations

from collections.abc import Callable

import sympy
from sympy import Eq, Expr, Identity, Piecewise

from symqueue.derivations.core.derivation import Condition, Derivation, Model, variable
from symqueue.derivations.core.description import Description, Parameter, Quantity
from symqueue.derivations.core.distribution_queries import lst
from symqueue.derivations.core.nodes import entry, index, ones, row
from symqueue.derivations.distributions.transforms import Gamma, Mixture, PhaseType
from symqueue.derivations.inference.independent_times import NextTime, equal_weights
from symqueue.derivations.inference.step_equations import definition
from symqueue.derivations.models.two_stations import stations, successive_waits as successive
from symqueue.derivations.models.two_stations.solved_waits import define_solved_waits
from symqueue.derivations.models.two_stations.successive_waits import m, w1
from symqueue.derivations.models.waits import TIME, define_wait, k, s, x
from symqueue.derivations.primitives.markov_matrices import Beside, DecayRate, Fundamental
from symqueue.derivations.solvers import lindley_type as solver

_OWN_QUANTITIES = (
    Quantity(
        "covariance_bound",
        "A bound on the size of covariance(k), for k from 1 up, that falls like P[B > A]^k.",
        r"\bar{c}(#1)",
        (Parameter("k", "count"),),
        "nonnegative",
    ),
    Quantity(
        "wait_cdf_series",
        "The sum of r^n nth_wait_cdf(n + 1, x, w1) over n from 0 up.",
        r"H(#1, #2 \mid #3)",
        (Parameter("r", "real"), TIME, successive.FIRST_WAIT),
    ),
)

r = variable("r", "real")


def _recursion(W: Expr, A: Expr, B: Expr) -> Expr:
    return sympy.Max(0, B - A - W)


def _define_chain(d: Derivation, race: stations.Race) -> Expr:
    why = "The server waits for the old preparation even if the fresh one ends first."
    fresh_first = race.old_left * ones(race.old_left.cols)
    return stations.define_chain(d, race, fresh_first, race.fresh_left, why)


def _define_successive_waits(d: Derivation, race: stations.Race) -> None:
    ready = row(1, lambda _: race.rest(race.fresh).cdf(w1))
    waiting = successive.Waiting(
        Beside(ready, race.running(w1)),
        lambda state: entry(state) + race.rest(state[:, 1:]).cdf(x),
        lambda state: race.rest(state[:, 1:]).sf(x),
        race.rest_moments,
        race.timed(1)[0],
    )
    successive.define_successive_waits(d, waiting)
    phases = d["nth_phases"](m, w1)
    d.define(
        "later_lst",
        entry(phases) + race.rest(phases[:, 1:]).lst(s),
        "The transform of the m-th wait, from m = 2 on.",
        of=[m, s, w1],
        symbol=r"\omega_{#1}(#2 \mid #3)",
    )
    # I - r P has rows that sum to 1 - r, and its inverse sums the powers of r P.
    chain = d["transition_matrix"]
    visits = Fundamental(r * chain - Identity(chain.rows), (1 - r) * ones(chain.rows))
    mixed = d.define(
        "mixed_phases",
        (1 - r) * d["second_phases"](w1) * visits,
        "The distributions of F_2, F_3, ... mixed with the weights (1 - r) r^j.",
        of=[r, w1],
        symbol=r"\varpi(#1, #2)",
    )
    _define_coupling(d, waiting.cdf(mixed(r, w1)))


def _define_coupling(d: Derivation, mixed_cdf: Expr) -> None:
    """What rests on the contraction. After a wait of 0 the next is max(0, X), for X = B - A."""
    why = "The distributions of W_2, W_3, ... mixed with the weights (1 - r) r^j."
    mixed = d.define("mixed_cdf", mixed_cdf, why, of=[r, x, w1], symbol=r"\Psi(#1, #2 \mid #3)")
    d.define(
        "wait_cdf_series",
        d["first_cdf"](x, w1) + r / (1 - r) * mixed(r, x, w1),
        of=[r, x, w1],
        requires=[Condition(r**2 < 1, "the series needs an r between -1 and 1, not {}", r)],
    )
    why = "The probability that B exceeds A. Otherwise the next wait is 0, whatever this one is."
    factor = d.define("contraction", d["nth_wait_sf"](2, 0, 0), why, symbol=r"\mathbb{P}[X > 0]")
    lag = variable("k", "count")
    d.define(
        "covariance_bound",
        d["mean_wait"] * d["nth_mean_wait"](2, 0) * factor ** (lag - 1),
        "Two runs on the same times differ only while every X is positive, and by at most X.",
        of=[lag],
        lemma="coupling",
    )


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
    _conclude_from_recursion(d, race)


def _next_wait(race: stations.ErlangRace, transform: Callable[[Expr], Expr]) -> NextTime:
    """The distribution of max(0, B - A - W), where W + A has this transform."""
    a, b, w = (variable(name, "positive") for name in "ABW")
    return NextTime(_recursion(w, a, b), b, race.preparation(m).pdf(b), w + a, transform)


def _conclude_from_recursion(d: Derivation, race: stations.ErlangRace) -> None:
    """The stationary wait is the fixed point of W = max(0, B - A - W)."""
    why = "The transform of the time W + A, during which the next preparation runs."
    busy = d["wait_lst"](s) * lst(race.service, s)
    busy = d.define("wait_plus_service_lst", busy, why, of=[s], symbol=r"\phi(#1)")
    wait = _next_wait(race, busy)
    density = wait.density(d["wait_pdf"](x), x)
    d.conclude(density, "The density of B at x + W + A, expanded and averaged over W + A.")
    d.conclude(wait.atom(d["p_zero"]), "What that density leaves of the total probability.")
    why = "Integrate the density from the recursion, term by term."
    d.conclude(wait.transform(d["wait_lst"](s), s), why)
    d.conclude(wait.mean(d["mean_wait"]), why)
    if race.is_mixed:
        return
    densities = definition(d, d["wait_pdf"](x)).using(density).reversed()
    d.conclude(equal_weights(densities, x, m), "Compare the two forms of the density.")
    after_phases = _next_wait(race, lambda s: Gamma(m, race.rate).lst(s) * lst(race.service, s))
    why = "The recursion after a wait of m phases."
    d.conclude(after_phases.atom(d["transition_matrix"][m, 0], m <= race.phases), why)


def _phase_type(d: Derivation) -> None:
    race = stations.phase_type_race(d)
    state = _define_chain(d, race)
    waiting = PhaseType(state[:, 1:], race.rates, race.exits)
    why = "The wait is the rest of the preparation, from the phase that it is in."
    define_wait(d, d["p_zero"], waiting, DecayRate(race.rates), why)
    stations.define_throughput(d, race.service)
    _define_successive_waits(d, race)


def _arbitrary(d: Derivation) -> None:
    service, preparation = (
        d.distribution("service", "A", "alpha"),
        d.distribution("preparation", "B", "beta"),
    )
    why = "The recursion, as a map of distribution functions. It contracts by P[B > A]."
    waits = define_solved_waits(d, solver.lindley_type(_recursion, service, preparation), why)
    stations.define_throughput(d, service)

    start = waits, w1, m - 1
    later = solver.LaterCdf(*start, x), solver.LaterSf(*start, x)
    successive.define_nth_wait(d, *later, solver.LaterMean(*start))
    covariance = Piecewise((0, Eq(m, 1)), (solver.LaterCovariance(*start, k), True))
    d.define("nth_covariance", covariance, of=[m, k, w1])
    d.define("cycle_pmf", solver.CyclePmf(waits, k), of=[k])
    successive.define_mean_cycle(d)
    d.define("covariance", solver.Covariance(waits, k), of=[k])
    d.define("asymptotic_variance", solver.AsymptoticVariance(waits))
    successive.define_sampling(d)
    _define_coupling(d, solver.MixtureCdf(waits, w1, r, x))


MODEL = Model(
    Description(
        "alternating",
        "A server that alternates between two stations",
        "Each customer is prepared and then served. The server visits the two stations strictly "
        "in turn, and a new preparation starts at a station when the server leaves it, so the "
        "server's waits follow W = max(0, B - A - W).",
        stations.PARAMETERS,
        (*stations.QUANTITIES, *_OWN_QUANTITIES),
        'M. Vlasiou and I.J.B.F. Adan, "An alternating service problem"',
    ),
    stations.cases(_erlang, _phase_type, _arbitrary),
)
