"""The vacation queue's transforms as the chain at departures gives them, before any factoring."""

from __future__ import annotations

from symqueue.derivations.core.derivation import Derivation
from symqueue.derivations.core.distribution_queries import Moment, TailTransform, lst
from symqueue.derivations.models.vacation_queue.wait_parts import Queue, departure_solution, z
from symqueue.derivations.models.waits import s


def define_departures(d: Derivation, queue: Queue) -> None:
    lam, distributions = queue.lam, (queue.service, queue.vacation)
    tails = (TailTransform(distribution, lam * (1 - z)) for distribution in distributions)
    pgf = departure_solution()(
        lam, z, *tails, *(Moment(distribution, 1) for distribution in distributions)
    )
    why = "The number that a departure leaves is a Markov chain: solve its balance, and normalise."
    pgf = d.define("departure_pgf", pgf, why, of=[z], symbol="g_d(#1)", lemma="poisson-counts")
    why = "Those left behind arrived during the wait or the service, which are independent."
    wait = pgf(1 - s / lam) / lst(queue.service, s)
    wait = d.define(
        "departure_wait_lst", wait, why, of=[s], symbol=r"\omega_d(#1)", lemma="left-behind"
    )
    why = "The wait's transform is this one, factored."
    d.identity(wait(s), d["wait_lst"](s), why, of=[s])
