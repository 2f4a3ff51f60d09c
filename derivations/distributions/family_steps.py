"""The derivation of a family of distributions, with the same definitions in each."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import sympy
from sympy import Expr, MatrixSymbol, Piecewise
from sympy.core.symbol import Str

from symqueue.derivations.core.derivation import Derivation, variable
from symqueue.derivations.core.distribution_queries import DistributionSymbol
from symqueue.derivations.core.kinds import SYMBOL_ASSUMPTIONS, Kind
from symqueue.derivations.core.nodes import ScalarPrimitive, index
from symqueue.derivations.distributions.family import Family
from symqueue.derivations.distributions.transforms import Averaged, Gamma, Mixture

ITSELF = DistributionSymbol("self")

_k, _j = index("k"), index("j")
_s, _x, _q = variable("s", "complex"), variable("x", "nonnegative"), variable("q", "positive")
_nu, _n, _order = variable("nu", "positive"), variable("n", "count"), variable("order", "count")

# Each definition's arguments, LaTeX symbol and meaning.
_METHODS: dict[str, tuple[tuple[sympy.Basic, ...], str, str]] = {
    "lst": ((_s,), r"\alpha(#1)", "The Laplace-Stieltjes transform."),
    "transform": ((_k, _s), r"\alpha^{(#1)}(#2)", "The k-th derivative of the transform."),
    "tail_lst": ((_s,), r"\hat{\bar{F}}(#1)", "The Laplace transform of the tail: (1 - lst) / s."),
    "moment": ((_k,), r"\mathbb{E}[A^{#1}]", "The k-th moment."),
    "scv": ((), "c^2", "The variance over the squared mean."),
    "count": ((_k, _nu), r"a_{#1}(#2)", "The probability of k Poisson events of rate nu."),
    "count_tail": ((_k, _nu), r"\bar{a}_{#1}(#2)", "The probability of k or more such events."),
    "cdf": ((_x,), "F(#1)", "The distribution function."),
    "sf": ((_x,), r"\bar{F}(#1)", "The probability of lasting longer than x."),
    "pdf": ((_x,), "f(#1)", "The density."),
    "evolved": (
        (MatrixSymbol("Q", _order, _order),),
        r"\mathbb{E}[e^{#1 A}]",
        "Where a chain with generator Q stands after this time.",
    ),
    "quantile": ((_q,), "F^{-1}(#1)", "The time at which the cdf reaches q."),
    "upper_quantile": ((_q,), r"\bar{F}^{-1}(#1)", "The time that is exceeded with probability q."),
}
# Expectations are computed from these, so they cannot be expectations themselves.
_REQUIRED = ("moment", "scv", "cdf", "sf")
# What models may take from a family that has the structure.
_PARTS = {
    "decay": (r"\eta", "The exponential rate at which the tail falls."),
    "lower_end": (r"x_{\min}", "The lower end of the support."),
    "upper_end": (r"x_{\max}", "The upper end of the support."),
    "phases": ("n", "The number of phases."),
    "weights": (r"\kappa", "The probability of each number of phases."),
    "start": (r"\beta", "The probability of starting in each phase."),
    "generator": ("S", "The rates between phases."),
    "exits": ("S^0", "The rate of ending from each phase."),
}


class Member(ScalarPrimitive):
    """Member(Str(family), *arguments): one distribution of a family."""


class FamilyDerivation(Derivation):
    PHASES = index("n")  # in `members`, the value of the step "phases"

    def __init__(self, name: str, summary: str) -> None:
        super().__init__(name, summary)
        self.notation[ITSELF] = "A"
        self.density: Callable[..., Expr] | None = None  # where it differs from `pdf`
        self.members: list[tuple[Member, sympy.Basic]] = []

    @classmethod
    def of(cls, family: Family) -> FamilyDerivation:
        d = cls(family.name, family.summary)
        kinds: dict[str, Kind] = {**family.parameters, **dict.fromkeys(family.derived, "positives")}
        if lists := [name for name, kind in kinds.items() if kind not in SYMBOL_ASSUMPTIONS]:
            d.take(lists[0], _n, "size", name="phases")
        inputs = []
        for (name, kind), letter in zip(kinds.items(), family.letters.split(), strict=True):
            matrix = MatrixSymbol(letter, _n if kind == "square" else 1, _n)
            inputs.append(d.take(name, matrix if name in lists else variable(letter, kind)))
        family.derive(d, *inputs)
        return d

    def part(self, name: str, value: Any) -> Any:
        symbol, why = _PARTS[name]
        return self.define(name, value, why, symbol=symbol)

    def support(self, low: Any, high: Any) -> None:
        """For a family that does not run from 0 to infinity. Its `pdf` need hold only within."""
        self.part("lower_end", low)
        self.part("upper_end", high)

    def formulas(self, base: Any = None, /, **own: Callable[..., Expr] | None) -> None:
        """Define each method by `own`, or by `base`, or as the expectation of a fixed time's."""
        if "lower_end" in self.definitions and (density := own.get("pdf")):
            low, high = (self.definitions[x].value for x in ("lower_end", "upper_end"))
            self.density = density
            own["pdf"] = lambda x: Piecewise((density(x), (x >= low) & (x <= high)), (0, True))
        for name, (arguments, symbol, why) in _METHODS.items():
            formula = own.get(name, getattr(base, name, None))
            if name in _REQUIRED and not formula:
                raise TypeError(f"the family {self.name} needs a formula for {name}")
            if formula := formula or getattr(Averaged(ITSELF), name, None):
                lemma = "poisson-counts" if name.startswith("count") else None
                value = formula(*arguments)
                self.define(name, value, why, of=arguments, symbol=symbol, lemma=lemma)

    def gamma_mixture(self, weights: Expr, shape_and_rate: Callable[..., Any]) -> None:
        component = Gamma(*map(sympy.S, shape_and_rate(_j)))
        self.formulas(Mixture(_j, 0, weights.cols - 1, weights[0, _j], component))

    def stands_for(self, family: str, when: sympy.Basic, *arguments: Expr) -> None:
        """In place of formulas: the first of these whose condition holds is the distribution."""
        self.members.append((Member(Str(family), *arguments), when))
