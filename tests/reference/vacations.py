"""The vacation queue written directly: the paper's transform, Erlang's sum, and chains."""

import itertools
from collections import defaultdict

import mpmath
import numpy as np
from scipy.integrate import cumulative_trapezoid


def wait_lst(lam, service_lst, mean_service, vacation_lst, mean_vacation, s):
    plain = (1 - lam * mean_service) * s / (s - lam + lam * service_lst(s))
    return plain * (1 - vacation_lst(s)) / (s * mean_vacation)


def _sums_of_services(services, x):
    """Each count n and total of n services up to x, with its probability."""
    totals, n = {mpmath.mpf(0): 1}, 0
    while totals:
        yield from ((n, total, probability) for total, probability in totals.items() if total <= x)
        later = defaultdict(int)
        for (total, probability), service in itertools.product(totals.items(), services):
            if total + service <= x:
                later[total + service] += mpmath.mpf(probability) / len(services)
        totals, n = later, n + 1


def _plain_cdf_and_integral(lam, services, x):
    """Erlang's alternating sum for M/D/1, averaged over services. Its terms cancel heavily."""
    cdf = integral = 0
    for n, total, probability in _sums_of_services(services, x):
        y = lam * (total - x)
        terms = list(itertools.accumulate(range(1, n + 1), lambda t, i, y=y: t * y / i, initial=1))
        cdf += probability * mpmath.exp(-y) * terms[-1]
        integral += probability * (mpmath.exp(-y) * mpmath.fsum(terms) - 1) / lam
    return (1 - lam * mpmath.fsum(services) / len(services)) * np.array([integral, cdf])


def discrete_times(lam, services, vacations, x, digits=60):
    """The wait's cdf, sf and density, where both times have equally likely positive values."""
    with mpmath.workdps(digits):
        lam, x = mpmath.mpf(lam), mpmath.mpf(x)
        services = list(map(mpmath.mpf, services))
        plain = {t: _plain_cdf_and_integral(lam, services, x - t) for t in {0, *vacations}}
        cdf, pdf = sum(plain[0] - plain[t] for t in vacations) / mpmath.fsum(vacations)
        return cdf, 1 - cdf, pdf


def by_renewal_equation(lam, service, vacation, x, steps=400):
    """The wait's cdf for frozen SciPy distributions, by Romberg's method.

    Waits cross each level as often upwards as downwards, which gives
    F = (1 - load) F_D + lam (F convolved with the service's tail).
    """
    estimates = []
    for count in (steps, 2 * steps, 4 * steps):
        times, step = np.linspace(0, x, count + 1, retstep=True)
        rest = cumulative_trapezoid(vacation.sf(times), times, initial=0) / vacation.mean()
        forcing, kernel = (1 - lam * service.mean()) * rest, lam * step * service.sf(times)
        cdf = np.zeros(count + 1)
        for n in range(1, count + 1):
            cdf[n] = (forcing[n] + kernel[n - 1 : 0 : -1] @ cdf[1:n]) / (1 - kernel[0] / 2)
        estimates.append(cdf[-1])
    return np.dot(estimates, [1, -20, 64]) / 45


def _stationary(generator):
    system = np.vstack([generator.T[1:], np.ones(len(generator))])
    return np.linalg.solve(system, np.eye(len(generator))[-1])


def whole_chain(lam, service, vacation, top):
    """The steady state of (number up to `top`, phase of the period); a time is (start, S)."""
    (serve, serving), (leave, away) = (
        map(np.array, distribution) for distribution in (service, vacation)
    )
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
    return _stationary(rates).reshape(top + 1, size)


def left_behind(during_service, during_vacation):
    """The chain at departures, from the probabilities of 0, 1, ... arrivals in each period."""
    size = len(during_service)
    moves = np.zeros((size, size))
    for n in range(1, size):
        moves[n, n - 1 :] = during_service[: size - n + 1]
    found = during_vacation[1:] / during_vacation[1:].sum()
    moves[0] = found @ moves[1:]
    return _stationary(moves - np.diag(moves.sum(axis=1)))
