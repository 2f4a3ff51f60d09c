"""The forward equations of the queue whose servers replace each other, and Cramer's rule."""

from __future__ import annotations

from functools import partial

import sympy
from sympy import Expr

from symqueue.derivations.core.derivation import Condition, Derivation
from symqueue.derivations.core.nodes import column, entry, ones
from symqueue.derivations.inference.generating_functions import GeneratingFunctions, LinearSystem
from symqueue.derivations.inference.markov_chains import Balance, j
from symqueue.derivations.inference.step_equations import define_solution, definition
from symqueue.derivations.models.handover.transitions import Rules, t, z
from symqueue.derivations.models.waits import s
from symqueue.derivations.primitives.determinants import AdjugateByMinors, DeterminantBySums
from symqueue.derivations.primitives.markov_matrices import Above, Beside
from symqueue.derivations.primitives.qbd.rate_matrix import InsideRoots, level_polynomial


def transformed_series(d: Derivation) -> GeneratingFunctions:
    terms, series = (partial(d[name], s) for name in ("queue_transforms", "pgf_transforms"))
    return GeneratingFunctions(terms, series, z)


def conclude_forward_equations(d: Derivation, rules: Rules) -> Balance:
    """The transformed equations of the empty system and of server j's generating function."""
    process, pgfs = rules.qbd, transformed_series(d)
    why = "The forward equation: a probability changes by the flow in, less the flow out."
    for equation in process.in_time(d["p_empty_at"](t), partial(d["queue_pmf_by_server_at"], t), t):
        d.conclude(equation, why)
    d.conclude(process.at_start(d["p_empty_at"]), "The system starts empty.")

    why = "Its transform: a derivative becomes s times the transform, less the value at time 0."
    transformed = process.transformed(d["empty_transform"](s), pgfs.terms, s)
    for equation in transformed:
        d.conclude(equation, why)

    boundary = definition(d, d["boundary_transforms"](s))
    boundary = definition(d, pgfs.terms(sympy.S.Zero)).using(boundary.reversed())
    generating = pgfs.equation(transformed.level).using(boundary)
    d.conclude(generating, "Weight the equation of (n, j) by z^(n + 1), and sum over n.")
    return Balance(transformed.empty.using(boundary), generating)


def define_cramers_rule(d: Derivation, rules: Rules, transformed: Balance) -> None:
    m, system = rules.servers, LinearSystem(transformed.level, d["pgf_transforms"](s, z))
    define = partial(d.define, of=[s, z], lemma=transformed.level.lemmas)
    why = "Column j holds the coefficients in the equation of server j's generating function."
    entries = system.matrix()
    matrix = define("coefficients", entries, why, symbol="A(#1, #2)")(s, z)
    why = "The right sides of those equations."
    right = define("right_sides", system.right_sides(), why, symbol="H(#1, #2)")(s, z)
    names = definition(d, matrix), definition(d, right)
    d.conclude(system.by_entries(*names), "Server j's equation, in those names.")

    def row_sum(i: Expr) -> Expr:
        """Each row of the handover matrix sums to 1."""
        total = entries[i, i].subs(rules.handover[i, i], 1)
        return sympy.factor(total.subs(s, 0)) + s * total.diff(s)

    value = DeterminantBySums(matrix, column(m, row_sum))
    determinant = definition(d, d.define("determinant", value, of=[s, z])(s, z))
    terms = Above(z * rules.first_arrival, -rules.qbd.block(-1)) * AdjugateByMinors(matrix)
    terms = d.define("numerator_terms", terms, of=[s, z])(s, z)
    why = "Cramer's rule, read backwards: in this form no terms cancel."
    rule = system.by_cramers_rule(*names, determinant)
    numerators = define_solution(d, "numerators", rule, why, of=[s, z]).reversed()
    why = "The determinants with the right sides in place of one server's coefficients."
    d.conclude(numerators.entry(j), why)
    d.conclude(system.solution(*names, determinant), "Cramer's rule.")

    unknowns = Beside(d["empty_transform"](s) * ones(1), d["boundary_transforms"](s))
    why = "They are linear in the m + 1 unknowns."
    d.identity(numerators.left, unknowns * terms, why, of=[s, z])
    why = "The same in the blocks of rates, since each row of the handover matrix sums to 1."
    d.identity(matrix, -level_polynomial(*rules.blocks(), z, s), why, of=[s, z])
    _define_roots(d, rules, unknowns)


def _define_roots(d: Derivation, rules: Rules, unknowns: Expr) -> None:
    not_negative = Condition(sympy.re(s) >= 0, "the roots are not separated here; give an s from 0")
    roots = d.define("roots", InsideRoots(*rules.blocks(), s), of=[s], requires=[not_negative])
    root, zero = roots(s)[0, j], sympy.S.Zero
    record = partial(d.identity, of=[s, j], where=j < rules.servers)
    record(d["determinant"](s, root), zero, "The roots of the determinant.")
    why = "The generating functions are finite at a root, which gives equations for the unknowns."
    record(entry(unknowns * d["numerator_terms"](s, root)), zero, why)
