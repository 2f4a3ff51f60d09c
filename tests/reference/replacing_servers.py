"""The queue whose servers replace each other, written directly. Nothing here uses symqueue."""

import mpmath
import numpy as np
import scipy.linalg
import scipy.sparse.csgraph


def generator(lam, mu, start, handover, levels):
    """The chain cut off at `levels` present. State 0 is empty; 1 + n m + j has n waiting for j."""
    m = len(mu)
    rates = np.zeros((1 + levels * m,) * 2)
    for j in range(m):
        rates[0, 1 + j], rates[1 + j, 0] = lam * start[j], mu[j]
        for n in range(1, levels):
            rates[1 + (n - 1) * m + j, 1 + n * m + j] = lam
            for k in range(m):
                rates[1 + n * m + j, 1 + (n - 1) * m + k] = mu[j] * handover[j][k]
    return rates - np.diag(rates.sum(axis=1))


def _by_state(row, m):
    return row[0], row[1:].reshape(-1, m)


def steady_state(lam, mu, start, handover, levels=250):
    """The probability of an empty system, and a table of those of n waiting for server j."""
    rates = generator(lam, mu, start, handover, levels)
    busy = scipy.sparse.csgraph.breadth_first_order(rates > 0, 0)[0][1:]
    weights = np.eye(len(rates))[0]
    weights[busy] = np.linalg.solve(-rates[np.ix_(busy, busy)].T, rates[0, busy])
    return _by_state(weights / weights.sum(), len(mu))


def at_time(t, lam, mu, start, handover, levels=50):
    return _by_state(scipy.linalg.expm(generator(lam, mu, start, handover, levels) * t)[0], len(mu))


def transformed(s, lam, mu, start, handover, levels=120):
    rates = generator(lam, mu, start, handover, levels)
    first = np.eye(len(rates))[0]
    return _by_state(np.linalg.solve(s * np.eye(len(rates)) - rates.T, first), len(mu))


def wait_lst(s, lam, mu, start, handover):
    """An arrival that finds n waiting sits through n + 1 services, from the present one on."""
    empty, busy = steady_state(lam, mu, start, handover)
    rates, ahead, total = np.array(mu, float), np.ones(len(mu)), empty
    for row in busy:
        ahead = rates / (rates + s) * (np.array(handover) @ ahead)
        total += row @ ahead
    return total


def papers_matrix(s, z, lam, mu, handover):
    """The matrix under Madan's (9)."""
    m = len(mu)
    return [
        [(j == k) * (s + lam + mu[j] - lam * z) * z - handover[k][j] * mu[k] for k in range(m)]
        for j in range(m)
    ]


def by_roots(s, lam, mu, start, handover):
    """Madan's own route, for distinct roots: the unknowns make Cramer's numerator vanish at each.

    Gives the roots inside the unit circle, and the transforms of Q and of each P_0.
    """
    m = len(mu)

    def matrix(z):
        return mpmath.matrix(papers_matrix(s, z, lam, mu, handover))

    points = range(2 * m + 1)
    powers = mpmath.matrix([[mpmath.mpf(x) ** k for k in reversed(points)] for x in points])
    polynomial = mpmath.lu_solve(powers, [mpmath.det(matrix(x)) for x in points])
    roots = [z for z in mpmath.polyroots(list(polynomial), 200, extraprec=200) if abs(z) < 1]

    def numerator(z, right):
        replaced = matrix(z)
        replaced[:, 0] = mpmath.matrix(right)
        return mpmath.det(replaced)

    handed = [[-mu[k] * p for p in handover[k]] for k in range(m)]
    rows = [[numerator(z, x) for x in ([lam * z * p for p in start], *handed)] for z in roots]
    empty, *boundary = mpmath.lu_solve([*rows, [s + lam, *(-x for x in mu)]], [0] * m + [1])
    return roots, empty, boundary


def _system(lam, mu, start, handover):
    return {"lam": lam, "mu": mu, "start": start, "handover": handover}


CYCLE = [[0, 1, 0], [0, 0, 1], [1, 0, 0]]
# Binary fractions, so that floats and exact work see the same system.
SYSTEMS = {
    "one server": _system(1, [2], [1], [[1]]),
    "general": _system(1, [2, 3], [0.25, 0.75], [[0.5, 0.5], [0.25, 0.75]]),
    "nobody hands over": _system(1, [2, 3], [0.25, 0.75], [[1, 0], [0, 1]]),
    "singular": _system(1, [2, 3, 4], [1, 0, 0], [[0.5, 0.25, 0.25]] * 2 + [[0, 0.5, 0.5]]),
    "periodic, one slow": _system(1.5, [1, 3, 6], [1, 0, 0], CYCLE),
    "equal rates, periodic": _system(1, [2, 2, 2], [1, 0, 0], CYCLE),
    "equal rates, kept": _system(1, [2, 2], [0.5, 0.5], [[1, 0], [0, 1]]),
    "equal rates, defective": _system(
        1, [2, 2, 2], [1, 0, 0], [[0.5, 0.5, 0], [0, 0.5, 0.5], [0, 0, 1]]
    ),
    "slow, and left for two classes": _system(
        1, [0.5, 2, 4], [1, 0, 0], [[0.5, 0.25, 0.25], [0, 1, 0], [0, 0, 1]]
    ),
    "slow, and never reached": _system(1, [2, 0.25], [1, 0], [[1, 0], [0, 1]]),
}
