"""Random claims, most of them nearly true. What is proved must survive plain Python arithmetic."""

from fractions import Fraction
from itertools import product
from math import comb, factorial

from hypothesis import given, settings, strategies as st

from reference.hearing import is_proved, judged

SEEDED = settings(derandomize=True, deadline=None, database=None, max_examples=30)
X_VALUES = [Fraction(x) for x in ("-1", "0", "1", "1/2", "3")]
POINTS = list(product(range(6), range(5), X_VALUES))

# Each in LaTeX, with # for the index, and in Python.
FACTORS = [
    ("1", lambda i, n, k, x: 1),
    ("(#)", lambda i, n, k, x: i),
    ("(n - (#))", lambda i, n, k, x: n - i),
    ("2^{#}", lambda i, n, k, x: Fraction(2) ** i),
    ("(-1)^{#}", lambda i, n, k, x: Fraction(-1) ** i),
    ("x^{#}", lambda i, n, k, x: x**i),
    (r"\binom{n}{#}", lambda i, n, k, x: comb(n, i) if i >= 0 else 0),
    (r"\frac{1}{(#)!}", lambda i, n, k, x: Fraction(1, factorial(i)) if i >= 0 else 0),
    (r"\mathbb{1}_{\{# \le k\}}", lambda i, n, k, x: int(i <= k)),
    (r"\max(#, k)", lambda i, n, k, x: max(i, k)),
    (r"\mathbb{1}_{\{x = 1\}}", lambda i, n, k, x: int(x == 1)),
]
ENDS = {"0": lambda n, k: 0, "n": lambda n, k: n, "k": lambda n, k: k}
slips = st.sampled_from([0, 0, 0, 0, 1, -1])


class Series:
    """The sum of a term at i + shift, for i between two ends that each have an offset."""

    def __init__(self, factors, low, high, shift=0):
        self.factors, self.low, self.high, self.shift = factors, low, high, shift

    def latex(self):
        term = r" \cdot ".join(x.replace("#", f"i{self.shift:+}") for x, _ in self.factors)
        low, high = (f"{name}{offset:+}" for name, offset in (self.low, self.high))
        return rf"\left(\sum_{{i={low}}}^{{{high}}} {term}\right)"

    def value(self, n, k, x):
        low, high = (ENDS[name](n, k) + offset for name, offset in (self.low, self.high))
        (_, first), (_, second) = self.factors
        indices = range(low + self.shift, high + self.shift + 1)
        return sum(first(i, n, k, x) * second(i, n, k, x) for i in indices)


@st.composite
def claims(draw):
    """A sum against itself with its index shifted, or cut in two. A limit may slip."""
    factors = draw(st.tuples(*[st.sampled_from(FACTORS)] * 2))
    ends = st.tuples(st.sampled_from(list(ENDS)), st.integers(0, 2))
    low, high, shift = draw(ends), draw(ends), draw(st.integers(-1, 1))
    moved = [(name, offset - shift + draw(slips)) for name, offset in (low, high)]
    parts = [Series(factors, *moved, shift)]
    if draw(st.booleans()):
        name, offset = cut = draw(ends)
        after = (name, offset + 1 + draw(slips))
        parts = [Series(factors, moved[0], cut, shift), Series(factors, after, moved[1], shift)]
    return Series(factors, low, high), draw(st.sampled_from(["=", "=", r"\le", "<"])), parts


def as_latex(whole, relation, parts):
    return f"{whole.latex()} {relation} {' + '.join(part.latex() for part in parts)}"


def fails_at(whole, relation, parts, *point):
    try:
        gap = sum(part.value(*point) for part in parts) - whole.value(*point)
    except ZeroDivisionError:
        return False
    return not {"=": gap == 0, r"\le": gap >= 0, "<": gap > 0}[relation]


@SEEDED
@given(claims())
def test_the_prover_alone_proves_nothing_false(claim):
    if any(fails_at(*claim, *point) for point in POINTS):
        assert not is_proved(as_latex(*claim))


@settings(SEEDED, max_examples=6)
@given(claims())
def test_a_witness_is_a_counterexample(claim):
    result = judged(as_latex(*claim))
    if result.verdict == "refuted":
        at = result.witness.at
        point = int(at.get("n", 0)), int(at.get("k", 0)), Fraction(at.get("x", 2))
        assert fails_at(*claim, *point)
    else:
        assert not any(fails_at(*claim, *point) for point in POINTS)
