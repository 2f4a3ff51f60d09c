"""What the alternating server and the repairman share: two stations, one being prepared.

Both are followed at the ends of services. The state is the phase of the preparation at the other
station, with 0 for a finished one. A fresh preparation then races it, and a service follows.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import sympy
from sympy import Eq, Expr, Identity, KroneckerProduct, MatrixSymbol, Piecewise

from symqueue.derivations.core.derivation import Case, Derivation, variable
from symqueue.derivations.core.description import Parameter, Quantity
from symqueue.derivations.core.distribution_queries import (
    Count,
    CountTail,
    DistributionSymbol,
    Evolved,
    Moment,
)
from symqueue.derivations.core.nodes import column, entry, index, ones, row, table
from symqueue.derivations.distributions.transforms import Fixed, Gamma, Mixture, PhaseType
from symqueue.derivations.models.two_stations import successive_waits as _successive_waits
from symqueue.derivations.models.two_stations.solved_waits import ERROR_QUANTITIES, define_no_errors
from symqueue.derivations.models.waits import WAIT_QUANTITIES
from symqueue.derivations.primitives.markov_matrices import (
    Above,
    Beside,
    Fundamental,
    GeneratorExp,
    Stationary,
    kronecker_sum,
    lower_toeplitz,
    shifted,
    with_absorbing_state,
)

PARAMETERS = (
    Parameter("service", "law", "the time that the server spends on a customer"),
    Parameter("preparation", "law", "the time before a customer is ready to be served"),
)
QUANTITIES = (
    Quantity("p_zero", "The probability that the server does not wait.", "p_0", kind="probability"),
    *WAIT_QUANTITIES,
    Quantity("throughput", "Customers served per unit of time.", r"\theta", kind="nonnegative"),
    Quantity(
        "transition_matrix",
        "The chain of the other station's preparation at the ends of services; 0 is ready.",
        "P",
        kind="probability",
        rank=2,
    ),
    Quantity(
        "phase_distribution",
        "That chain's stationary distribution.",
        r"\pi",
        kind="probability",
        rank=1,
    ),
    *_successive_waits.QUANTITIES,
    *ERROR_QUANTITIES,
)


@dataclass(frozen=True)
class Race:
    """How a fresh preparation fares against one under way. Rows and columns are phases 1 to n."""

    service: DistributionSymbol
    fresh: Expr  # the row of a fresh preparation's first phase
    fresh_left: Expr  # [i, k]: the old one ends first, with the fresh one in phase k
    old_left: Expr  # [i, k]: the fresh one ends first, with the old one in phase k
    during_service: Expr  # states 0 to n

    def rest(self, phases: Expr) -> Any:
        """The formulas of what is left of a preparation that stands in this row of phases."""
        raise NotImplementedError

    def running(self, time: Expr) -> Expr:
        """The row of phases of a fresh preparation after this time. It lacks those that ended."""
        raise NotImplementedError

    def rest_moments(self, power: int) -> Expr:
        """The column of this moment of what is left, from each phase."""
        raise NotImplementedError

    def timed(self, power: int) -> tuple[Expr, Expr]:
        """`fresh_left` and `old_left`, each outcome weighted by this power of the race's length."""
        raise NotImplementedError


@dataclass(frozen=True)
class ErlangRace(Race):
    """Phase k has k exponential stages left."""

    phases: Expr
    rate: Expr
    is_mixed: bool
    ended: Callable[..., Expr]  # (i, k): the probability that k phases end during i others

    def preparation(self, shape: sympy.Symbol) -> Any:
        """The formulas of a whole preparation. Those of a mixture are sums over `shape`."""
        if not self.is_mixed:
            return Gamma(self.phases, self.rate)
        return Mixture(shape, 1, self.phases, self.fresh[0, shape - 1], Gamma(shape, self.rate))

    def rest(self, phases: Expr) -> Mixture:
        i = index("i")
        return Mixture(i, 1, self.phases, phases[0, i - 1], Gamma(i, self.rate))

    def running(self, time: Expr) -> Expr:
        n = self.phases
        if self.is_mixed:
            return row(n, lambda j: Fixed(time).count(j, self.rate)) * shifted(self.fresh)
        return row(n, lambda j: Fixed(time).count(n - 1 - j, self.rate))

    def rest_moments(self, power: int) -> Expr:
        return column(self.phases, lambda i: Gamma(i + 1, self.rate).moment(power))

    def timed(self, power: int) -> tuple[Expr, Expr]:
        def ended(i: Expr, k: Expr) -> Expr:
            """A factor t**power turns a Poisson probability of k events into one of k + power."""
            scale = sympy.rf(k + 1, power) / self.rate**power
            return scale * self.ended(i, k + power)

        n = self.phases
        if not self.is_mixed:
            return _erlang_outcomes(n, ended)
        counts = table(n, n, lambda i, k: ended(i + 1, k), "i k")
        old_left = lower_toeplitz(n, lambda k: entry(self.fresh * counts, 0, k))
        return counts * shifted(self.fresh), old_left


@dataclass(frozen=True)
class PhaseTypeRace(Race):
    rates: Expr
    exits: Expr
    pair_times: Expr
    pair_visits: Expr

    def rest(self, phases: Expr) -> PhaseType:
        return PhaseType(phases, self.rates, self.exits)

    def running(self, time: Expr) -> Expr:
        return self.fresh * GeneratorExp(with_absorbing_state(self.rates, self.exits), time)[1:, 1:]

    def rest_moments(self, power: int) -> Expr:
        visits = Fundamental(self.rates, self.exits)
        return sympy.factorial(power) * visits**power * ones(self.rates.rows)

    def timed(self, power: int) -> tuple[Expr, Expr]:
        weighted = sympy.factorial(power) * self.pair_times * self.pair_visits**power
        return _by_exit(weighted, self.exits)


def cases(
    erlang: Callable[..., None],
    phase_type: Callable[[Derivation], None],
    arbitrary: Callable[[Derivation], None],
) -> tuple[Case, ...]:
    """A model's derivations, from the narrowest class of preparations to the widest."""
    plain, mixed = (partial(erlang, is_mixed=x) for x in (False, True))
    return (
        Case("erlang", "Erlang preparation", plain, {"preparation": "erlang"}),
        Case("mixed_erlang", "Mixed-Erlang preparation", mixed, {"preparation": "mixed_erlang"}),
        Case("phase_type", "Phase-type preparation", phase_type, {"preparation": "phase_type"}),
        Case("any", "Any preparation, by a numerical solver", arbitrary),
    )


def erlang_race(d: Derivation, is_mixed: bool) -> ErlangRace:
    service = d.distribution("service", "A", "alpha")
    n = d.take("preparation", variable("N" if is_mixed else "n", "count"), "phases")
    mu = d.take("preparation", variable("mu", "positive"), "rate")
    i, k = index("i"), index("k")
    why = "The probability that exactly k phases end during an Erlang time of i phases."
    ended = d.define(
        "phases_ended",
        Gamma(i, mu).count(k, mu),
        why,
        of=[i, k],
        symbol="b_{#1,#2}",
        lemma="poisson-counts",
    )
    if is_mixed:
        fresh = d.take("preparation", MatrixSymbol("kappa", 1, n), "weights")
        why = "Entry (i, k): k phases end during i + 1 others."
        counts = d.define(
            "phase_counts", table(n, n, lambda i, k: ended(i + 1, k), "i k"), why, symbol="B"
        )
        fresh_left = counts * shifted(fresh)
        why = "The probability that k phases end during a fresh preparation."
        during_fresh = d.define("counts_during_preparation", fresh * counts, why, symbol="c")
        old_left = lower_toeplitz(n, lambda k: during_fresh[0, k])
    else:
        only_last = row(n, lambda j: Piecewise((1, Eq(j, n - 1)), (0, True)))
        fresh = d.define(
            "fresh", only_last, "A fresh preparation has all n phases left.", symbol=r"\beta"
        )
        fresh_left, old_left = _erlang_outcomes(n, ended)
    outcomes = _define_outcomes(d, fresh_left, old_left)
    during = _phases_during_service(d, service, n, mu)
    return ErlangRace(service, fresh, *outcomes, during, n, mu, is_mixed, ended)


def _erlang_outcomes(n: Expr, ended: Callable[..., Expr]) -> tuple[Expr, Expr]:
    fresh_left = table(n, n, lambda i, j: ended(i + 1, n - 1 - j))
    return fresh_left, lower_toeplitz(n, lambda k: ended(n, k))


def phase_type_race(d: Derivation) -> PhaseTypeRace:
    service = d.distribution("service", "A", "alpha")
    n = d.take("preparation", variable("n", "count"), "phases")
    fresh = d.take("preparation", MatrixSymbol("beta", 1, n), "start")
    rates = d.take("preparation", MatrixSymbol("S", n, n), "generator")
    exits = d.take("preparation", MatrixSymbol("tau", n, 1), "exits")
    why = "The rate at which one of two preparations ends, for each pair of phases."
    either = KroneckerProduct(exits, ones(n)) + KroneckerProduct(ones(n), exits)
    either = d.define("pair_exits", either, why, symbol=r"\tau_2")
    why = "The mean time in each pair of phases, from each pair, until one preparation ends."
    visits = Fundamental(kronecker_sum(rates, rates), either)
    visits = d.define("pair_visits", visits, why, symbol="N_2")
    why = "The same from each phase of the old preparation, when the other is fresh."
    together = KroneckerProduct(Identity(n), fresh) * visits
    together = d.define("pair_times", together, why, symbol="T", lemma="race-of-phases")
    outcomes = _define_outcomes(d, *_by_exit(together, exits))
    why = "Where a preparation stands after a service, from each state."
    evolved = Evolved(service, with_absorbing_state(rates, exits))
    during = d.define("during_service", evolved, why, symbol="D")
    return PhaseTypeRace(service, fresh, *outcomes, during, rates, exits, together, visits)


def _by_exit(pair_times: Expr, exits: Expr) -> tuple[Expr, Expr]:
    """The other's phase when the old preparation ends first, and when the fresh one does."""
    same = Identity(exits.rows)
    return pair_times * KroneckerProduct(exits, same), pair_times * KroneckerProduct(same, exits)


def _define_outcomes(d: Derivation, fresh_left: Expr, old_left: Expr) -> tuple[Expr, Expr]:
    def outcome(name: str, value: Expr, symbol: str, first: str, other: str) -> Any:
        why = (
            f"The {first} preparation ends first. Rows: the old one's phase; "
            f"columns: the {other} one's then."
        )
        return d.define(name, value, why, symbol=symbol, lemma="race-of-phases")

    return (
        outcome("fresh_left", fresh_left, "U", "old", "fresh"),
        outcome("old_left", old_left, "V", "fresh", "old"),
    )


def _phases_during_service(d: Derivation, service: DistributionSymbol, n: Expr, mu: Expr) -> Expr:
    why = "The probability that exactly k phases end during a service."
    exactly = row(n, lambda k: Count(service, k, mu), "k")
    exactly = d.define("service_counts", exactly, why, symbol="a", lemma="poisson-counts")
    why = "The probability that k or more end."
    at_least = row(n + 1, lambda k: CountTail(service, k, mu), "k")
    at_least = d.define("service_count_tails", at_least, why, symbol=r"\bar{a}")

    def move(k: Expr, j: Expr) -> Expr:
        return Piecewise((at_least[0, k], Eq(j, 0)), (exactly[0, k - j], j <= k), (0, True))

    why = "A service takes a preparation from k phases left to j."
    return d.define("during_service", table(n + 1, n + 1, move, "k j"), why, symbol="D")


def define_chain(d: Derivation, race: Race, ready: Expr, under_way: Expr, why: str) -> Expr:
    """The chain and its stationary distribution, from what the next service finds.

    After a wait in phase i, `ready[i]` is the probability that the other station is ready, and
    `under_way[i, k]` that it is in phase k. After no wait its preparation is fresh.
    """
    no_wait = Beside(sympy.ZeroMatrix(1, 1), race.fresh)
    after_wait = d.define("during_wait", Above(no_wait, Beside(ready, under_way)), why, symbol="R")
    chain = d.define("transition_matrix", after_wait * race.during_service, lemma="memorylessness")
    state = d.define("phase_distribution", Stationary(chain))
    d.define("p_zero", entry(state))
    define_no_errors(d)
    return state


def define_throughput(d: Derivation, service: DistributionSymbol) -> None:
    why = "Each customer takes one wait and one service."
    d.define("throughput", 1 / (d["mean_wait"] + Moment(service, 1)), why, lemma="renewal-reward")
