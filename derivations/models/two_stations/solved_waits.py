"""The steady state of a two-station model whose preparation has no phases, by a solver."""

from __future__ import annotations

import sympy

from symqueue.derivations.core.derivation import Condition, Derivation
from symqueue.derivations.core.description import Parameter, Quantity
from symqueue.derivations.core.distribution_queries import Cdf, Moment, Pdf, Sf
from symqueue.derivations.models.waits import TIME, k, q, s, x
from symqueue.derivations.solvers import lindley_type as solver

ERROR_QUANTITIES = (
    Quantity(
        "wait_cdf_error",
        "The solver's estimate of its error in wait_cdf(x); 0 for a phase-type preparation.",
        r"\varepsilon_F(#1)",
        (TIME,),
        "nonnegative",
    ),
    Quantity(
        "wait_moment_error",
        "The same for wait_moment(k); k = 1 gives the error in mean_wait.",
        r"\varepsilon_{#1}",
        (Parameter("k", "natural"),),
        "nonnegative",
    ),
)


def define_no_errors(d: Derivation) -> None:
    why = "The chain of phases is exact, so no solver is needed."
    d.define("wait_cdf_error", 0, why, of=[x])
    d.define("wait_moment_error", 0, why, of=[k])


def define_solved_waits(d: Derivation, recursion: solver.LindleyType, why: str) -> sympy.Expr:
    waits = d.define("waits", recursion, why, symbol="W")
    d.define("p_zero", Cdf(waits, 0))
    d.define("mean_wait", Moment(waits, 1))
    d.define("wait_moment", Moment(waits, k), of=[k])
    for name, question in (("wait_cdf", Cdf), ("wait_sf", Sf), ("wait_pdf", Pdf)):
        d.define(name, question(waits, x), of=[x])
    d.define("wait_quantile", solver.SteadyQuantile(waits, q), of=[q])
    bounded = Condition(sympy.re(s) >= 0, "this preparation needs an s with real part 0 or more")
    d.define("wait_lst", solver.SteadyLst(waits, s), of=[s], requires=[bounded])
    d.define("wait_cdf_error", solver.CdfError(waits, x), of=[x])
    d.define("wait_moment_error", solver.MomentError(waits, k), of=[k])
    return waits
