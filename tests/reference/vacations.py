"""The vacation queue written directly: Zijlstra's formulas in mpmath, and two brute-force chains."""

import mpmath
import numpy as np


def wait_lst(lam, service_lst, mean_service, vacation_lst, mean_vacation, s):
    plain = (1 - lam * mean_service) * s / (s - lam + lam * service_lst(s))
    return plain * (1 - vacation_lst(s)) / (s * mean_vacation)


def erlang_cdf(lam, d, x):
    """Erlang's alternating sum for M/D/1. It needs about x / d more digits than it gives."""
    terms = (
        (lam * (j * d - x)) ** j / mpmath.factorial(j) * mpmath.exp(lam * (x - j * d))
        for j in range(int(mpmath.floor(x / d)) + 1)
    )
    return (1 - lam * d) * mpmath.fsum(terms)


def _erlang_cdf_integral(lam, d, x):
    """Term by term, y^j exp(-y) / j! integrates to a Poisson tail."""
    total = 0
    for j in range(int(mpmath.floor(x / d)) + 1):
        y = lam * (j * d - x)
        total += mpmath.exp(-y) * mpmath.fsum(y**i / mpmath.factorial(i) for i in range(j + 1)) - 1
    return (1 - lam * d) * total / lam


def fixed_times(lam, d, vacations, x):
    """The wait's cdf and density for a fixed service and equally likely fixed vacations."""
    lam, d, x, *vacations = map(mpmath.mpf, (lam, d, x, *vacations))
    return [
        mpmath.fsum(f(lam, d, x) - f(lam, d, x - t) for t in vacations) / mpmath.fsum(vacations)
        for f in (_erlang_cdf_integral, erlang_cdf)
    ]


def _stationary(generator):
    system = np.vstack([generator.T[1:], np.ones(len(generator))])
    return np.linalg.solve(system, np.eye(len(generator))[-1])


def number_present(lam, service, vacation, top):
    """The chain on (number, phase of service or vacation), cut off at `top`; laws are (start, S)."""
    (serve, serving), (leave, away) = (map(np.array, law) for law in (service, vacation))
    m, size = len(leave), len(leave) + len(serve)
    done, back = -serving.sum(axis=1), -away.sum(axis=1)
    rates = np.zeros((top + 1, size, top + 1, size))
    for n in range(top + 1):
        rates[n, :m, n, :m] += away
        rates[n, m:, n, m:] += serving
        if n < top:
            rates[n, :, n + 1, :] += lam * np.eye(size)
        if n == 0:
            rates[0, :m, 0, :m] += np.outer(back, leave)
        else:
            rates[n, :m, n, m:] += np.outer(back, serve)
        if n <= 1:
            rates[n, m:, 0, :m] += np.outer(done, leave)
        else:
            rates[n, m:, n - 1, m:] += np.outer(done, serve)
    rates = rates.reshape((top + 1) * size, -1)
    rates -= np.diag(rates.sum(axis=1))
    return _stationary(rates).reshape(top + 1, size).sum(axis=1)


def left_behind(during_service, during_vacation):
    """The chain at departures, from the chances of 0, 1, ... arrivals in each kind of period."""
    size = len(during_service)
    moves = np.zeros((size, size))
    for n in range(1, size):
        moves[n, n - 1 :] = during_service[: size - n + 1]
    found = during_vacation[1:] / during_vacation[1:].sum()
    moves[0] = found @ moves[1:]
    return _stationary(moves - np.diag(moves.sum(axis=1)))
