"""The transitions of the queue whose servers replace each other.

A state is the empty system, or the number n that wait together with the server j at work. Servers
are counted from 0, and a row holds one number for each.
"""

from __future__ import annotations

from dataclasses import dataclass

import sympy
from sympy import Expr, Identity, MatrixSymbol

from symqueue.derivations.core.derivation import Derivation, variable
from symqueue.derivations.core.nodes import table
from symqueue.derivations.inference.markov_chains import QuasiBirthDeath, Transition

z, t = variable("z", "complex"), variable("t", "nonnegative")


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
    def process(self) -> QuasiBirthDeath:
        arrival = Transition(1, lambda _: self.lam, Identity(self.servers))
        completion = Transition(-1, lambda server: self.mu[0, server], self.handover)
        return QuasiBirthDeath(self.lam, self.start, (arrival, completion))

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

    def blocks(self, completion: Expr | None = None) -> tuple[Expr, Expr, Expr]:
        """The rates one level up, within a level, and one level down."""
        down = self.completion if completion is None else completion
        return self.arrival, sympy.ZeroMatrix(self.servers, self.servers), down
