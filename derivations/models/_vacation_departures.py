"""A second route to the vacation queue's transforms, which does not use the decomposition."""

from __future__ import annotations

from functools import cache

import sympy
from sympy import Lambda

from symqueue.derivations.algebra.law_nodes import Moment, TailTransform, lst
from symqueue.derivations.derivation import Derivation
from symqueue.derivations.models._vacation_queue import Queue, z
from symqueue.derivations.models._waits import s


@cache
def _departure_solution() -> Lambda:
    """The stationary generating function of L' = L - 1 + arrivals during a service.

    Where L is 0, the arrivals of the first vacation that has any take its place. The arguments are
    lam, z, the transforms of both laws' tails at lam (1 - z), and both means.
    """
    lam, at, service, vacation = sympy.symbols("lam z tau_X tau_T")
    means = sympy.symbols("m_X m_T")
    pgf, empty, some = sympy.symbols("g p c")
    during_service = 1 - lam * (1 - at) * service
    found_on_return = 1 - lam * (1 - at) * vacation / some  # `some`: a vacation has an arrival
    balance = at * pgf - (pgf - empty + empty * found_on_return) * during_service
    slope, constant = sympy.Poly(balance, pgf).all_coeffs()
    solution = sympy.factor(-constant / slope)
    at_one = solution.subs({at: 1, service: means[0], vacation: means[1]})
    return Lambda((lam, at, service, vacation, *means), sympy.factor(solution / at_one))


def define_departures(d: Derivation, queue: Queue) -> None:
    lam, laws = queue.lam, (queue.service, queue.vacation)
    tails = (TailTransform(law, lam * (1 - z)) for law in laws)
    pgf = _departure_solution()(lam, z, *tails, *(Moment(law, 1) for law in laws))
    why = "The number that a departure leaves is a Markov chain: solve its balance, and normalise."
    pgf = d.define("departure_pgf", pgf, why, of=[z], symbol="g_d(#1)", lemma="poisson-counts")
    why = "Those left behind arrived during the wait or the service, which are independent."
    wait = pgf(1 - s / lam) / lst(queue.service, s)
    wait = d.define(
        "departure_wait_lst", wait, why, of=[s], symbol=r"\omega_d(#1)", lemma="left-behind"
    )
    why = "The chain at departures gives the same transform without the decomposition."
    d.identity(wait(s), d["wait_lst"](s), why, of=[s])
