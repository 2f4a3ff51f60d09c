"""One derivation per family of laws, with the same definitions in each.

Phase-type families also define the parts that a model may take: `start`, `generator` and `exits`,
and where they have them `phases`, `rate` and `weights`.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import Any

import sympy
from sympy import Eq, Expr, MatrixSymbol, Piecewise, exp, log

from symqueue.derivations.core.derivation import Derivation, variable
from symqueue.derivations.core.nodes import column, index, row, table
from symqueue.derivations.distributions.queries import DistributionSymbol
from symqueue.derivations.distributions.transforms import Averaged, Fixed, Gamma, Mixture, PhaseType
from symqueue.derivations.distributions.variability import GammaSpread
from symqueue.derivations.primitives.markov_matrices import DecayRate
from symqueue.derivations.primitives.removable_singularities import Exprel2
from symqueue.derivations.primitives.special_functions import Exprel, NormalQuantile

ITSELF = DistributionSymbol("self")

_k, _j = index("k"), index("j")
_s, _x, _q = variable("s", "complex"), variable("x", "nonnegative"), variable("q", "positive")
_nu, _mu = variable("nu", "positive"), variable("mu", "positive")
_n = variable("n", "count")
_order = variable("order", "count")

# Each definition's arguments, LaTeX symbol and meaning.
METHODS: dict[str, tuple[tuple[sympy.Basic, ...], str, str]] = {
    "lst": ((_s,), r"\alpha(#1)", "The Laplace-Stieltjes transform."),
    "transform": ((_k, _s), r"\alpha^{(#1)}(#2)", "The k-th derivative of the transform."),
    "tail_lst": ((_s,), r"\hat{\bar{F}}(#1)", "The Laplace transform of the tail: (1 - lst) / s."),
    "moment": ((_k,), r"\mathbb{E}[A^{#1}]", "The k-th moment."),
    "scv": ((), "c^2", "The variance over the squared mean."),
    "count": ((_k, _nu), r"a_{#1}(#2)", "The chance of exactly k Poisson events of rate nu."),
    "count_tail": ((_k, _nu), r"\bar{a}_{#1}(#2)", "The chance of k or more such events."),
    "cdf": ((_x,), "F(#1)", "The distribution function."),
    "sf": ((_x,), r"\bar{F}(#1)", "The chance of lasting longer than x."),
    "pdf": ((_x,), "f(#1)", "The density."),
    "evolved": (
        (MatrixSymbol("Q", _order, _order),),
        r"\mathbb{E}[e^{#1 A}]",
        "Where a chain with generator Q stands after this time.",
    ),
    "quantile": ((_q,), "F^{-1}(#1)", "The time that is not exceeded with chance q."),
    "upper_quantile": ((_q,), r"\bar{F}^{-1}(#1)", "The time that is exceeded with chance q."),
}


def _define(d: Derivation, formulas: Any, **special: Callable[..., Expr] | None) -> None:
    for name, (arguments, symbol, why) in METHODS.items():
        formula = special.get(name, getattr(formulas, name, None))
        if formula:
            lemma = "poisson-counts" if name.startswith("count") else None
            d.define(name, formula(*arguments), why, of=arguments, symbol=symbol, lemma=lemma)


def _define_decay(d: Derivation, rate: Any) -> None:
    d.define("decay", rate, "The exponential rate at which the tail falls.", symbol=r"\eta")


def _define_phases(d: Derivation, start: Expr | None, rates: Expr, exits: Expr) -> None:
    if start is not None:
        d.define("start", start, "The chance of starting in each phase.", symbol=r"\beta")
    d.define("generator", rates, "The rates between phases.", symbol="S")
    d.define("exits", exits, "The rate of ending from each phase.", symbol="S^0")


def _define_countdown(d: Derivation, weights: Expr, rate: Expr) -> None:
    """Phase i, counted from 0, has i + 1 exponential stages left."""
    size = weights.cols
    _define_decay(d, rate)
    rates = table(
        size, size, lambda i, j: Piecewise((-rate, Eq(i, j)), (rate, Eq(i, j + 1)), (0, True))
    )
    _define_phases(
        d, weights, rates, column(size, lambda i: Piecewise((rate, Eq(i, 0)), (0, True)))
    )


def _define_erlang(d: Derivation, phases: Expr) -> None:
    rate = d.take("rate", _mu)
    only_last = row(phases, lambda j: Piecewise((1, Eq(j, phases - 1)), (0, True)))
    weights = d.define(
        "weights", only_last, "The chance of each number of phases.", symbol=r"\kappa"
    )
    _define_countdown(d, weights, rate)
    _define(d, Gamma(phases, rate))


def _exponential(d: Derivation) -> None:
    d.define("phases", 1, "The number of phases.", symbol="n")
    _define_erlang(d, sympy.S.One)


def _erlang(d: Derivation) -> None:
    _define_erlang(d, d.take("phases", _n))


def _mixed_erlang(d: Derivation) -> None:
    d.take("weights", _n, "size", name="phases")
    weights, rate = d.take("weights", MatrixSymbol("kappa", 1, _n)), d.take("rate", _mu)
    _define_countdown(d, weights, rate)
    _define(d, Mixture(_j, 0, _n - 1, weights[0, _j], Gamma(_j + 1, rate)))


def _hyperexponential(d: Derivation) -> None:
    d.take("weights", _n, "size", name="phases")
    weights = d.take("weights", MatrixSymbol("p", 1, _n))
    rates = d.take("rates", MatrixSymbol("mu", 1, _n))
    diagonal = table(_n, _n, lambda i, j: Piecewise((-rates[0, i], Eq(i, j)), (0, True)))
    _define_phases(d, weights, diagonal, rates.T)
    _define_decay(d, DecayRate(d["generator"]))
    _define(d, Mixture(_j, 0, _n - 1, weights[0, _j], Gamma(sympy.S.One, rates[0, _j])))


def _phase_type(d: Derivation) -> None:
    d.take("start", _n, "size", name="phases")
    start = d.take("start", MatrixSymbol("beta", 1, _n))
    rates = d.take("generator", MatrixSymbol("S", _n, _n))
    ending = d.take("ending", MatrixSymbol("tau", 1, _n))
    exits = d.define("exits", ending.T, "The rate of ending from each phase.", symbol="S^0")
    _define_decay(d, DecayRate(rates))
    _define(d, PhaseType(start, rates, exits))


def _deterministic(d: Derivation) -> None:
    _define_decay(d, sympy.oo)
    _define(d, Fixed(d.take("value", variable("d", "nonnegative"))))


def _gamma(d: Derivation) -> None:
    formulas = Gamma(d.take("shape", variable("a", "positive")), d.take("rate", _mu))
    _define_decay(d, formulas.rate)
    _define(d, formulas, evolved=Averaged(ITSELF).evolved)


def _uniform(d: Derivation) -> None:
    low, high = (
        d.take("low", variable("a", "nonnegative")),
        d.take("high", variable("b", "positive")),
    )
    width = high - low
    _define_decay(d, sympy.oo)
    _define(
        d,
        Averaged(ITSELF),
        lst=lambda s: exp(-s * low) * Exprel(-s * width),
        tail_lst=lambda s: Fixed(low).tail_lst(s) + exp(-s * low) * width * Exprel2(-s * width),
        moment=lambda k: sympy.Sum(low**_j * high ** (k - _j), (_j, 0, k)) / (k + 1),
        scv=lambda: (width / (low + high)) ** 2 / 3,
        cdf=lambda x: sympy.Min(1, sympy.Max(0, x - low) / width),
        sf=lambda x: sympy.Min(1, sympy.Max(0, high - x) / width),
        pdf=lambda x: Piecewise((1 / width, (x >= low) & (x <= high)), (0, True)),
        quantile=lambda q: low + q * width,
        upper_quantile=lambda q: high - q * width,
    )


def _lognormal(d: Derivation) -> None:
    mu, sigma = d.take("mu", variable("m", "real")), d.take("sigma", variable("sigma", "positive"))

    def tail(x: Expr, side: int) -> Expr:
        return sympy.erfc(side * (log(x) - mu) / (sigma * sympy.sqrt(2))) / 2

    _define_decay(d, 0)
    _define(
        d,
        Averaged(ITSELF),
        moment=lambda k: exp(k * mu + (k * sigma) ** 2 / 2),
        scv=lambda: exp(sigma**2) - 1,
        cdf=lambda x: Piecewise((tail(x, -1), x > 0), (0, True)),
        sf=lambda x: Piecewise((tail(x, 1), x > 0), (1, True)),
        pdf=lambda x: Piecewise((tail(x, -1).diff(x), x > 0), (0, True)),
        quantile=lambda q: exp(mu + sigma * NormalQuantile(q)),
        upper_quantile=lambda q: exp(mu - sigma * NormalQuantile(q)),
    )


def _weibull(d: Derivation) -> None:
    shape = d.take("shape", variable("a", "positive"))
    scale = d.take("scale", variable("b", "positive"))

    def sf(x: Expr) -> Expr:
        return exp(-((x / scale) ** shape))

    _define_decay(d, Piecewise((0, shape < 1), (1 / scale, Eq(shape, 1)), (sympy.oo, True)))
    _define(
        d,
        Averaged(ITSELF),
        moment=lambda k: scale**k * sympy.gamma(1 + k / shape),
        scv=lambda: GammaSpread(1 / shape),
        cdf=lambda x: 1 - sf(x),
        sf=sf,
        pdf=lambda x: shape / scale * (x / scale) ** (shape - 1) * sf(x),
        quantile=lambda q: scale * (-log(1 - q)) ** (1 / shape),
        upper_quantile=lambda q: scale * (-log(q)) ** (1 / shape),
    )


def _averaged(d: Derivation) -> None:
    _define(d, Averaged(ITSELF))


_FAMILIES: dict[str, tuple[str, Callable[[Derivation], None]]] = {
    "exp": ("The exponential law.", _exponential),
    "erlang": ("The sum of exponential phases of one rate.", _erlang),
    "mixed_erlang": ("A random number of exponential phases of one rate.", _mixed_erlang),
    "hyperexp": ("An exponential time with a random rate.", _hyperexponential),
    "ph": ("The time until a finite Markov chain ends.", _phase_type),
    "det": ("A fixed time.", _deterministic),
    "gamma": ("The gamma law.", _gamma),
    "uniform": ("The uniform law.", _uniform),
    "lognormal": ("The exponential of a normal variable.", _lognormal),
    "weibull": ("The Weibull law.", _weibull),
    "averaged": ("Any law that can take expectations, as a mixture of fixed times.", _averaged),
}
FAMILY_NAMES = tuple(_FAMILIES)


@cache
def family_derivation(family: str) -> Derivation:
    summary, derive = _FAMILIES[family]
    derivation = Derivation(family, summary)
    derivation.notation[ITSELF] = "A"
    derive(derivation)
    return derivation
