"""The M/G/1 queue whose server takes vacations for as long as it finds nobody waiting."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import sympy
from sympy import Expr, Lambda, re

from symqueue.derivations.algebra.law_nodes import (
    Count,
    CountTail,
    Decay,
    LawSymbol,
    Moment,
    TailTransform,
    lst,
)
from symqueue.derivations.algebra.nodes import entry, index, row
from symqueue.derivations.algebra.quotients import Quotient
from symqueue.derivations.algebra.series import BinomialRenewal, Coefficient, Renewal, SeriesProduct
from symqueue.derivations.derivation import Case, Condition, Derivation, Model, variable
from symqueue.derivations.inputs.description import Description, Parameter, Quantity
from symqueue.derivations.models._waits import WAIT_QUANTITIES, k, s

z, n, j = variable("z", "complex"), variable("n", "count"), index("j")
_DECOMPOSITION = "vacation-decomposition"


@dataclass(frozen=True)
class Queue:
    lam: Expr
    service: LawSymbol
    vacation: LawSymbol
    idle: Expr  # 1 - load

    def per_vacation(self, total: Expr, limit: Expr | int) -> Expr:
        """A mean over one vacation, per unit of its length; `limit` if vacations take no time."""
        return Quotient(total, Moment(self.vacation, 1), limit)


@cache
def _lindley_solution() -> Lambda:
    """The stationary transform of W' = max(0, W + X - A), for an exponential A of rate lam.

    Its arguments are lam, the transform of the tail of X, and the chance of no wait.
    """
    lam, y, gap, at = sympy.symbols("lam y a s", positive=True)
    wait, tail, no_wait = sympy.symbols("omega tau p")
    density = lam * sympy.exp(-lam * gap)
    waiting = sympy.integrate(sympy.exp(-at * (y - gap)) * density, (gap, 0, y), conds="none")
    given_work = sympy.expand(sympy.simplify(waiting) + sympy.integrate(density, (gap, y, sympy.oo)))
    # Average over the work y = W + X. The mean of exp(-lam y) is the chance that A outlasts it.
    given_work = sympy.expand(sympy.cancel(given_work * (lam - at)))
    means = {sympy.exp(-at * y): wait * (1 - at * tail), sympy.exp(-lam * y): no_wait}
    (solution,) = sympy.solve(given_work.subs(means) - (lam - at) * wait, wait)
    top, bottom = sympy.fraction(sympy.cancel(solution))
    sign = bottom.subs(tail, 0)
    return Lambda((lam, tail, no_wait), (top / sign) / sympy.expand(bottom / sign))


def _define_queue(d: Derivation) -> Queue:
    """The inputs, and the transforms of the two parts of the wait."""
    lam = d.take("lam", variable("lam", "positive"))
    service, vacation = d.law("service", "X", "alpha"), d.law("vacation", "T", "psi")
    load = d.define("load", lam * Moment(service, 1))
    no_wait, mean = sympy.Dummy("p"), sympy.Dummy("m")
    (normalised,) = sympy.solve(_lindley_solution()(lam, mean, no_wait) - 1, no_wait)
    message = "the queue is overloaded: its load is {}; lower lam or shorten the service"
    idle = d.define(
        "vacation_fraction",
        normalised.subs(lam * mean, load),
        "The chance of no wait without vacations, which makes that wait's transform 1 at s = 0. "
        "It is also the share of time without service.",
        requires=[Condition(load < 1, message, load, is_overload=True)],
    )
    queue = Queue(lam, service, vacation, idle)
    why = "The wait W* without vacations: the fixed point of Lindley's recursion, in transforms."
    plain = _lindley_solution()(lam, TailTransform(service, s), idle)
    d.define("plain_wait_lst", plain, why, of=[s], symbol=r"\omega^*(#1)")
    why = "The rest D of a vacation has the density P[T > x] / E[T]."
    rest = queue.per_vacation(TailTransform(vacation, s), 1)
    d.define("delay_lst", rest, why, of=[s], symbol=r"\delta(#1)")
    return queue


def _tail_moment(law: LawSymbol, order: Expr) -> Expr:
    """The integral of x**order P[A > x]: the mean of the integral of x**order up to A."""
    x, t, power = sympy.Dummy(positive=True), sympy.Dummy(positive=True), index("power")
    scale, exponent = sympy.integrate(x**power, (x, 0, t)).as_coeff_exponent(t)
    return (scale * Moment(law, exponent)).subs(power, order)


def _converges(queue: Queue, real: Expr, message: str) -> list[Condition]:
    """Left of 0, both laws' transforms must converge and the queue's own pole must not be passed."""
    limits = (
        real > -Decay(queue.service),
        real > -Decay(queue.vacation),
        queue.lam * TailTransform(queue.service, real) < 1,
    )
    return [Condition((real >= 0) | sympy.And(*part), message) for part in (limits[:2], limits[2:])]


def _define_transforms(d: Derivation, queue: Queue) -> None:
    d.define(
        "wait_lst",
        d["plain_wait_lst"](s) * d["delay_lst"](s),
        "The wait is W* + D, and the two are independent.",
        of=[s],
        lemma=_DECOMPOSITION,
        requires=_converges(queue, re(s), "the transform diverges here; give a larger s"),
    )
    d.define("sojourn_lst", d["wait_lst"](s) * lst(queue.service, s), of=[s])
    message = "the generating function diverges here; give a z nearer 0"
    d.define(
        "in_system_pgf",
        d["sojourn_lst"](queue.lam * (1 - z)),
        "Given a stay y, the number left behind is Poisson: its mean of z^L is exp(-lam (1 - z) y).",
        of=[z],
        lemma="left-behind",
        requires=_converges(queue, queue.lam * (1 - abs(z)), message),
    )


def _define_moments(d: Derivation, queue: Queue) -> None:
    lam, service = queue.lam, queue.service
    why = "The moments of D, from its density."
    moment = queue.per_vacation(_tail_moment(queue.vacation, k), sympy.KroneckerDelta(k, 0))
    delay_moment = d.define("delay_moment", moment, why, of=[k], symbol=r"\mathbb{E}[D^{#1}]")
    near_zero = Moment(service, 1) - s * _tail_moment(service, sympy.S.One)
    slope = _lindley_solution()(lam, near_zero, queue.idle).diff(s).subs(s, 0)
    plain = -slope.subs(lam * Moment(service, 1), 1 - queue.idle)
    why = "Minus the slope of the transform of W* at 0."
    plain = d.define("mean_plain_wait", plain, why, symbol=r"\mathbb{E}[W^*]")
    wait = d.define("mean_wait", plain + delay_moment(1), lemma=_DECOMPOSITION)
    stay = d.define("mean_sojourn", wait + Moment(service, 1))
    why = "The slope of the generating function at z = 1."
    d.define("mean_in_system", lam * stay, why, lemma="left-behind")
    d.define("mean_queue", lam * wait, lemma="left-behind")

    why = "The weight of order k when the transform's denominator is cleared."
    weight = lam * _tail_moment(service, k) / queue.idle
    weight = d.define("moment_weight", weight, why, of=[k], symbol="c_{#1}")
    why = "Clear that denominator and differentiate k times at 0: each moment from the lower ones."
    moments = BinomialRenewal(row(n, delay_moment), row(n, weight))
    moments = d.define("wait_moments", moments, why, of=[n], symbol="m^{(#1)}", lemma=_DECOMPOSITION)
    moment = d.define("wait_moment", entry(moments(k + 1), 0, k), of=[k])
    lower = sympy.Sum(sympy.binomial(k, j) * weight(j) * moment(k - j), (j, 1, k))
    d.identity(moment(k), delay_moment(k) + lower, "The recursion, for any order.", of=[k])


def _define_probabilities(d: Derivation, queue: Queue) -> None:
    """At s = lam (1 - z), lam times a tail's transform generates the tails of the Poisson counts."""
    lam, service = queue.lam, queue.service
    why = "The chance of k arrivals during D."
    count = CountTail(queue.vacation, k + 1, lam) / lam
    count = queue.per_vacation(count, sympy.KroneckerDelta(k, 0))
    count = d.define("delay_count", count, why, of=[k], symbol="d_{#1}", lemma="poisson-counts")
    why = "The chance of no arrival during a service."
    none = d.define("no_arrival", lst(service, lam), why, symbol="a_0")
    why = "The chances of each number of arrivals during D and a service together."
    both = SeriesProduct(row(n, count), row(n, lambda j: Count(service, j, lam)))
    both = d.define("arrivals", both, why, of=[n], symbol="b^{(#1)}")
    why = "Clear the generating function's denominator and compare powers of z. Nothing cancels."
    tails = row(n, lambda j: CountTail(service, j + 1, lam) / none)
    chances = Renewal(queue.idle / none * both(n), tails)
    chances = d.define(
        "in_system_chances", chances, why, of=[n], symbol="p^{(#1)}", lemma="left-behind"
    )
    d.define("in_system_pmf", Coefficient(Lambda(n, chances(n)), k), of=[k])


def _transforms(d: Derivation) -> None:
    queue = _define_queue(d)
    _define_transforms(d, queue)
    _define_moments(d, queue)
    _define_probabilities(d, queue)


_QUANTITIES = (
    Quantity("load", "The share of time spent serving.", r"\rho", kind="nonnegative"),
    Quantity("vacation_fraction", "The share of time on vacation.", "p_V", kind="probability"),
    *(x for x in WAIT_QUANTITIES if x.name in ("mean_wait", "wait_lst", "wait_moment")),
    Quantity("mean_sojourn", "The mean of wait plus service.", r"\mathbb{E}[S]", kind="nonnegative"),
    Quantity(
        "sojourn_lst",
        "The Laplace-Stieltjes transform of wait plus service.",
        r"\sigma(#1)",
        (Parameter("s", "complex"),),
        "complex",
    ),
    Quantity("mean_in_system", "The mean number present.", r"\mathbb{E}[L]", kind="nonnegative"),
    Quantity("mean_queue", "The mean number waiting.", r"\mathbb{E}[L_q]", kind="nonnegative"),
    Quantity(
        "in_system_pgf",
        "The generating function of the number present.",
        "g(#1)",
        (Parameter("z", "complex"),),
        "complex",
    ),
    Quantity(
        "in_system_pmf",
        "The chance that k customers are present.",
        r"\mathbb{P}[L = #1]",
        (Parameter("k", "natural"),),
        "probability",
    ),
)

MODEL = Model(
    Description(
        "vacations",
        "The M/G/1 queue with server vacations",
        "Customers arrive in a Poisson stream and are served in order of arrival. A server who "
        "finds nobody waiting leaves for a vacation, and for another one if the queue is still "
        "empty on its return.",
        (
            Parameter("lam", "positive", "the arrival rate"),
            Parameter("service", "law", "the time that one customer's service takes"),
            Parameter("vacation", "law", "the length of one vacation"),
        ),
        _QUANTITIES,
        'M. Zijlstra, "A simple derivation of the waiting time distribution in an M/G/1 queueing '
        'system with vacation times"',
    ),
    (Case("transforms", "Any laws", _transforms),),
)
