"""The transitions of the queue whose servers replace each other.

Servers are counted from 0, and a row holds one number for each.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import sympy
from sympy import Eq, Expr, MatrixSymbol

from symqueue.derivations.core.derivation import Derivation, variable
from symqueue.derivations.core.nodes import index
from symqueue.derivations.inference.markov_chains import QuasiBirthDeath
from symqueue.derivations.process.rules import Process, Transition, Variable, state_variable

z, t = variable("z", "complex"), variable("t", "nonnegative")


@dataclass(frozen=True)
class Rules:
    lam: Expr
    mu: Expr
    start: Expr
    handover: Expr

    def declare_in(self, d: Derivation) -> None:
        d.take("lam", self.lam)
        d.take("mu", self.servers, "size", "servers")
        for name in ("mu", "start", "handover"):
            d.take(name, getattr(self, name))

    @property
    def servers(self) -> Expr:
        return self.mu.cols

    @property
    def process(self) -> Process:
        present, server, j = state_variable("present"), state_variable("server"), index("j")
        each, rate = (Variable(j, 0, self.servers - 1),), self.mu[0, server]
        return Process(
            (Variable(present), Variable(server, 0, self.servers - 1)),
            (
                Transition(
                    self.lam * self.start[0, j], {present: 1, server: j}, Eq(present, 0), each
                ),
                Transition(self.lam, {present: present + 1}, present > 0),
                Transition(rate, {present: 0, server: 0}, Eq(present, 1)),
                Transition(
                    rate * self.handover[server, j],
                    {present: present - 1, server: j},
                    present > 1,
                    each,
                ),
            ),
            (self.servers, self.lam, self.mu, self.start, self.handover),
        )

    @cached_property
    def qbd(self) -> QuasiBirthDeath:
        """Its level is the number that wait, and its phase the server at work."""
        return QuasiBirthDeath(self.process, (self.start, self.handover))

    @property
    def first_arrival(self) -> Expr:
        """From the empty system to (0, j)."""
        return self.qbd.first_rate * self.qbd.start

    def blocks(self, completion: Expr | None = None) -> tuple[Expr, Expr, Expr]:
        """The rates one level up, within a level, and one level down."""
        down = self.qbd.block(-1) if completion is None else completion
        return self.qbd.block(1), sympy.ZeroMatrix(self.servers, self.servers), down


_m = variable("m", "count")
RULES = Rules(
    variable("lam", "rate"),
    MatrixSymbol("mu", 1, _m),
    MatrixSymbol("pi", 1, _m),
    MatrixSymbol("P", _m, _m),
)
