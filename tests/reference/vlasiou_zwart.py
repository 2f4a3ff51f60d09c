"""Vlasiou and Zwart, "Time-dependent behaviour of an alternating service queue", written out, and
chains built straight from the rules of the two stations and of the G/M/1 queue.
"""

import itertools
from math import comb, exp, factorial

import mpmath
import numpy as np
import scipy.linalg
from numpy.linalg import matrix_power


def theorem_3(alpha, mu, n, x, w1):
    """P[W_{n+1} <= x], where `alpha` is the service time's transform at mu."""
    steady = (2 - alpha) / (2 + alpha)
    second = 1 - exp(-mu * w1) * alpha
    return 1 - exp(-mu * x) * (1 - steady + (-alpha / 2) ** (n - 1) * (steady - second))


def theorem_4(alpha, n):
    return 1 - alpha if n == 1 else (1 - alpha / 2) * (alpha / 2) ** (n - 2) * alpha


def theorem_5(alpha, mu, n, k, w1):
    no_wait = theorem_3(alpha, mu, n - 1, 0, w1)
    return (1 - no_wait) / mu**2 * (no_wait + 1 / 2) * (-alpha / 2) ** k


def section_5(alpha, size, mu, w):
    """The matrix P and the distribution of F_2, where `alpha` is the transform, in mpmath."""
    scaled = [d / factorial(k) for k, d in enumerate(mpmath.diffs(alpha, mu, size - 1))]

    def completed(weight):
        sums = (
            sum(weight(k) * scaled[size - j - k] for k in range(size - j + 1)) * (-mu) ** (size - j)
            for j in range(1, size + 1)
        )
        probabilities = [float(x) for x in sums]
        return [1 - sum(probabilities), *probabilities]

    rows = [
        completed(lambda k, i=i: comb(i + k - 1, i - 1) * (-1 / (2 * mu)) ** k / 2**i)
        for i in range(1, size + 1)
    ]
    second = completed(lambda k: exp(-mu * w) * (-w) ** k / factorial(k))
    return np.array([completed(lambda k: k == 0), *rows]), np.array(second)


def stationary(moves):
    (vector,) = scipy.linalg.null_space(moves.T - np.eye(len(moves))).T
    return vector / vector.sum()


class Stations:
    """Both stations in continuous time, with exponential service and phase-type preparation.

    A state is the phase at each station, with 0 for ready. The wait ends when the old station is
    ready or, for the repairman, either. Then a service runs while the other phase moves on.
    """

    def __init__(self, is_repairman, service_rate, start, rates):
        size = len(start) + 1
        one = np.zeros((size, size))
        one[1:, 1:], one[1:, 0] = rates, -np.sum(rates, axis=1)
        pairs = list(itertools.product(range(size), repeat=2))
        waiting = np.array([bool(old and (fresh or not is_repairman)) for old, fresh in pairs])
        both = (np.kron(one, np.eye(size)) + np.kron(np.eye(size), one)) * waiting[:, None]
        other = np.eye(size)[
            [old + fresh if not waiting[old * size + fresh] else 0 for old, fresh in pairs]
        ]
        self._one, self._both, self._waiting = one, both, waiting
        self._begin = np.kron(np.eye(size), [0, *start])
        self._start, self._is_repairman = np.array([0, *start]), is_repairman
        self._serve = service_rate * np.linalg.inv(service_rate * np.eye(size) - one)
        self._times = np.zeros_like(both)
        self._times[np.ix_(waiting, waiting)] = np.linalg.inv(-both[np.ix_(waiting, waiting)])
        ends = (np.eye(len(pairs)) + self._times @ both) * ~waiting
        self._after = ends @ other @ self._serve
        self.moves = self._begin @ self._after

    def phases(self, n, w1):
        """The old station's phase probabilities as wait n begins; n = None is the steady state."""
        if n is None:
            return stationary(self.moves)
        running = self._start @ scipy.linalg.expm(self._one * w1)
        if self._is_repairman:
            running = np.append(0, running[1:] / running[1:].sum())
        return running @ self._serve @ matrix_power(self.moves, n - 2)

    def cdf(self, n, x, w1):
        return self.phases(n, w1) @ self._begin @ scipy.linalg.expm(self._both * x) @ ~self._waiting

    def mean(self, n, w1):
        return (self.phases(n, w1) @ self._begin @ self._times).sum()

    def covariance(self, n, k, w1):
        spent = self.phases(n, w1) @ self._begin @ self._times
        if k == 0:
            return 2 * (spent @ self._times).sum() - spent.sum() ** 2
        carried = spent @ self._after @ matrix_power(self.moves, k - 1)
        product = (carried @ self._begin @ self._times).sum()
        return product - spent.sum() * self.mean(n and n + k, w1)

    def cycle_pmf(self, k):
        avoiding = self.moves * (np.arange(len(self.moves)) > 0)
        return (matrix_power(avoiding, k - 1) @ self.moves)[0, 0]


def integer_times(is_repairman, services, preparations):
    """For lists of equally likely whole times: the chain of what is left of the old preparation,
    and the distribution of the wait in each of its states."""
    size = max(preparations) + 1
    moves, waits = np.zeros((size, size)), np.zeros((size, size))
    for old, fresh, service in itertools.product(range(size), preparations, services):
        wait = min(old, fresh) if is_repairman else old
        other = fresh if wait == old else old
        moves[old, max(other - wait - service, 0)] += 1
        waits[old, wait] += 1
    return (x / x.sum(axis=1, keepdims=True) for x in (moves, waits))


def arrivals_chain(phases, rate, mu, size):
    """The number that one arrival finds after another, in a queue with Erlang arrivals and room
    for `size`, from the process in continuous time."""
    serving = mu * (np.eye(size, k=-1) - np.diag(np.arange(size) > 0))
    one_phase = rate * np.linalg.inv(rate * np.eye(size) - serving)
    joining = np.eye(size)[np.minimum(np.arange(size) + 1, size - 1)]
    return joining @ matrix_power(one_phase, phases)
