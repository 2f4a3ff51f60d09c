"""The n-th wait, the cycles and the covariances of a two-station model, from its chain.

F_m is the chain's state when the m-th wait begins. Given F_m, that wait is independent of the
past, and it is 0 exactly when F_m is.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Eq, Expr, Identity, MatPow, Piecewise

from symqueue.derivations.core.derivation import Condition, Derivation, variable
from symqueue.derivations.core.description import Parameter, Quantity
from symqueue.derivations.core.nodes import entry, ones
from symqueue.derivations.inference.markov_chains import returns_to_first_state
from symqueue.derivations.inference.step_equations import definition
from symqueue.derivations.models.waits import TIME, k, x
from symqueue.derivations.primitives.markov_matrices import (
    Above,
    Fundamental,
    Likeliest,
    StochasticPower,
)
from symqueue.derivations.primitives.special_functions import NormalQuantile

_CUSTOMER = Parameter("n", "count")
FIRST_WAIT = Parameter("w1", "nonnegative", default=0)
_LAG = Parameter("k", "natural")

NTH_CDF = Quantity(
    "nth_wait_cdf",
    "The probability that the n-th wait is at most x, if the first is w1.",
    r"F_{#1}(#2 \mid #3)",
    (_CUSTOMER, TIME, FIRST_WAIT),
    "probability",
)
NTH_SF = Quantity(
    "nth_wait_sf",
    "The probability that the n-th wait is longer than x, if the first is w1.",
    r"\bar{F}_{#1}(#2 \mid #3)",
    (_CUSTOMER, TIME, FIRST_WAIT),
    "probability",
)
NTH_MEAN = Quantity(
    "nth_mean_wait",
    "The mean of the n-th wait, if the first is w1.",
    r"\mathbb{E}[W_{#1} \mid #2]",
    (_CUSTOMER, FIRST_WAIT),
    "nonnegative",
)
CYCLE_QUANTITIES = (
    Quantity(
        "cycle_pmf",
        "The probability that the next wait of 0 comes k customers after a wait of 0.",
        r"\mathbb{P}[C = #1]",
        (_LAG,),
        "probability",
    ),
    Quantity(
        "mean_cycle",
        "The mean number of customers from one wait of 0 to the next.",
        r"\mathbb{E}[C]",
        kind="nonnegative",
    ),
)
QUANTITIES = (
    NTH_CDF,
    NTH_SF,
    NTH_MEAN,
    Quantity(
        "nth_covariance",
        "The covariance of waits n and n + k, if the first is w1.",
        r"c_{#1}(#2 \mid #3)",
        (_CUSTOMER, _LAG, FIRST_WAIT),
    ),
    *CYCLE_QUANTITIES,
    Quantity(
        "covariance",
        "The covariance of two waits k customers apart; k = 0 gives the variance.",
        "c(#1)",
        (_LAG,),
    ),
    Quantity(
        "correlation", "The correlation of two waits k customers apart.", r"\rho(#1)", (_LAG,)
    ),
    Quantity(
        "asymptotic_variance",
        "The limit of n times the variance of the mean of n successive waits.",
        r"\sigma^2",
        kind="nonnegative",
    ),
    Quantity(
        "run_length",
        "The customers to simulate for a mean wait within this relative precision.",
        r"n^{*}(#1, #2)",
        (Parameter("precision", "positive"), Parameter("confidence", "probability")),
        "nonnegative",
    ),
)

m, w1 = variable("m", "count"), variable("w1", "nonnegative")


@dataclass(frozen=True)
class Waiting:
    """How a model's wait depends on the chain's state. A `state` is a row over 0 to n."""

    after_first: Expr  # the state that the first service finds, after the wait w1
    cdf: Callable[[Expr], Expr]  # of a state, at x
    sf: Callable[[Expr], Expr]
    moments: Callable[[int], Expr]  # of a power: the column of E[W**power] in phases 1 to n
    timed_under_way: Expr  # [i, k]: E[W; the service finds phase k], from phase i


def define_successive_waits(d: Derivation, waiting: Waiting) -> None:
    why = "The mean wait in each phase."
    d.define("phase_waits", waiting.moments(1), why, symbol="u", lemma="memorylessness")
    _define_nth_phases(d, waiting)
    phases = d["nth_phases"](m, w1)
    mean = entry(phases[:, 1:] * d["phase_waits"])
    why = "The mean of the m-th wait, from m = 2 on."
    mean = d.define("later_mean", mean, why, of=[m, w1], symbol=r"\bar{w}_{#1}(#2)")(m, w1)
    why = "The distribution of the m-th wait, from m = 2 on."
    symbol = r"\Phi_{#1}(#2 \mid #3)"
    cdf = d.define("later_cdf", waiting.cdf(phases), why, of=[m, x, w1], symbol=symbol)(m, x, w1)
    define_nth_wait(d, cdf, waiting.sf(phases), mean)
    _define_cycles(d)
    _define_covariances(d, waiting)
    define_sampling(d)


def define_nth_wait(d: Derivation, cdf: Expr, sf: Expr, mean: Expr) -> None:
    """From the formulas for the m-th wait that hold from m = 2 on."""
    step = Piecewise((1, x >= w1), (0, True))
    first = d.define(
        "first_cdf", step, "The first wait is given.", of=[x, w1], symbol="F_1(#1 \\mid #2)"
    )
    d.define("nth_wait_cdf", Piecewise((first(x, w1), Eq(m, 1)), (cdf, True)), of=[m, x, w1])
    d.define("nth_wait_sf", Piecewise((1 - first(x, w1), Eq(m, 1)), (sf, True)), of=[m, x, w1])
    d.define("nth_mean_wait", Piecewise((w1, Eq(m, 1)), (mean, True)), of=[m, w1])


def define_mean_cycle(d: Derivation) -> None:
    d.define(
        "mean_cycle", 1 / d["p_zero"], "Each cycle holds one wait of 0.", lemma="renewal-reward"
    )


def define_sampling(d: Derivation) -> None:
    """What follows from `covariance` and `asymptotic_variance`."""
    varies = Condition(
        d["covariance"](0) > 0, "the wait is always 0 here, so it has no correlation"
    )
    d.define("correlation", d["covariance"](k) / d["covariance"](0), of=[k], requires=[varies])
    precision, confidence = variable("precision", "positive"), variable("confidence", "probability")
    width = NormalQuantile((1 + confidence) / 2) / precision
    spread = d["asymptotic_variance"] / d["mean_wait"]
    d.define(
        "run_length",
        sympy.ceiling(width**2 * spread / d["mean_wait"]),
        "The mean of n waits is nearly normal, with the asymptotic variance over n.",
        of=[precision, confidence],
        requires=[
            Condition(confidence < 1, "no run is certain; give a confidence below 1, as 0.95"),
            Condition(d["mean_wait"] > 0, "the wait is always 0 here, so no run is needed"),
        ],
    )


def _define_nth_phases(d: Derivation, waiting: Waiting) -> None:
    second = d.define(
        "second_phases",
        waiting.after_first * d["during_service"],
        "The distribution of F_2: a preparation has run during the first wait and the first "
        "service.",
        of=[w1],
        symbol=r"\varpi_2(#1)",
        lemma="memorylessness",
    )
    d.define(
        "nth_phases",
        second(w1) * StochasticPower(d["transition_matrix"], m - 2),
        "The distribution of F_m, from m = 2 on.",
        of=[m, w1],
        symbol=r"\varpi_{#1}(#2)",
    )


def _define_cycles(d: Derivation) -> None:
    chain = d["transition_matrix"]
    why = "The moves from no wait to a wait."
    entering = d.define("moves_from_zero", chain[:1, 1:], why, symbol="q")
    among = d.define("moves_between_waits", chain[1:, 1:], "From a wait to a wait.", symbol="Q")
    leaving = d.define("moves_to_zero", chain[1:, :1], "From a wait to no wait.", symbol="q_0")
    returns = returns_to_first_state(chain).using(definition(d, among).reversed())
    d.conclude(definition(d, leaving).using(returns), "Each row of the chain sums to 1.")
    longer = entry(entering * MatPow(among, k - 2) * leaving)
    why = "The chain leaves 0, stays away for k - 2 moves, and returns."
    pmf = Piecewise((0, Eq(k, 0)), (entry(chain), Eq(k, 1)), (longer, True))
    d.define("cycle_pmf", pmf, why, of=[k])
    outlasts = entry(entering * MatPow(among, k - 1) * ones(among.rows))
    d.define(
        "cycle_sf",
        Piecewise((1, Eq(k, 0)), (outlasts, True)),
        "The chain stays away from 0 for k moves.",
        of=[k],
        symbol=r"\mathbb{P}[C > #1]",
    )
    define_mean_cycle(d)


def _define_covariances(d: Derivation, waiting: Waiting) -> None:
    chain, among, means = d["transition_matrix"], d["moves_between_waits"], d["phase_waits"]
    size = among.rows
    why = "Entry (i, j): from phase i, the mean of the wait on the event that the next phase is j."
    timed = waiting.timed_under_way * d["during_service"][1:, 1:]
    timed = d.define("timed_moves", timed, why, symbol="G", lemma="race-of-phases")
    why = "The chain on rows that sum to 0, with entry 0 left out. Its powers decay to 0."
    fading = among - ones(size) * d["moves_from_zero"]
    fading = d.define("centred_moves", fading, why, symbol="M")
    why = "The mean square of the wait in each phase."
    squares = d.define("phase_squares", waiting.moments(2), why, symbol="u_2")

    def with_next_phase(state: Expr, mean: Expr, following: Expr) -> Expr:
        return state[:, 1:] * timed - mean * following[:, 1:]

    def at_lag(state: Expr, mean: Expr, centred: Expr) -> Expr:
        variance = entry(state[:, 1:] * squares) - mean**2
        return Piecewise(
            (variance, Eq(k, 0)), (entry(centred * MatPow(fading, k - 1) * means), True)
        )

    state, mean = d["phase_distribution"], d["mean_wait"]
    why = "Entry j: the covariance of a wait with the event that the next phase is j."
    centred = d.define("phase_covariances", with_next_phase(state, mean, state), why, symbol="g")
    why = "The chain carries that row k - 1 moves further, and each phase has its mean wait."
    d.define("covariance", at_lag(state, mean, centred), why, of=[k])

    _define_asymptotic_variance(d)

    state, mean = d["nth_phases"](m, w1), d["later_mean"](m, w1)
    centred = d.define(
        "nth_phase_covariances",
        with_next_phase(state, mean, state * chain),
        "Entry j: the covariance of the m-th wait with the event that the next phase is j.",
        of=[m, w1],
        symbol="g_{#1}(#2)",
    )
    later = at_lag(state, mean, centred(m, w1))
    d.define("nth_covariance", Piecewise((0, Eq(m, 1)), *later.args), of=[m, k, w1])


def _define_asymptotic_variance(d: Derivation) -> None:
    chain, means = d["transition_matrix"], d["phase_waits"]
    why = "A state that the chain often returns to. Waits of 0 may be rare, or never occur."
    usual = d.define("usual_phase", Likeliest(d["phase_distribution"]), why, symbol="e_*")
    returning = d.define("moves_to_usual", chain * usual.T, "The moves into it.", symbol="q_*")
    visits = Fundamental(chain - returning * usual - Identity(chain.rows), returning)
    surplus = Above(sympy.ZeroMatrix(1, 1), means) - d["mean_wait"] * ones(chain.rows)
    why = "From each state, the mean sum of the waits less their mean until the usual state."
    excess = d.define("wait_excess", visits * surplus, why, symbol="h")
    every_lag = entry(d["phase_covariances"] * (excess[1:, :] - ones(means.rows) * excess[:1, :]))
    why = "The variance and twice every covariance. The powers of M sum in closed form."
    d.define("asymptotic_variance", d["covariance"](0) + 2 * every_lag, why)
