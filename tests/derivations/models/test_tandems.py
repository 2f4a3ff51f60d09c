"""The kernels of both tandems, against their derivations, whole generators and simulation."""

import numpy as np
import pytest
import scipy.stats
import sympy

import symqueue as sq
from reference.lillo_neuts import LAWS, model_one, model_two

EXP, ERLANG2, ERLANG3, MIXED, HYPER, PH = LAWS
PAIRS = [(EXP, EXP), (ERLANG2, MIXED), (MIXED, ERLANG2), (ERLANG2, HYPER), (PH, ERLANG3)]
MODELS = [sq.TandemBuffered, sq.TandemPrepositioned]
MAIN = ["throughput", "unit2_idle_fraction", "unit1_blocked_fraction", "unit2_mean_idle_time"]
ANY_LAW = [*MAIN, "unit2_idle_cdf(0.5)", "group_size_pmf(1)", "group_rate(2)", "busy_pmf(2)"]


def close(expected, rel=1e-11):
    return pytest.approx(np.array(expected, dtype=float), rel=rel, abs=1e-300)


def assert_agrees_with_chain(model, chain, first, blocked, largest_group):
    assert model.generator() == close(chain.generator)
    for jobs in range(largest_group + 2):
        assert model.departure_bmap(jobs) == close(chain.leaving(jobs))
        assert model.initiation_bmap(jobs) == close(chain.entering(jobs))
    groups = np.array([chain.rate(chain.leaving(k)) for k in range(1, largest_group + 2)])
    sizes = np.arange(1, largest_group + 2)
    entries = chain.into_idle()
    idle_distribution = sq.PhaseType(entries / entries.sum(), first[1])
    expected = {
        "throughput": chain.throughput(),
        "idle_states": chain.pi(0),
        "unit2_idle_fraction": chain.pi(0).sum(),
        "unit1_blocked_fraction": sum(chain.pi(x).sum() for x in blocked),
        "unit2_idle_rate": entries.sum(),
        "unit2_mean_idle_time": chain.pi(0).sum() / entries.sum(),
        "unit2_idle_cdf(0.5)": idle_distribution.cdf(0.5),
        "total_group_rate": groups.sum(),
        "mean_group_size": groups @ sizes / groups.sum(),
    }
    for quantity, value in expected.items():
        assert model.evaluate(quantity) == close(value), quantity
    assert model.group_rate(sizes) == close(groups)
    assert model.group_size_pmf(sizes) == close(groups / groups.sum())


@pytest.mark.parametrize(("first", "second"), PAIRS)
@pytest.mark.parametrize("n", [0, 1, 4])
def test_buffered_matches_the_whole_generator(first, second, n):
    model, chain = sq.TandemBuffered(first, second, n), model_one(LAWS[first], LAWS[second], n)
    assert_agrees_with_chain(model, chain, LAWS[first], [n + 2], n + 2)
    for i in range(1, n + 2):
        assert model.busy_states(i) == close(chain.pi(i))
        assert model.busy_pmf(i) == close(chain.pi(i).sum())
    assert model.busy_pmf(n + 2) == 0
    assert model.blocked_states() == close(chain.pi(n + 2))
    rounds = chain.rate(chain.entering(2))
    assert (model.round_rate(), model.mean_round_time()) == close([rounds, 1 / rounds])
    assert model.single_start_rate() == close(chain.rate(chain.entering(1)))
    assert model.unit2_share() == close(rounds / chain.throughput())


@pytest.mark.parametrize(("first", "second"), PAIRS)
@pytest.mark.parametrize("m", [1, 2, 4])
def test_prepositioned_matches_the_whole_generator(first, second, m):
    model, chain = sq.TandemPrepositioned(first, second, m), model_two(LAWS[first], LAWS[second], m)
    assert_agrees_with_chain(model, chain, LAWS[first], range(-m, 0), m + 1)
    for i in range(1, m + 1):
        assert model.busy_states(i) == close(chain.pi(i))
        assert model.blocked_states(i) == close(chain.pi(-i))
        both = chain.pi(i).sum(), chain.pi(-i).sum()
        assert (model.busy_pmf(i), model.blocked_pmf(i)) == close(both)
    assert model.busy_pmf(m + 1) == model.blocked_pmf(m + 1) == 0
    rounds = chain.rate(chain.entering(m + 1))
    assert model.round_rate() == close(rounds)
    assert model.unit2_share() == close(1 - rounds / chain.throughput())


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize(("first", "second"), [(ERLANG2, MIXED), (PH, ERLANG3)])
def test_kernels_match_the_derivation_at_50_digits(kind, first, second):
    model = kind(first, second, 3)
    for quantity in [*ANY_LAW, "unit1_first", "unit2_first"]:
        assert model.evaluate(quantity) == close(model.evaluate(quantity, digits=50)), quantity


@pytest.mark.parametrize("kind", MODELS)
@pytest.mark.parametrize("phases", [1, 2])
def test_closed_forms_hold_for_a_symbolic_size(kind, phases):
    a, b, size = sympy.symbols("a b size")
    formulas = kind(sq.Erlang(phases, a), sq.Erlang(phases, b), size).symbolic
    for quantity in MAIN:
        formula = getattr(formulas, quantity)()
        for n in (1, 7):
            kernel = kind(sq.Erlang(phases, 3), sq.Erlang(phases, 2), n).evaluate(quantity)
            assert kernel == close(formula.subs({a: 3, b: 2, size: n}))


@pytest.mark.parametrize(
    "model",
    [
        sq.TandemBuffered(ERLANG2, HYPER, 2),
        sq.TandemBuffered(PH, "lognormal(0, 0.7)", 2),
        sq.TandemBuffered(ERLANG2, "det(1)", 1),
        sq.TandemBuffered(HYPER, scipy.stats.pareto(3.5), 3),
        sq.TandemPrepositioned(PH, ERLANG3, 2),
    ],
    ids=repr,
)
def test_kernels_lie_in_the_simulated_intervals(model):
    run = sq.simulate(model, MAIN, length=200_000, confidence=0.9999, exact=False)
    for quantity in MAIN:
        assert model.evaluate(quantity) in run[quantity], quantity


@pytest.mark.parametrize("first", [ERLANG2, PH])
@pytest.mark.parametrize(
    ("rate", "n"), [(3, 0), (3, 2), (3, 300), (3, 10**9), (0.01, 50), (1e8, 3), (1e-8, 3)]
)
def test_any_distribution_in_unit_two_agrees_with_a_phase_type_one(first, rate, n):
    general, erlang = (
        sq.TandemBuffered(first, family(2, rate), n) for family in (sq.Gamma, sq.Erlang)
    )
    for quantity in [*ANY_LAW, f"group_rate({n + 2})", "single_start_rate"]:
        assert general.evaluate(quantity) == close(erlang.evaluate(quantity), 1e-10), quantity


@pytest.mark.parametrize(("first", "n"), [(HYPER, 1), (EXP, 40)])
def test_a_fixed_time_in_unit_two_matches_the_derivation(first, n):
    model = sq.TandemBuffered(first, "det(1)", n)
    for quantity in MAIN:
        assert model.evaluate(quantity) == close(model.evaluate(quantity, digits=30)), quantity


def test_an_arbitrary_distribution_in_unit_two_has_a_closed_form():
    """Without a buffer a round lasts max(A, B), whose mean is E[B] + f(a) / a."""
    a, s = sympy.symbols("a s", positive=True)
    formula = sq.TandemBuffered(sq.Exponential(a), "general(f)", 0).symbolic.throughput()
    fixed = formula.replace(sympy.Function("f"), sympy.Lambda(s, sympy.exp(-3 * s))).doit()
    assert sympy.simplify(fixed - 2 / (3 + sympy.exp(-3 * a) / a)) == 0


def test_arrays_of_distributions_and_sizes_broadcast():
    rates, times, sizes = np.array([1, 2, 3.0]), np.array([[1.0], [2.0]]), np.array([0, 5, 2])
    batch = sq.TandemBuffered(sq.Erlang(2, rates), sq.Deterministic(times), sizes)
    each = [
        [
            sq.TandemBuffered(sq.Erlang(2, rate), sq.Deterministic(time), n).throughput()
            for rate, n in zip(rates, sizes, strict=True)
        ]
        for time in times.ravel()
    ]
    assert batch.throughput() == close(each)


@pytest.mark.parametrize("first", ["exp(0.05)", "erlang(4, 1)", "hyperexp([0.9, 0.1], [5, 0.1])"])
@pytest.mark.parametrize("second", [EXP, PH])
def test_best_batch_beats_every_other(first, second):
    best = sq.TandemPrepositioned(first, second).best_batch()
    throughputs = sq.TandemPrepositioned(first, second, np.arange(1, 2 * best + 20)).throughput()
    assert best == 1 + throughputs.argmax()


def test_best_batch_takes_the_least_of_a_tie_and_needs_no_batch(cli):
    equal = sq.TandemPrepositioned("exp(3)", "exp(3)")
    assert equal.best_batch() == equal.symbolic.best_batch() == 1
    assert equal.evaluate("best_batch", digits=20) == 1
    assert sq.TandemPrepositioned("exp(3)", "exp(3)", [1, 2]).throughput() == close([4, 4])
    distributions = "unit1=exp(0.01)", "unit2=exp(1)"
    assert cli("eval", "tandem-prepositioned", "best_batch", *distributions).out.split()[1] == "667"
    for quantities in ([], ["throughput"]):
        run = cli("eval", "tandem-prepositioned", *quantities, *distributions)
        assert run.status == 2
        assert "needs batch=" in run.err


def test_best_batch_broadcasts_and_reaches_billions():
    rates = [1e-8, 0.01, 5]
    precise = [
        sq.TandemPrepositioned(sq.Exponential(x), "exp(1)").evaluate("best_batch", digits=20)
        for x in rates
    ]
    assert precise[0] > 2 * 10**9
    best = sq.TandemPrepositioned(sq.Exponential(np.array(rates)), "exp(1)").best_batch()
    assert best.tolist() == precise


def test_the_faster_server_does_not_always_belong_in_unit_two():
    slow, fast = "hyperexp([0.8, 0.2], [4, 0.25])", "exp(1.04)"
    assert sq.law(fast).mean() < sq.law(slow).mean()
    fast_second, fast_first = (
        sq.TandemPrepositioned(*distributions, 2).symbolic.throughput()
        for distributions in ((slow, fast), (fast, slow))
    )
    assert fast_first > fast_second
    distributions = (np.array([0.8, 0.2]), -np.diag([4, 0.25])), (np.ones(1), np.array([[-1.04]]))
    by_chains = [model_two(*pair, 2).throughput() for pair in (distributions, distributions[::-1])]
    assert by_chains == close([fast_second, fast_first])


@pytest.mark.parametrize(
    ("slow", "fast"),
    [
        (ERLANG3, "erlang(3, 5.05)"),
        (ERLANG3, "erlang(2, 5)"),
        ("hyperexp([0.8, 0.2], [4, 0.25])", "hyperexp([0.8, 0.2], [4.01, 0.25])"),
    ],
)
def test_a_stochastically_faster_server_does_belong_in_unit_two(slow, fast):
    batches = np.arange(2, 30)
    fast_second, fast_first = (
        sq.TandemPrepositioned(*distributions, batches).throughput()
        for distributions in ((slow, fast), (fast, slow))
    )
    assert (fast_second > fast_first).all()


@pytest.mark.parametrize(
    ("model", "quantity", "cause"),
    [
        (sq.TandemBuffered("det(1)", EXP, 1), "throughput", r"phase-type unit1.*fit\(1, "),
        (sq.TandemPrepositioned(EXP, "gamma(2.5, 1)", 1), "throughput", r"unit2=fit\(2.5, 0.4\)"),
        (sq.TandemBuffered(EXP, EXP, 10**9), "generator", "over the limit of 5,000"),
        (sq.TandemBuffered(EXP, EXP, 2), "busy_states(4)", "at most 3"),
        (sq.TandemPrepositioned(EXP, EXP, 2), "blocked_states(3)", "at most 2"),
        (sq.TandemBuffered("exp(100)", "lognormal(0, 1)", 10**5), "throughput", "a smaller size"),
        (sq.TandemPrepositioned("exp(1e-20)", EXP), "best_batch", "rates differ too much"),
    ],
)
def test_refusals_name_their_cause(model, quantity, cause):
    with pytest.raises(sq.InputError, match=cause):
        model.evaluate(quantity)
