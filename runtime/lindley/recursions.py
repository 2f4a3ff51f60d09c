"""A recursion, compiled to a chain of lattice operations by calling it on symbolic terms."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, Literal

import numpy as np

from symqueue.runtime.kernels.kernel import require
from symqueue.runtime.lindley.lattice_times import RandomTime

_RARE_TIE = 1e-4
_STEPS_TO_A_BOUND = 4
_LONGEST_LATTICE = 1e150


@dataclass(frozen=True)
class Term:
    """A value from `low` to `high`: the state, a sum of signed times, or an operation on a term.

    `inner` holds the state, and `operand` is a sum. Neighbouring sums merge, and an operation
    whose outcome the ranges decide is left out.
    """

    kind: Literal["state", "sum", "negate", "add", "positive part", "absolute value", "minimum"]
    low: float
    high: float
    inner: Any = None
    operand: Any = None
    times: tuple[tuple[int, RandomTime], ...] = ()

    def __neg__(self) -> "Term":
        if self.kind == "sum":
            flipped = tuple((-sign, time) for sign, time in self.times)
            return Term("sum", -self.high, -self.low, times=flipped)
        if self.kind == "add":
            return -self.inner - self.operand
        return self.inner if self.kind == "negate" else Term("negate", -self.high, -self.low, self)

    def __add__(self, other: "Term") -> "Term":
        ends = self.low + other.low, self.high + other.high
        if self.kind == other.kind == "sum":
            return Term("sum", *ends, times=self.times + other.times)
        state, added = self._with_sum(other)
        if state.kind == "add":
            return state.inner + (state.operand + added)
        return Term("add", *ends, state, added)

    def __sub__(self, other: "Term") -> "Term":
        return self + -other

    def __array_ufunc__(self, function: Any, _: str, *parts: Any) -> Any:
        if function is np.maximum and 0 in parts:
            return Term("positive part", max(self.low, 0), max(self.high, 0), self)
        if function is np.maximum:
            return -np.minimum(-parts[0], -parts[1])
        if function is np.minimum:
            state, cap = parts[0]._with_sum(parts[1])
            lesser = Term("minimum", min(state.low, cap.low), min(state.high, cap.high), state, cap)
            return state if state.high <= cap.low else lesser
        if function is np.absolute and self.low < 0 < self.high:
            return Term("absolute value", 0, max(-self.low, self.high), self)
        return (self if self.low >= 0 else -self) if function is np.absolute else NotImplemented

    def _with_sum(self, other: "Term") -> tuple["Term", "Term"]:
        state, added = (other, self) if self.kind == "sum" else (self, other)
        if (state.kind == "sum") == (added.kind == "sum"):
            raise TypeError("each operation of a recursion must take its state exactly once")
        return state, added

    def operations(self) -> Iterator[tuple["Term", bool]]:
        """The last operation first, each with whether only its positive part is used."""
        term, is_floored = self, False
        while term.kind != "state":
            if term.kind == "sum":
                raise TypeError("each operation of a recursion must take its state exactly once")
            yield term, is_floored and term.kind == "add"
            term, is_floored = term.inner, term.kind == "positive part"


class Recursion:
    """The state's `step` and what is `observed` of it, as functions of the state and the times.

    The state starts at 0 and stays below `span`, if the times stay within their ends. Where it
    has no such bound, `set_span` sets one. `longest` bounds what is observed; it is the end of the
    support if the state returns to 0.
    """

    def __init__(self, step: Any, observed: Any, distributions: Sequence[Any]) -> None:
        self.functions, self.times = (step, observed), list(map(RandomTime, distributions))
        self.longest = self._traced(observed, 0, self._bound("support"), "support").high
        self.keeps_far_states = self._traced(step, 0, np.inf).high == np.inf
        self.first_reach, bound = self._traced(step, 0, 0).high, self._bound("ends")
        self.is_unbounded = bound == np.inf
        self.set_span(self.first_reach if self.is_unbounded else bound)

        kinds = [term.kind for term, _ in self.step.operations()]
        self.is_fixed = all(x.ends[0] == x.ends[1] for x in self.times)
        # Such a step maps tail probabilities by a Hankel matrix, whose powers die out.
        self.is_symmetric = kinds == ["positive part", "add", "negate"] and not self.is_fixed
        self.most_cells = 1 << (20 if self.is_symmetric else 18)
        self.cap = None  # a last minimum with one time is read from that time's own distribution
        if self.observed.kind == "minimum" and [x for x, _ in self.observed.operand.times] == [1]:
            self.cap = self.observed.operand.times[0][1]
        heaviest = self._heaviest_atom(self.observed.inner if self.cap else self.observed)
        self.has_atoms, self.is_smooth = heaviest > 0, heaviest <= _RARE_TIE

    def set_span(self, span: float) -> None:
        self.span = span
        self.step, self.observed = (self._traced(f, 0, span) for f in self.functions)
        if self.step.low < 0 or self.observed.low < 0:
            raise TypeError("a recursion must not give negative values")
        self._sums: list[tuple[Term, float]] = []  # each with the width of the part that matters
        self.reaching: dict[RandomTime, None] = {}  # the times whose upper end matters
        for whole in (self.step, self.observed):
            found = [(x, is_floored) for x, is_floored in whole.operations() if x.operand]
            used = [time for x, _ in found for _, time in x.operand.times]
            if len(set(used)) < len(used):
                raise TypeError("a recursion may use each time only once")
            for term, is_floored in found:
                added = term.operand
                self.reaching |= {x: None for sign, x in added.times if sign > 0 or not is_floored}
                if whole.high:
                    self._sums.append((added, term.high if is_floored else added.high - added.low))
        self.width = max([span, *(width for _, width in self._sums)])
        require(self.width < _LONGEST_LATTICE, "a tail is too long for the solver; rescale it")
        self.cut = sum(x.cut for x in self.reaching)
        self.usual = max((x.usual for x in self.reaching), default=1.0)

    def covers(self, start: float) -> bool:
        """Whether the lattices can follow the state from this value."""
        if self.is_unbounded:
            return start <= self.span / 2
        image = self._traced(self.functions[0], self.span, max(start, self.span))
        return start <= self.span or image.low == image.high

    def exact_cells(self, start: float) -> int:
        """The fewest cells whose ends hold `start` and every value of each sum; 0 if none do."""
        places, largest = [np.array([min(start, self.span)])], self.width
        for added, width in self._sums:
            places.append(np.array([added.high]))
            for sign, time in added.times:
                if not time.atoms:
                    return 0
                offsets = abs(time.atoms[0] - time.ends[sign > 0])
                places.append(offsets[offsets <= width])
                largest = max(largest, time.ends[sign > 0])
        unit, cells = self.width or 1.0, 1
        shares, rounding = np.concatenate(places) / unit, 1e-15 * largest / unit
        while len(shares := shares[abs(shares - np.rint(shares * cells) / cells) > rounding]):
            nearest = Fraction(shares[0]).limit_denominator(self.most_cells)
            cells = math.lcm(cells, nearest.denominator)
            if cells > self.most_cells or abs(nearest - shares[0]) > rounding / 2:
                return 0
        return cells

    def _traced(self, f: Callable[..., Term], low: float, high: float, ends: str = "ends") -> Term:
        times = (
            Term("sum", getattr(x, ends)[0], getattr(x, ends)[1], times=((1, x),))
            for x in self.times
        )
        return f(Term("state", low, high), *times)

    def _bound(self, ends: str) -> float:
        high = 0.0
        for _ in range(_STEPS_TO_A_BOUND):
            before, high = high, self._traced(self.functions[0], 0, high, ends).high
            if high <= before:
                return before
        return self._traced(self.functions[0], 0, np.inf, ends).high

    def _heaviest_atom(self, observed: Term) -> float:
        """A bound on the probability of any one value but 0. A sum's is at most each part's."""
        heaviest, has_atom_at_0 = 1.0, True
        for term, _ in reversed([*observed.operations(), *self.step.operations()]):
            if term.operand:
                own = min(x.atoms[1].max() if x.atoms else 0.0 for _, x in term.operand.times)
                added = own if has_atom_at_0 else min(heaviest, own)
                heaviest = added if term.kind == "add" else max(heaviest, own)
            has_atom_at_0 = term.kind == "positive part" or (has_atom_at_0 and term.kind != "add")
        return heaviest
