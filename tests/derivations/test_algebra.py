import mpmath
import pytest
import sympy
from sympy import Matrix, Rational, exp

from symqueue.derivations.algebra import balance, linear_algebra as linear
from symqueue.derivations.algebra.balls import (
    BallFunction,
    enclosure,
    from_ball,
    to_ball,
    working_precision,
)
from symqueue.derivations.algebra.derivatives import nth_derivative
from symqueue.derivations.algebra.rational_fields import tidy
from symqueue.derivations.algebra.residues import inverse_by_residues
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.nodes import NoClosedForm, index, substitute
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
    distribution = balance.stationary(closed)
    assert sympy.simplify(distribution * closed).is_zero_matrix
    assert tidy(sum(distribution)) == 1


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


@pytest.mark.parametrize(
    "matrix",
    [
        Matrix([[0, 0, 0], [1, -3, 2], [0, 40, -40]]),
        Matrix([[-5, 1], [2, -7]]),
        Matrix([[-1 - sympy.I, 1], [-30, 2]]),
    ],
)
def test_many_digits_of_an_exponential(matrix):
    with mpmath.workdps(40):
        found = GeneratorExp.compute(matrix, Rational(7, 3), digits=40)
        expected = mpmath.expm(mpmath.matrix((matrix * 7 / 3).evalf(60).tolist()))
        assert mpmath.norm(mpmath.matrix(found.tolist()) - expected) < 1e-37 * mpmath.norm(expected)


def test_tiny_entries_of_an_exponential_keep_their_digits():
    time, falls = Rational(1, 10**5), Matrix.jordan_block(30, -1).T
    with mpmath.workdps(40):
        found = GeneratorExp.compute(falls, time, digits=40)[29, 0]
    assert abs(found / (exp(-time) * time**29 / sympy.factorial(29)) - 1).evalf(50) < 1e-37


@pytest.mark.parametrize("constant", [sympy.sqrt(b - a * b), (b - a * b) ** Rational(-1, 3)])
def test_inversion_keeps_the_branch_of_a_constant_root(constant):
    found = inverse_by_residues(constant / (s + 1), s, sympy.S.Zero, None)
    assert complex((found / constant).subs({a: Rational(3, 4), b: 1})) == pytest.approx(1)


def test_a_repeated_irrational_eigenvalue():
    block = Matrix([[1, 1], [1, 0]])
    matrix = Matrix(sympy.BlockMatrix([[block, sympy.eye(2)], [sympy.zeros(2), block]]))
    assert (
        (matrix_power(matrix, k, None).subs(k, 5) - matrix**5).evalf(30, chop=1e-25).is_zero_matrix
    )


@pytest.mark.parametrize(
    "matrix", [Matrix([[0, a, 1], [0, 2, b], [3, 1, 1]]), Matrix([[0, 1], [a, 0]]), sympy.ones(3)]
)
def test_determinants_with_swaps_and_without_pivots(matrix):
    assert tidy(linear.determinant(matrix) - matrix.det()) == 0
    numbers = matrix.subs({a: 5, b: 7})
    assert float(linear.determinant(numbers, 15)) == pytest.approx(float(numbers.det()))


def test_closed_classes_and_states_that_are_left_for_good():
    rows = [[3, 1], [4], [2], [3], [1]]
    assert balance.closed_classes(rows) == [[1, 4], [2], [3]]
    assert balance.closed_classes(rows, 0) == [[1, 4], [3]]
    hidden_zero = (a + 1) ** 2 - a**2 - 2 * a - 1
    moves = Matrix([[0, 1, 0], [hidden_zero, 0, a], [0, b, 0]])
    assert list(balance.stationary(moves)) == [0, b / (a + b), a / (a + b)]


def test_enclosures_and_ball_functions_agree_with_sympy():
    root = sympy.CRootOf(s**5 - s - 1, 0)
    formula = sympy.gamma(s) * (s - sympy.pi) ** -3 + sympy.erf(s) * root - sympy.sqrt(s) * sympy.E
    number = formula.subs(s, Rational(5, 4))
    with mpmath.workdps(40), working_precision():
        assert enclosure(number, 60).contains(to_ball(number))
        value = from_ball(BallFunction(formula, s)(to_ball(Rational(5, 4))))
    assert abs(value - number.evalf(50)) < 1e-38
    for inexact in (sympy.Float(0.5), sympy.LambertW(2), a):
        with pytest.raises(NoClosedForm):
            enclosure(inexact + 1, 60)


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
