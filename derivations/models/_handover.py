"""The transitions of the queue whose servers replace each other, and the equations they give.

A state is the empty system, or the number n that wait together with the server j at work. Servers
are counted from 0, and a row holds one number for each.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import sympy
from sympy import Eq, Expr, Identity, MatrixSymbol, Piecewise

from symqueue.derivations.algebra.nodes import entry, index, table
from symqueue.derivations.derivation import Derivation, variable

z, t = variable("z", "complex"), variable("t", "nonnegative")
n, j = index("n"), index("j")

Rows = Callable[[Expr], Expr]  # the row of the states in which n wait


@dataclass(frozen=True)
class Rules:
    lam: Expr
    mu: Expr
    start: Expr
    handover: Expr

    @classmethod
    def taken_by(cls, d: Derivation) -> Rules:
        lam = d.take("lam", variable("lam", "positive"))
        m = d.take("mu", variable("m", "count"), "size", "servers")
        shapes = {"mu": ("mu", 1), "start": ("pi", 1), "handover": ("P", m)}
        lists = (d.take(x, MatrixSymbol(letter, rows, m)) for x, (letter, rows) in shapes.items())
        return cls(lam, *lists)

    @property
    def servers(self) -> Expr:
        return self.mu.cols

    @property
    def first_arrival(self) -> Expr:
        """From the empty system to (0, j)."""
        return self.lam * self.start

    @property
    def arrival(self) -> Expr:
        """From (n, i) to (n + 1, j)."""
        return self.lam * Identity(self.servers)

    @property
    def completion(self) -> Expr:
        """From (n + 1, i) to (n, j)."""
        return table(self.servers, self.servers, lambda i, j: self.mu[0, i] * self.handover[i, j])

    @property
    def last_completion(self) -> Expr:
        """From (0, i) to the empty system."""
        return self.mu.T

    def blocks(self, completion: Expr | None = None) -> tuple[Expr, Expr, Expr]:
        """The rates one level up, within a level, and one level down."""
        down = self.completion if completion is None else completion
        return self.arrival, sympy.ZeroMatrix(self.servers, self.servers), down

    def leaving(self, server: Expr) -> Expr:
        return self.lam + self.mu[0, server]

    def change_when_busy(self, empty: Expr, busy: Rows) -> Expr:
        """The flow into the state (n, j), less the flow out of it."""
        arriving = Piecewise(
            (empty * entry(self.first_arrival, 0, j), Eq(n, 0)),
            (entry(busy(n - 1) * self.arrival, 0, j), True),
        )
        completing = entry(busy(n + 1) * self.completion, 0, j)
        return arriving + completing - self.leaving(j) * busy(n)[0, j]

    def change_when_empty(self, empty: Expr, busy: Rows) -> Expr:
        return entry(busy(sympy.S.Zero) * self.last_completion) - self.lam * empty

    def diagonal(self, s: Expr, z: Expr, server: Expr) -> Expr:
        """What multiplies a server's generating function in its own equation, handovers aside.

        The equation of (n, j) is weighted by z^(n + 1), so a move up gains z and a move down
        loses it.
        """
        return z * (s + self.leaving(server) - z * self.lam)

    def coefficient(self, s: Expr, z: Expr, i: Expr, j: Expr) -> Expr:
        """What multiplies server i's generating function in server j's equation."""
        own = Piecewise((self.diagonal(s, z, i), Eq(i, j)), (0, True))
        return own - self.mu[0, i] * self.handover[i, j]

    def boundary(self, z: Expr, empty: Expr, none_waiting: Expr) -> Expr:
        """The right sides: arrivals to the empty system, less the handovers that n = 0 lacks."""
        return z * empty * self.first_arrival - none_waiting * self.completion
