import pytest
import sympy
from sympy import Matrix, Rational, exp

from symqueue.derivations.algebra import balance, linear_algebra as linear
from symqueue.derivations.algebra.derivatives import nth_derivative
from symqueue.derivations.algebra.rational_fields import tidy
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.nodes import index, substitute
from symqueue.derivations.core.work import work_limit
from symqueue.derivations.primitives.markov_matrices import GeneratorExp, matrix_power
from symqueue.derivations.printing.math_printer import latex_name, latex_text, to_text

a, b, s = sympy.symbols("a b s", positive=True)
i, k, n = map(index, "ikn")


@pytest.mark.parametrize(
    "body",
    [
        (a / (a + s)) ** (n + 1),
        (1 + 2 * s) ** -b,
        (3 - s) ** 5,
        exp(-a * s) / (1 + s) + 7,
        s * exp(s) * (1 + s) ** -2,
        sympy.Sum((1 + s) ** -k, (k, 1, 3)),
    ],
)
def test_derivatives_of_symbolic_order(body):
    general = nth_derivative(body, s, k)
    point = {a: 2, b: Rational(3, 2), n: 2, s: Rational(1, 3)}
    for order in range(4):
        expected = body.doit().diff(s, order).subs(point)
        assert sympy.simplify(substitute(general, {k: order, **point}).doit() - expected) == 0


def test_substitution_captures_no_bound_variable():
    result = substitute(sympy.Sum(i * n, (i, 1, n)), {n: i})
    assert result.subs(i, 3).doit() == 18


@pytest.mark.parametrize(
    "zero",
    [
        (a**2 - b**2) / (a - b) - a - b,
        exp(-2 * a) - 1 / exp(a) ** 2,
        (1 + a) ** (k + 2) - (1 + a) ** k * (1 + 2 * a + a**2),
        (10**30 * a + 7) * (10**25 * a + 11) / (10**30 * a + 7) - 10**25 * a - 11,
    ],
)
def test_tidy_finds_zero_and_keeps_the_rest(zero):
    assert tidy(zero) == 0
    assert tidy(zero + (10**30 * a + 7) * (10**25 * a + 1)) == (10**30 * a + 7) * (10**25 * a + 1)


def test_eliminations_agree_with_sympy():
    rates = Matrix([[-a - 1, a, 0], [b, -b - 2, 2], [1, 0, -3]])
    exits = -rates * sympy.ones(3, 1)
    assert sympy.simplify(linear.fundamental(rates, exits) + rates.inv()).is_zero_matrix
    assert sympy.simplify(linear.solve(rates, exits) + sympy.ones(3, 1)).is_zero_matrix
    closed = rates + exits * Matrix([[1, 0, 0]])
    law = balance.stationary(closed)
    assert sympy.simplify(law * closed).is_zero_matrix
    assert tidy(sum(law)) == 1


@pytest.mark.parametrize(
    "matrix", [Matrix([[a, 1], [0, a]]), Matrix([[1, 1], [1, 0]]), Matrix([[0, 1], [0, 0]])]
)
def test_symbolic_matrix_powers(matrix):
    general = matrix_power(matrix, k, None)
    for power in range(4):
        assert sympy.simplify(general.subs(k, power) - matrix**power).is_zero_matrix


def test_exponential_of_a_defective_generator():
    generator = Matrix([[0, 0, 0], [a, -a, 0], [0, a, -a]])
    result = GeneratorExp.compute(generator, s, digits=None)
    assert sympy.simplify(result - (generator * s).exp()).is_zero_matrix


def test_exact_work_is_limited():
    with work_limit(10_000), pytest.raises(LimitError, match="too large"):
        tidy((1 + a + b + s) ** 40 + 1)


def test_awkward_names_read_back_as_symbols():
    symbols = [sympy.Symbol(name) for name in ("lambda", "N", "S", "I", "E", "gamma", "sum", "λ")]
    assert sympy.sympify(to_text(sum(symbols), for_sympify=True)) == sum(symbols)


def test_text_stays_text_in_latex():
    assert latex_text(r"\input{x} 5% $") == r"\textbackslash{}input\{x\} 5\% \$"
    assert [*map(latex_name, ["lam", "mu1", "λ", "a_b_c"])] == [
        r"\lambda",
        r"\mu_{1}",
        r"\lambda",
        r"\textit{a\_b\_c}",
    ]
