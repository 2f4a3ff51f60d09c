from fractions import Fraction

import numpy as np
import pytest

import symqueue as sq
from symqueue.readers.expressions import evaluate, parse

NAMES = {"lambda": 3, "n": np.array([0, 1, 2])}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("0.1 + 0.2", Fraction(3, 10)),
        ("2^3^2 - 2**-1", Fraction(1023, 2)),
        ("-2^2 + 1e2", 96),
        ("1 + 2^2 * lambda", 13),
        ("min(lambda, 2) − 007", -5),
        ("1 < 2 <= 2 and not lambda == 4", True),
        ("[1, [2]]", (1, (2,))),
    ],
)
def test_values_are_exact(text, value):
    assert evaluate(parse(text), NAMES.get) == value


def test_arrays():
    assert evaluate(parse("2^-n / 2"), NAMES.get).tolist() == [0.5, 0.25, 0.125]
    assert evaluate(parse("n > 0 and n != 2"), NAMES.get).tolist() == [False, True, False]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').remove('x')", "unexpected '_'"),
        ("open('x')", "unknown function 'open'"),
        ("(1).real", "unexpected '.'"),
        ("[x for x in y]", "cannot read"),
        ("2 lambda", r"products with \*"),
        ("0,5", "decimals with a point"),
        ("(1", "do not pair"),
        ("", "empty"),
        ("1/0", "divides by zero"),
        ("1 and 2", "joins comparisons"),
        ("9^9^9", "limit"),
        ("(9^9999)^9999", "bits"),
        ("1e999999999", "too many digits"),
        ("(" * 500 + "1" + ")" * 500, "nests"),
        ("-" * 5000 + "1", "nests"),
    ],
    ids=lambda x: x[:20],
)
def test_refusals_name_the_cause(text, cause):
    with pytest.raises(sq.InputError, match=cause):
        evaluate(parse(text), NAMES.get)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("exp(-1)", "must be a positive number, not -1"),
        ("exp(0)", "positive"),
        ("exp(nan)", "finite"),
        ("exp(sqrt(-1))", "positive"),
        ("exp", r"write exp\(rate\)"),
        ("expo(1)", "did you mean 'exp'"),
        ("3", r"det\(value\)"),
        ("erlang(2)", r"write erlang\(phases, rate\)"),
        ("erlang(2.5, 1)", "an integer"),
        ("erlang(1e9, 1)", "phases"),
        ("mixed_erlang([0.5, 0.4], 1)", "is 0.9; make it 1"),
        ("mixed_erlang([p, q], 1)", "1 minus the others"),
        ("mixed_erlang([1.5, -0.5], 1)", "from 0 to 1"),
        ("hyperexp([0.5, 0.5], [1])", "same length"),
        ("uniform(2, 1)", "low < high"),
        ("fit(1, 0)", "positive"),
        ("ph([1], [[1]])", "sums to more than 0"),
        ("ph([1, 0], [[-1, -1], [0, -1]])", "negative rate"),
        ("ph([1, 0], [[-1, 1], [1, -1]])", "never ends"),
        ("ph([1, 0], [[-1, 1], [1]])", "square"),
        ("general(1)", "name of its transform"),
    ],
)
def test_broken_laws(text, cause):
    with pytest.raises(sq.InputError, match=cause):
        sq.law(text)


@pytest.mark.parametrize("rate", [np.array([1, -2.0]), float("nan"), "2", None, True, 1j])
def test_bad_values_from_python(rate):
    with pytest.raises(sq.InputError, match="positive number"):
        sq.Exponential(rate)


def test_floats_stand_for_the_numbers_meant():
    assert sq.MixedErlang([1 / 3] * 3, 0.1).arguments == ((Fraction(1, 3),) * 3, Fraction(1, 10))
