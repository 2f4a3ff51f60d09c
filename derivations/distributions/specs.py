"""A law as users name it: a family and its checked arguments."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from symqueue.derivations.core import limits
from symqueue.derivations.core.arithmetic import is_sympy, operate
from symqueue.derivations.core.errors import InputError, LimitError, unknown_name
from symqueue.derivations.core.kinds import IDENTIFIER, Kind, as_text, checked, fails, total

FAMILIES: dict[str, dict[str, Kind]] = {
    "exp": {"rate": "positive"},
    "erlang": {"phases": "count", "rate": "positive"},
    "mixed_erlang": {"weights": "weights", "rate": "positive"},
    "hyperexp": {"weights": "weights", "rates": "positives"},
    "ph": {"start": "weights", "generator": "square"},
    "det": {"value": "nonnegative"},
    "gamma": {"shape": "positive", "rate": "positive"},
    "uniform": {"low": "nonnegative", "high": "positive"},
    "lognormal": {"mu": "real", "sigma": "positive"},
    "weibull": {"shape": "positive", "scale": "positive"},
    "fit": {"mean": "positive", "scv": "positive"},
}
# The one argument of these is not a number: a Sample, a name, a frozen scipy.stats law.
OPAQUE_FAMILIES = ("data", "general", "scipy")

# The structure that a derivation asks of a law, and the families that have it.
View = Literal["exponential", "erlang", "mixed_erlang", "phase_type", "any"]
VIEWS: dict[View, tuple[str, ...]] = {
    "exponential": ("exp",),
    "erlang": ("exp", "erlang"),
    "mixed_erlang": ("exp", "erlang", "mixed_erlang"),
    "phase_type": ("exp", "erlang", "mixed_erlang", "hyperexp", "ph"),
    "any": (*FAMILIES, *OPAQUE_FAMILIES),
}


@dataclass(frozen=True, eq=False)
class Sample:
    """Measured durations, and how to name them: `"times.csv"`, or `"times.csv", "column"`."""

    values: np.typing.NDArray[np.float64]
    source: str


class DistributionSpec:
    """A family's name and its arguments, checked and in standard form."""

    family: str
    arguments: tuple[Any, ...]

    def __init__(self, family: str, *arguments: Any) -> None:
        self.family = family
        self.arguments = _checked_arguments(family, arguments)

    def inputs(self) -> dict[str, Any]:
        """The arguments by name, as the family's derivation and kernel take them."""
        named = dict(zip(FAMILIES[self.family], self.arguments, strict=True))
        if self.family == "ph":
            named["ending"] = exit_rates(named["generator"])
        return named

    def __repr__(self) -> str:
        if self.family == "data":
            return f"data({self.arguments[0].source})"
        if self.family == "general":
            return f"general({self.arguments[0]})"
        if self.family == "scipy":
            frozen = self.arguments[0]
            given = [*map(str, frozen.args), *(f"{k}={v}" for k, v in frozen.kwds.items())]
            return f"scipy.stats.{frozen.dist.name}({', '.join(given)})"
        return f"{self.family}({', '.join(map(as_text, self.arguments))})"


def signature(family: str) -> str:
    return f"{family}({', '.join(FAMILIES[family])})"


def exit_rates(generator: tuple[tuple[Any, ...], ...]) -> tuple[Any, ...]:
    """Minus each row's sum, exactly; what is only the rounding of a float diagonal counts as 0."""
    rates = []
    for index, row in enumerate(generator):
        rate = operate("neg", total(row))
        if isinstance(rate, np.ndarray):
            rate = np.where(np.abs(rate) <= 4e-16 * np.abs(np.asarray(row[index], float)), 0, rate)
        elif not is_sympy(rate) and -4e-16 * abs(row[index]) <= rate < 0:
            rate = Fraction(0)
        rates.append(rate)
    return tuple(rates)


def _checked_arguments(family: str, arguments: tuple[Any, ...]) -> tuple[Any, ...]:
    if family in OPAQUE_FAMILIES:
        _check_opaque(family, *arguments)
        return arguments
    if family not in FAMILIES:
        raise unknown_name("law", family, [*FAMILIES, "data", "general"])
    kinds = FAMILIES[family]
    if len(arguments) != len(kinds):
        raise InputError(f"{family} was given {len(arguments)} values; write {signature(family)}")
    values = tuple(
        checked(kind, value, f"the {name} of {signature(family)}")
        for (name, kind), value in zip(kinds.items(), arguments, strict=True)
    )
    if family in ("hyperexp", "ph") and len(values[0]) != len(values[1]):
        raise InputError(f"the two lists of {signature(family)} must have the same length")
    if family == "uniform" and fails(operate("<", *values)):
        raise InputError("uniform(low, high) needs low < high; write det(value) for a fixed time")
    if family == "erlang" and fails(operate("<=", values[0], limits.PHASES)):
        raise LimitError(f"erlang has over {limits.PHASES:,} phases; use gamma(...) or det(...)")
    if family == "fit" and fails(operate(">=", values[1], Fraction(1, limits.PHASES))):
        raise LimitError(
            f"this fit needs over {limits.PHASES:,} phases; use gamma(...) or det(...)"
        )
    if family == "ph":
        _check_generator(values[1])
    return values


def _check_opaque(family: str, argument: Any) -> None:
    if family == "general" and not (isinstance(argument, str) and IDENTIFIER.fullmatch(argument)):
        raise InputError("general takes the name of its transform, as in general(alpha)")
    if family == "data":
        if argument.values.ndim != 1 or argument.values.size == 0:
            raise InputError("measured times must be a list of at least one number")
        checked("nonnegative", argument.values, "each measured time")
    if family == "scipy":
        lowest = argument.support()[0]
        if np.ndim(lowest):
            raise InputError("a scipy.stats law must have single numbers as its parameters")
        if not lowest >= 0:
            raise InputError("a scipy.stats law must have valid parameters and no negative values")


def _check_generator(generator: tuple[tuple[Any, ...], ...]) -> None:
    place = "the generator of ph(start, generator)"
    exits = exit_rates(generator)
    for i, row in enumerate(generator):
        if any(fails(operate(">=", rate, 0)) for j, rate in enumerate(row) if j != i):
            raise InputError(f"row {i + 1} of {place} has a negative rate off the diagonal")
        if fails(operate(">=", exits[i], 0)):
            raise InputError(f"row {i + 1} of {place} sums to more than 0; lower its diagonal")

    def is_open(rate: Any) -> Any:
        return rate != 0 if is_sympy(rate) else np.asarray(rate > 0)

    moves = [
        (i, j, is_open(rate))
        for i, row in enumerate(generator)
        for j, rate in enumerate(row)
        if i != j and np.any(is_open(rate))
    ]
    ends = [is_open(rate) for rate in exits]
    for _ in generator:
        if all(map(np.all, ends)):
            return
        for source, target, possible in reversed(moves):
            ends[source] = ends[source] | (possible & ends[target])
    stuck = next(phase for phase, ending in enumerate(ends, 1) if not np.all(ending))
    raise InputError(f"phase {stuck} of {place} never ends; let some row sum to less than 0")


def needs_phase_type(
    quantity: str, name: str, law: DistributionSpec, mean: Any, scv: Any
) -> InputError:
    """The error for a law that is not phase-type, showing the fit with its first two moments."""

    def shown(value: Any) -> str:
        return f"{value}" if getattr(value, "free_symbols", None) else f"{float(value):.6g}"

    if not getattr(scv, "free_symbols", None) and not float(scv) >= _LEAST_SUGGESTED_SCV:
        scv = _LEAST_SUGGESTED_SCV
    return InputError(
        f"{quantity} needs a phase-type {name}, and {law} is not one; "
        f"use {name}=fit({shown(mean)}, {shown(scv)})"
    )


_LEAST_SUGGESTED_SCV = 0.001  # a fixed time has scv 0, which no phase-type law has
