"""The results of Vlasiou and Adan, "An alternating service problem", written out directly.

`alpha` is the service time's transform as an mpmath function; its derivatives are numerical.
"""

from math import comb, factorial

import mpmath


def _derivatives(function, at, count):
    return list(mpmath.diffs(function, at, count - 1))


def alternating(alpha, n, mu):
    """p_0 and the density of Theorem 1, from the linear system (3.2)."""
    a = _derivatives(alpha, mu, n)
    system, right = mpmath.eye(n), mpmath.zeros(n, 1)
    right[0] = 1
    for i in range(n):
        for k in range(i + 1):
            inner = a[i - k] / (factorial(k) * factorial(i - k))
            system[0, k] += (-mu) ** i * (1 - mpmath.mpf(2) ** (i - n)) * inner
            for order in range(1, n):
                ratio = mpmath.rf(n - i, order) / 2 ** (n - i + order)
                system[order, k] -= mu ** (i - order) * (-1) ** (i + order) * ratio * inner
    omega = mpmath.lu_solve(system, right)
    phi = [sum(comb(i, k) * omega[k] * a[i - k] for k in range(i + 1)) for i in range(n)]
    signed = [(-1) ** i * phi[i] / factorial(i) for i in range(n)]

    def density(x):
        terms = (signed[i] * x ** (n - 1 - i) / factorial(n - 1 - i) for i in range(n))
        return mu**n * mpmath.exp(-mu * x) * sum(terms)

    return 1 - sum(mu**i * signed[i] for i in range(n)), density


def repairman(alpha, n, mu):
    """The transition matrix (4.1)-(4.4) and the distribution function of Theorem 3."""
    a = [(-mu) ** k * d / factorial(k) for k, d in enumerate(_derivatives(alpha, mu, n))]
    moves = mpmath.zeros(n + 1)
    for i in range(n + 1):
        for k in range(1, n + 1):
            if i == 0:
                raced = k == n
            else:
                ways = comb(n + i - k - 1, n - 1) + comb(n + i - k - 1, n - k)
                raced = ways / mpmath.mpf(2) ** (n + i - k)
            moves[i, 0] += raced * (1 - sum(a[:k]))
            for j in range(1, k + 1):
                moves[i, j] += raced * a[k - j]
    balance = moves.T - mpmath.eye(n + 1)
    balance[0, :] = mpmath.ones(1, n + 1)
    pi = mpmath.lu_solve(balance, mpmath.eye(n + 1)[:, 0])

    def erlang_cdf(phases, x):
        return mpmath.gammainc(phases, 0, mu * x, regularized=True)

    def cdf(x):
        rest = pi[0] + sum(pi[i] * erlang_cdf(i, x) for i in range(1, n + 1))
        return rest + erlang_cdf(n, x) - rest * erlang_cdf(n, x)

    return moves, cdf
