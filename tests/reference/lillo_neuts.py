"""The two tandems written directly from Lillo and Neuts: whole generators, and closed forms.

A distribution is a pair (beta, S). Erlang phases count down, so vectors compare entry by entry.
"""

import mpmath
import numpy as np
from numpy import kron


def erlang(phases, rate):
    return np.eye(phases)[-1], rate * (np.eye(phases, k=-1) - np.eye(phases))


def hyperexponential(weights, rates):
    return np.array(weights), -np.diag(rates)


LAWS = {
    "exp(2)": erlang(1, 2),
    "erlang(2, 4)": erlang(2, 4),
    "erlang(3, 5)": erlang(3, 5),
    "mixed_erlang([0.2, 0.3, 0.5], 3)": (np.array([0.2, 0.3, 0.5]), erlang(3, 3)[1]),
    "hyperexp([0.3, 0.7], [1, 3])": hyperexponential([0.3, 0.7], [1.0, 3.0]),
    "ph([0.6, 0.4], [[-3, 1], [0.5, -2]])": (np.array([0.6, 0.4]), np.array([[-3, 1], [0.5, -2]])),
}


class Chain:
    """Blocks are (from, to, rates, jobs that leave, jobs that enter), between macro-states."""

    def __init__(self, blocks):
        sizes = {source: len(rates) for source, target, rates, *_ in blocks if source == target}
        ends = np.cumsum(list(sizes.values()))
        self.places = {x: slice(end - sizes[x], end) for x, end in zip(sizes, ends, strict=True)}
        self.size, self.blocks = ends[-1], blocks
        self.generator = self.matrix(lambda *_: True)
        balance = self.generator.T.copy()
        balance[0] = 1
        self.state = np.linalg.solve(balance, np.eye(self.size)[0])

    def matrix(self, is_kept):
        whole = np.zeros((self.size, self.size))
        for source, target, rates, leaving, entering in self.blocks:
            whole[self.places[source], self.places[target]] += rates * is_kept(leaving, entering)
        return whole

    def pi(self, macro_state):
        return self.state[self.places[macro_state]]

    def leaving(self, jobs):
        return self.matrix(lambda count, _: count == jobs)

    def entering(self, jobs):
        return self.matrix(lambda _, count: count == jobs)

    def rate(self, matrix):
        return (self.state @ matrix).sum()

    def throughput(self):
        return self.rate(self.matrix(lambda count, _: count))

    def into_idle(self):
        """The rate at which idle periods begin, by their first phase."""
        others = self.state.copy()
        others[self.places[0]] = 0
        return others @ self.generator[:, self.places[0]]


def _parts(distribution):
    beta, rates = distribution
    return beta[None, :], rates, -rates.sum(axis=1, keepdims=True), np.eye(len(beta))


def model_one(first, second, n):
    (b1, s1, t1, i1), (b2, s2, t2, i2) = _parts(first), _parts(second)
    busy = range(1, n + 2)
    return Chain(
        [
            (0, 0, s1, 0, 0),
            *((i, i, kron(s1, i2) + kron(i1, s2), 0, 0) for i in busy),
            (n + 2, n + 2, s2, 0, 0),
            (0, 1, kron(t1 @ b1, b2), 1, 2),
            *((i, 0, kron(i1, t2), i, 0) for i in busy),
            *((i, i + 1, kron(t1 @ b1, i2), 0, 1) for i in busy[:-1]),
            (n + 1, n + 2, kron(t1, i2), 0, 0),
            (n + 2, 1, kron(b1, t2 @ b2), n + 2, 2),
        ]
    )


def model_two(first, second, m):
    """The starred macro-state i is called -i."""
    (b1, s1, t1, i1), (b2, s2, t2, i2) = _parts(first), _parts(second)
    busy = range(1, m + 1)
    return Chain(
        [
            (0, 0, s1, 0, 0),
            *((i, i, kron(s1, i2) + kron(i1, s2), 0, 0) for i in busy),
            *((-i, -i, s2, 0, 0) for i in busy),
            (0, m, kron(t1 @ b1, b2), 1, m + 1),
            (1, 0, kron(i1, t2), 1, 0),
            *((i, i - 1, kron(i1, t2 @ b2), 1, 0) for i in busy[1:]),
            *((i, -i, kron(t1, i2), 0, 0) for i in busy),
            (-1, m, kron(b1, t2 @ b2), 2, m + 1),
            *((-i, 1 - i, t2 @ b2, 1, 0) for i in busy[1:]),
        ]
    )


def _race(fresh, running):
    """M and N of (1) and (2) in mpmath, with the running job's start and both columns of means."""
    exact = np.vectorize(mpmath.mpf, otypes=[object])
    (b1, s1, t1, i1), (b2, s2, t2, i2) = (_parts(tuple(map(exact, x))) for x in (fresh, running))
    b1, b2 = b1 / b1.sum(), b2 / b2.sum()
    start, pair, first, second, s1, s2, b1, b2 = (
        mpmath.matrix(x.tolist())
        for x in (
            *(kron(b1, i2), kron(s1, i2) + kron(i1, s2), kron(t1, i2), kron(i1, t2)),
            *(s1, s2, b1, b2),
        )
    )
    times = start * (-pair) ** -1
    rests = [(-s) ** -1 * mpmath.ones(s.rows, 1) for s in (s1, s2)]
    return times * first, times * second, b1, b2, *rests


@mpmath.workdps(300)
def theorem_three(first, second, n):
    """The throughput, the idle and blocked fractions and the mean idle time of Model I."""
    again, over, _, beta, rest1, rest2 = _race(first, second)
    same, power = mpmath.eye(again.rows), again ** (n + 1)
    visits = beta * (same - power) * (same - again) ** -1
    idle = (visits * over * rest1)[0]
    k = 1 / ((beta * rest2)[0] + idle)
    blocked = k * (beta * power * rest2)[0]
    return k * (1 + sum(visits)), k * idle, blocked, idle / sum(visits * over)


@mpmath.workdps(300)
def theorem_four(first, second, m):
    """The same for Model II."""
    again, _, beta2, beta1, rest2, rest1 = _race(second, first)
    left = beta1 * again**m
    idle = (left * rest1)[0]
    h = 1 / (m * (beta2 * rest2)[0] + idle)
    return (m + 1) * h, h * idle, 1 - h * (beta1 * rest1)[0], idle / sum(left)
