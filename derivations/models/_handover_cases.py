"""Special cases: two handover matrices for any number of servers, and two servers for any matrix.

Identities tie the steps here to the model's own quantities, where the handover matrix is of their
kind.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import sympy
from sympy import Eq, Expr, Mod, Product, Sum

from symqueue.derivations.algebra.calculus import nth_derivative
from symqueue.derivations.algebra.nodes import index, substitute
from symqueue.derivations.algebra.special import smaller_root
from symqueue.derivations.derivation import Condition, Derivation, variable
from symqueue.derivations.models._handover import Rules, j, n, z
from symqueue.derivations.models._waits import s

i, k, r = index("i"), index("k"), index("r")


def _over_servers(rules: Rules, term: Callable[[Expr], Expr]) -> Expr:
    return Sum(term(k), (k, 0, rules.servers - 1))


def record_in_turn(d: Derivation, rules: Rules) -> None:
    """Each server hands over to the next, and the last to the first."""
    m, mu = rules.servers, rules.mu
    is_in_turn = Eq(_over_servers(rules, lambda k: rules.handover[k, Mod(k + 1, m)]), m)

    def before(steps: Expr) -> Expr:
        return Mod(j - steps, m)

    own = partial(rules.diagonal, s, z)
    record = partial(d.identity, where=is_in_turn)
    why = "Servers in turn: of all permutations, only the diagonal and the whole cycle are left."
    diagonal, cycle = (Product(x, (k, 0, m - 1)) for x in (own(k), mu[0, k]))
    record(d["determinant"](s, z), diagonal - cycle, why, of=[s, z])
    why = "Servers in turn: substitute each equation in the next, once round the cycle."
    passed = Product(mu[0, before(i)], (i, 1, r))
    others = Product(own(before(i)), (i, r + 1, m - 1))
    numerator = Sum(d["right_sides"](s, z)[0, before(r)] * passed * others, (r, 0, m - 1))
    record(d["numerators"](s, z)[0, j], numerator, why, of=[s, z, j], where=is_in_turn & (j < m))
    why = "Servers in turn: each takes one customer in m."
    record(d["load"], rules.lam * _over_servers(rules, lambda k: 1 / mu[0, k]) / m, why)


def record_two(d: Derivation, rules: Rules) -> None:
    """The equations and Cramer's rule, written out for two servers."""
    places = sympy.S.Zero, sympy.S.One
    written = sympy.Matrix([[rules.coefficient(s, z, i, j) for j in places] for i in places])
    named = written.xreplace({written[j, j]: d["coefficients"](s, z)[j, j] for j in places})
    pgfs, right, numerators = (
        sympy.Matrix([[d[name](s, z)[0, j] for j in places]])
        for name in ("pgf_transforms", "right_sides", "numerators")
    )
    determinant = written.cofactor_matrix().row(0).dot(written.row(0))
    record = partial(d.identity, why="Two servers.", of=[s, z], where=Eq(rules.servers, 2))
    record(d["determinant"](s, z), determinant)
    for lefts, rights in (
        (pgfs * named, right),
        (numerators, right * named.adjugate()),
        (pgfs, right * written.adjugate() / determinant),
    ):
        for pair in zip(lefts, rights, strict=True):
            record(*pair)


class _OneServer:
    """The equation of a server who keeps the work, in plain symbols that SymPy can solve for."""

    def __init__(self, rules: Rules) -> None:
        self._rules = rules
        self.rate, self.share = variable("nu", "positive"), variable("w", "positive")
        self.empty, self.none_waiting = sympy.symbols("e b")
        kept = {rules.handover[j, j]: 1, rules.mu[0, j]: self.rate}
        self.diagonal = rules.coefficient(s, z, j, j).xreplace(kept)
        self.right = z * self.empty * rules.lam * self.share - self.none_waiting * self.rate

    def boundary_at(self, root: Expr) -> Expr:
        """The generating function is finite at a root, so the right side vanishes there."""
        (value,) = sympy.solve(self.right.subs(z, root), self.none_waiting)
        return value

    def written(self, formula: Expr, empty: Expr, none_waiting: Expr = sympy.nan) -> Expr:
        values = {self.rate: self._rules.mu[0, j], self.share: self._rules.start[0, j]}
        return formula.xreplace({**values, self.empty: empty, self.none_waiting: none_waiting})


def record_keeping(d: Derivation, rules: Rules) -> None:
    """Whoever starts a busy period serves all of it, so the equations fall apart."""
    server = _OneServer(rules)
    is_keeping = Eq(rules.handover, sympy.Identity(rules.servers))
    _keeping_transforms(d, rules, server, is_keeping)
    _keeping_steady_state(d, rules, server, is_keeping)


def _keeping_transforms(d: Derivation, rules: Rules, server: _OneServer, where: Expr) -> None:
    define, record = partial(_define_kept, d), partial(d.identity, why="Nobody hands over.")
    why = "the root of server j's equation inside the unit circle."
    positive = variable("s", "positive")
    root = smaller_root(sympy.expand(server.diagonal.subs(s, positive)), z).subs(positive, s)
    root = define("root", server.written(root, sympy.nan), why, [s, j], "z_{#2}(#1)")

    why = "the equation of the empty system, with the boundary unknowns that the roots give."
    per_empty = server.written(server.boundary_at(z), sympy.S.One).subs(z, root(s, j))
    returning = _over_servers(rules, lambda k: substitute(rules.mu[0, j] * per_empty, {j: k}))
    total = sympy.Dummy()
    balance = s * server.empty - 1 - (total - rules.lam) * server.empty
    empty = sympy.solve(balance, server.empty)[0].subs(total, returning)
    empty = define("empty_transform", empty, why, [s], r"\bar{Q}^{k}(#1)")(s)
    why = "the right side of server j's equation vanishes at its root."
    boundary = define("boundary", per_empty * empty, why, [s, j], r"\bar{P}^{k}_{0,#2}(#1)")(s, j)
    why = "server j's equation, solved."
    solved = server.written(server.right / server.diagonal, empty, boundary)
    solved = define("pgf_transform", solved, why, [s, z, j], r"\bar{P}^{k}_{#3}(#1, #2)")(s, z, j)

    record(d["empty_transform"](s), empty, of=[s], where=where)
    where &= j < rules.servers
    record(d["boundary_transforms"](s)[0, j], boundary, of=[s, j], where=where)
    record(d["pgf_transforms"](s, z)[0, j], solved, of=[s, z, j], where=where)


def _keeping_steady_state(d: Derivation, rules: Rules, server: _OneServer, where: Expr) -> None:
    define, record = partial(_define_kept, d), partial(d.identity, why="Nobody hands over.")
    # Multiplied by s, the equation keeps its form as s falls to 0, and its root rises to 1.
    right = server.right.subs(server.none_waiting, server.boundary_at(sympy.S.One))
    pgf = sympy.factor(right / server.diagonal.subs(s, 0))

    def total(formula: Expr, empty: Expr) -> Expr:
        return _over_servers(rules, lambda k: substitute(server.written(formula, empty), {j: k}))

    why = "the chances sum to 1."
    slow = _over_servers(
        rules, lambda k: sympy.Piecewise((0, rules.lam < rules.mu[0, k]), (1, True))
    )
    stable = Condition(
        Eq(slow, 0), "every server must be faster than the arrivals", is_overload=True
    )
    empty = 1 / (1 + total(pgf.subs(z, 1), sympy.S.One))
    empty = define("empty", empty, why, [], "Q^{k}", requires=[stable])
    why = "the steady state of server j's equation, whose root is then 1."
    solved = define("pgf", server.written(pgf, empty), why, [z, j], "P^{k}_{#2}(#1)")(z, j)
    why = "the coefficient of z^n."
    at_zero = pgf.subs(z, 0)
    ratio = sympy.cancel(pgf.diff(z).subs(z, 0) / at_zero)
    series = nth_derivative(1 / (1 - ratio * z), z, n, sympy.S.Zero) / sympy.factorial(n)
    chance = server.written(at_zero * sympy.combsimp(series), empty)
    chance = define("pmf", chance, why, [n, j], "P^{k}_{#1,#2}")(n, j)
    why = "the derivative at z = 1."
    mean = total(sympy.factor(pgf.diff(z).subs(z, 1)), empty)
    mean = define("mean_queue", mean, why, [], "L^{k}_q")

    record(d["p_empty"], empty, where=where)
    record(d["mean_queue"], mean, where=where)
    where &= j < rules.servers
    record(d["queue_pgf_by_server"](z)[0, j], solved, of=[z, j], where=where)
    record(d["queue_pmf_by_server"](n)[0, j], chance, of=[n, j], where=where)


def _define_kept(
    d: Derivation,
    name: str,
    value: Expr,
    why: str,
    arguments: list[Expr],
    symbol: str,
    requires: list[Condition] | None = None,
) -> Expr:
    why = f"Without handovers: {why}"
    return d.define(
        f"kept_{name}", value, why, of=arguments, symbol=symbol, requires=requires or ()
    )
