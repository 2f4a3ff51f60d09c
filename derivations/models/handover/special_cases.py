"""Special cases: two handover matrices for any number of servers, and two servers for any matrix.

Only the case without handovers is derived from the equations. The other two are stated for reports.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import sympy
from sympy import Eq, Expr, Mod, Product, Sum

from symqueue.derivations.core.derivation import Condition, Derivation
from symqueue.derivations.core.nodes import index
from symqueue.derivations.inference.equations import Equation
from symqueue.derivations.inference.generating_functions import GeneratingFunctions
from symqueue.derivations.inference.markov_chains import Balance, j, n
from symqueue.derivations.inference.step_equations import define_solution, definition
from symqueue.derivations.models.handover.forward_equations import transformed_series
from symqueue.derivations.models.handover.transitions import Rules, z
from symqueue.derivations.models.waits import s

i, k, r = index("i"), index("k"), index("r")


def _over_servers(rules: Rules, term: Callable[[Expr], Expr]) -> Expr:
    return Sum(term(k), (k, 0, rules.servers - 1))


def record_in_turn(d: Derivation, rules: Rules) -> None:
    """Each server hands over to the next, and the last to the first."""
    m, mu = rules.servers, rules.mu
    is_in_turn = Eq(_over_servers(rules, lambda k: rules.handover[k, Mod(k + 1, m)]), m)

    def before(steps: Expr) -> Expr:
        return Mod(j - steps, m)

    def own(server: Expr) -> Expr:
        kept = d.definitions["coefficients"].value[j, j]
        return kept.subs(rules.handover[j, j], 0).xreplace({j: server})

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
    places, entries = (sympy.S.Zero, sympy.S.One), d.definitions["coefficients"].value
    written = sympy.Matrix([[entries[i, j] for j in places] for i in places])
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


def define_keeping(d: Derivation, rules: Rules, transformed: Balance) -> None:
    """Whoever starts a busy period serves all of it, so the equations fall apart."""
    _keeping_transforms(d, Balance(*(x.with_identity_for(rules.handover) for x in transformed)))
    _keeping_steady_state(d, rules)


def _keeping_transforms(d: Derivation, equations: Balance) -> None:
    pgfs, own = transformed_series(d), equations.level
    why = "Without handovers: the root of server j's equation inside the unit circle."
    root = d.define("kept_root", pgfs.inner_root(own), why, of=[s, j], symbol="z_{#2}(#1)")(s, j)
    at_root = pgfs.at_inner_root(own, definition(d, root))
    boundary = at_root.solved_for(d["boundary_transforms"](s)[0, j])

    why = "the equation of the empty system, with the boundary unknowns that the roots give."
    empty = equations.empty.using(boundary).solved_for(d["empty_transform"](s))
    empty = _define_kept(d, "empty_transform", empty, why, r"\bar{Q}^{k}(#1)", of=[s])
    why = "the right side of server j's equation vanishes at its root."
    symbol = r"\bar{P}^{k}_{0,#2}(#1)"
    boundary = _define_kept(d, "boundary", boundary.using(empty), why, symbol, of=[s, j])
    why = "server j's equation, solved."
    solved = own.using(boundary).using(empty).solved_for(pgfs.own)
    _define_kept(d, "pgf_transform", solved, why, r"\bar{P}^{k}_{#3}(#1, #2)", of=[s, z, j])


def _keeping_steady_state(d: Derivation, rules: Rules) -> None:
    pgfs = GeneratingFunctions(d["queue_pmf_by_server"], d["queue_pgf_by_server"], z)
    balance = rules.qbd.stationary(d["p_empty"], pgfs.terms)
    own = pgfs.equation(balance.level).with_identity_for(rules.handover)
    boundary = pgfs.at_inner_root(own).solved_for(pgfs.terms(0)[0, j])
    solved = own.using(boundary).solved_for(pgfs.own)

    why = "the probabilities sum to 1."
    slow = _over_servers(
        rules, lambda k: sympy.Piecewise((0, rules.lam < rules.mu[0, k]), (1, True))
    )
    stable = Condition(
        Eq(slow, 0), "every server must be faster than the arrivals", is_overload=True
    )
    empty = pgfs.normalised(solved, d["p_empty"]).solved_for(d["p_empty"])
    solved = solved.using(_define_kept(d, "empty", empty, why, "Q^{k}", requires=[stable]))
    why = "the steady state of server j's equation, whose root is then 1."
    _define_kept(d, "pgf", solved, why, "P^{k}_{#2}(#1)", of=[z, j])
    why = "the coefficient of z^n."
    _define_kept(d, "pmf", pgfs.coefficient(solved), why, "P^{k}_{#1,#2}", of=[n, j])
    why = "the derivative at z = 1."
    _define_kept(d, "mean_queue", pgfs.mean_level(solved, d["mean_queue"]), why, "L^{k}_q")


def _define_kept(
    d: Derivation, name: str, solved: Equation, why: str, symbol: str, **options: Any
) -> Equation:
    why = f"Without handovers: {why}"
    named = define_solution(d, f"kept_{name}", solved, why, symbol=symbol, **options)
    d.conclude(named, "Nobody hands over.")
    return named
