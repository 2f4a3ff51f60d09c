"""Huge sizes, extreme rates and tiny fractions, against the paper's formulas at 300 digits."""

import mpmath
import pytest

import symqueue as sq
from reference import lillo_neuts as paper

MAIN = ["throughput", "unit2_idle_fraction", "unit1_blocked_fraction", "unit2_mean_idle_time"]
THEOREMS = {sq.TandemBuffered: paper.theorem_three, sq.TandemPrepositioned: paper.theorem_four}
# At a size of 10^9, ratios of 10^9 and 2.5 * 10^6 leave fractions near 1 and near 1e-170.
SPEEDS = [
    (1, 1),
    (1, 2),
    (2, 1),
    (1e8, 1e-8),
    (1e-8, 1e8),
    (1e8, 0.1),
    (0.1, 1e8),
    (1e8, 40),
    (40, 1e8),
]


def accurate(expected):
    return pytest.approx([float(x) for x in expected], rel=1e-10, abs=1e-290)


def erlang(phases):
    return lambda speed: (sq.Erlang(phases, phases * speed), paper.erlang(phases, phases * speed))


def hyperexponential(speed):
    parts = [0.25, 0.75], [speed / 2, 1.5 * speed]
    return sq.HyperExponential(*parts), paper.hyperexponential(*parts)


@pytest.mark.parametrize("kind", THEOREMS)
@pytest.mark.parametrize("size", [1, 300, 10**9])
@pytest.mark.parametrize(
    "families",
    [
        (erlang(1), erlang(1)),
        (erlang(2), erlang(3)),
        (hyperexponential, erlang(2)),
        (erlang(2), hyperexponential),
    ],
    ids=["exp", "erlang", "hyper-erlang", "erlang-hyper"],
)
def test_sizes_and_rates(kind, size, families):
    for speeds in SPEEDS:
        distributions, pairs = zip(
            *(f(x) for f, x in zip(families, speeds, strict=True)), strict=True
        )
        model = kind(*distributions, size)
        assert [model.evaluate(x) for x in MAIN] == accurate(THEOREMS[kind](*pairs, size)), speeds


@pytest.mark.parametrize("speed", [1, 1e9])
def test_the_benchmark_s_distributions_at_a_buffer_of_a_billion(speed):
    distributions, pairs = zip(erlang(6)(speed), erlang(6)(1), strict=True)
    model = sq.TandemBuffered(*distributions, 10**9)
    assert [model.evaluate(x) for x in MAIN] == accurate(paper.theorem_three(*pairs, 10**9))


@pytest.mark.parametrize("kind", THEOREMS)
def test_many_digits_at_a_size_of_a_billion(kind):
    speeds = (2.0**30, 1) if kind is sq.TandemBuffered else (1, 2.0**30)
    distributions, pairs = zip(*map(erlang(2), speeds), strict=True)
    with mpmath.workdps(60):
        for quantity, expected in zip(MAIN, THEOREMS[kind](*pairs, 10**9), strict=True):
            value = mpmath.mpf(kind(*distributions, 10**9).evaluate(quantity, digits=50))
            assert abs(value / expected - 1) < 1e-49


@mpmath.workdps(40)
def overshoot(phases, rate, other_phases, other_rate):
    """E[(X - Y)^+] for Erlang X and Y: j of X's phases end during Y, and the rest are left."""
    share = mpmath.mpf(rate) / (mpmath.mpf(rate) + other_rate)
    probability, total = (1 - share) ** other_phases, 0
    for j in range(phases):
        total += probability * (phases - j) / rate
        probability *= share * (other_phases + j) / (j + 1)
    return total


@pytest.mark.parametrize(("rate", "jobs"), [(1000, 1), (2000, 2), (1000, 3)])
def test_erlang_orders_of_a_thousand(rate, jobs):
    repeating, single = sq.Erlang(1000, rate), sq.Erlang(1000, 1000)
    left = overshoot(1000, 1000, 1000 * jobs, rate)
    buffered = sq.TandemBuffered(repeating, single, jobs - 1)
    blocked = buffered.unit1_blocked_fraction() * buffered.mean_round_time()
    prepositioned = sq.TandemPrepositioned(single, repeating, jobs)
    assert [blocked, prepositioned.idle_per_round()] == accurate([left, left])
    assert [prepositioned.throughput()] == accurate([(jobs + 1) / (jobs * 1000 / rate + left)])


def test_an_idle_period_too_rare_for_floats_is_right_or_refused():
    rare = sq.TandemPrepositioned("erlang(12, 12)", "erlang(2, 2)", 10**15)
    assert rare.unit2_idle_fraction() == 0
    time = "unit2_mean_idle_time"
    assert [rare.evaluate(time)] == accurate([rare.evaluate(time, digits=15)])
    with pytest.raises(sq.InputError, match="out of the range of floating point"):
        sq.TandemBuffered("erlang(2, 1e8)", "erlang(100, 1)", 1).evaluate(time)
