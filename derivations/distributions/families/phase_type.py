"""ph(start, generator)"""

from collections.abc import Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from symqueue.derivations.core.arithmetic import is_sympy, operate
from symqueue.derivations.core.errors import InputError
from symqueue.derivations.core.kinds import total
from symqueue.derivations.distributions.family import Draws, Family, Inequality, Steps

_PLACE = "the generator of ph(start, generator)"
_ROUNDING = 4e-16  # of a float on the diagonal, relative to its size


def _derive(d: Steps, start: Any, generator: Any, ending: Any) -> None:
    from symqueue.derivations.distributions.transforms import PhaseType
    from symqueue.derivations.primitives.markov_matrices import DecayRate

    exits = d.part("exits", ending.T)
    d.part("decay", DecayRate(generator))
    d.formulas(PhaseType(start, generator, exits))


def exit_rates(generator: tuple[tuple[Any, ...], ...]) -> tuple[Any, ...]:
    """Minus each row's sum, exactly; what is only the rounding of a float diagonal counts as 0."""
    rates = []
    for index, row in enumerate(generator):
        rate = operate("neg", total(row))
        if isinstance(rate, np.ndarray):
            rounding = _ROUNDING * np.abs(np.asarray(row[index], float))
            rate = np.where(np.abs(rate) <= rounding, 0, rate)
        elif not is_sympy(rate) and -_ROUNDING * abs(row[index]) <= rate < 0:
            rate = Fraction(0)
        rates.append(rate)
    return tuple(rates)


def _conditions(_: Any, generator: Any, exits: Any) -> Iterator[Inequality]:
    for i, row in enumerate(generator):
        negative = f"row {i + 1} of {_PLACE} has a negative rate off the diagonal"
        yield from (Inequality(rate, ">=", 0, negative) for j, rate in enumerate(row) if j != i)
        gaining = f"row {i + 1} of {_PLACE} sums to more than 0; lower its diagonal"
        yield Inequality(exits[i], ">=", 0, gaining)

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
    raise InputError(f"phase {stuck} of {_PLACE} never ends; let some row sum to less than 0")


def _draws(start: Any, generator: Any, ending: Any) -> Draws:
    leaving = -np.diag(generator)
    jumps = np.column_stack([generator + np.diag(leaving), ending]).cumsum(axis=1)
    jumps /= jumps[:, -1:]
    time_in = np.linalg.solve(-generator.T, start)

    def draw(rng: np.random.Generator, size: int) -> Any:
        times = np.zeros(size)
        running, phase = np.arange(size), rng.choice(len(start), size, p=start)
        while running.size:
            times[running] += rng.exponential(1 / leaving[phase])
            uniform = rng.random(running.size)
            phase = sum((uniform >= bound[phase] for bound in jumps.T), np.zeros_like(phase))
            running, phase = running[phase < len(start)], phase[phase < len(start)]
        return times

    mean = float(time_in.sum())
    scv = 2 * np.linalg.solve(-generator.T, time_in / mean).sum() / mean - 1
    return Draws(draw, mean, scv, work=float(time_in @ leaving))


FAMILY = Family(
    "ph",
    "The time until a finite Markov chain ends.",
    {"start": "weights", "generator": "square"},
    "beta S tau",
    _derive,
    _draws,
    _conditions,
    "phase_type",
    {"ending": lambda _, generator: exit_rates(generator)},
)
