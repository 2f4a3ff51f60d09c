"""What the queue whose servers replace each other takes and offers."""

from __future__ import annotations

from functools import partial

from symqueue.derivations.core.description import Parameter, Quantity
from symqueue.derivations.models.waits import WAIT_QUANTITIES

PARAMETERS = (
    Parameter("lam", "rate", "the rate of the Poisson arrivals"),
    Parameter("mu", "positives", "the rate of each server's exponential services"),
    Parameter(
        "start",
        "weights",
        "the probability that each server opens a busy period",
        same_size_as="mu",
    ),
    Parameter(
        "handover",
        "stochastic",
        "row i, column j: the probability that server j takes the next customer after server i",
        same_size_as="mu",
    ),
)

_K, _T = Parameter("k", "natural"), Parameter("t", "nonnegative")
_S, _Z = Parameter("s", "complex"), Parameter("z", "complex")
_probability, _mean = partial(Quantity, kind="probability"), partial(Quantity, kind="nonnegative")
_transform = partial(Quantity, kind="complex")

QUANTITIES = (
    _mean(
        "load",
        "The arrival rate times the mean service time, in the slowest closed class of servers "
        "that can be reached. There is a steady state if and only if it is below 1.",
        r"\rho",
    ),
    _probability("p_empty", "The probability that the system is empty.", "Q"),
    _probability("p_serving", "The probability that each server is at work.", "u", rank=1),
    _mean("mean_queue", "The mean number waiting, without the one in service.", "L_q"),
    _mean(
        "mean_queue_by_server",
        "The part of mean_queue that falls while each server is at work.",
        r"\ell",
        rank=1,
    ),
    _mean("mean_in_system", "The mean number present, with the one in service.", "L"),
    _probability(
        "queue_pmf",
        "The probability that k wait; k = 0 includes the empty system.",
        "p_{#1}",
        (_K,),
    ),
    _probability(
        "queue_pmf_by_server",
        "For each server, the probability that it is at work and k wait.",
        "P_{#1}",
        (_K,),
        rank=1,
    ),
    _transform("queue_pgf", "The generating function of queue_pmf.", "p(#1)", (_Z,)),
    _transform(
        "queue_pgf_by_server",
        "The generating functions of queue_pmf_by_server.",
        "P(#1)",
        (_Z,),
        rank=1,
    ),
    *WAIT_QUANTITIES,
    _mean("mean_sojourn", "The mean time in the system.", r"\mathbb{E}[V]"),
    _mean("mean_busy_period", "The mean length of a busy period.", r"\mathbb{E}[B]"),
    _probability(
        "p_empty_at", "The probability of an empty system at time t, from empty.", "Q(#1)", (_T,)
    ),
    _probability(
        "queue_pmf_at",
        "The probability that k wait at time t; k = 0 includes the empty system.",
        "p_{#2}(#1)",
        (_T, _K),
    ),
    _probability(
        "queue_pmf_by_server_at",
        "For each server, the probability that at time t it is at work and k wait.",
        "P_{#2}(#1)",
        (_T, _K),
        rank=1,
    ),
    _mean("mean_queue_at", "The mean number waiting at time t.", "L_q(#1)", (_T,)),
    _transform(
        "determinant",
        "The determinant of the equations for pgf_transforms.",
        r"\Delta(#1, #2)",
        (_S, _Z),
    ),
    _transform(
        "numerators",
        "Cramer's numerators: pgf_transforms times the determinant.",
        "N(#1, #2)",
        (_S, _Z),
        rank=1,
    ),
    _transform(
        "numerator_terms",
        "Column j: what multiplies empty_transform and each of boundary_transforms in numerator j.",
        "M(#1, #2)",
        (_S, _Z),
        rank=2,
    ),
    _transform(
        "roots",
        "The m roots in z of the determinant in the unit disc, with multiplicity.",
        r"\zeta(#1)",
        (_S,),
        rank=1,
    ),
    _transform("empty_transform", "The Laplace transform of p_empty_at.", r"\bar{Q}(#1)", (_S,)),
    _transform(
        "boundary_transforms",
        "The boundary unknowns: the Laplace transforms of queue_pmf_by_server_at(t, 0).",
        r"\bar{P}_0(#1)",
        (_S,),
        rank=1,
    ),
    _transform(
        "pgf_transforms",
        "For each server, the generating function in k of the Laplace transform of "
        "queue_pmf_by_server_at(t, k).",
        r"\bar{P}(#1, #2)",
        (_S, _Z),
        rank=1,
    ),
)
