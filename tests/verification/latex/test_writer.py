import pytest
import sympy
from hypothesis import HealthCheck, assume, given, settings, strategies as st

from reference.latex_notation import (
    EW,
    F,
    alpha,
    cdf,
    cov,
    handover,
    k,
    k_star,
    lam,
    mu,
    n,
    rate,
    rho,
    s,
    scalar_notation,
    tail,
    tandem_notation,
    x,
    z,
)
from symqueue.verification.latex import (
    FormulaError,
    Measure,
    Notation,
    read_expression,
    read_formula,
    restate,
    write_latex,
)

NOTATION = scalar_notation()
SEEDED = settings(
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=150,
    suppress_health_check=list(HealthCheck),
)
NUMBERS = st.builds(sympy.Rational, st.integers(-12, 12), st.integers(1, 5))
INDICES = st.sampled_from([n, k, n + 1, n - k, 2 * k, sympy.Integer(3), sympy.Integer(10)])


def summed(term, top):
    index = sympy.Dummy("k", integer=True, nonnegative=True)
    return sympy.Sum(term.xreplace({n: index}), (index, 0, top))


def expressions(leaves, *functions):
    def grown(parts):
        return st.one_of(
            st.builds(sympy.Add, parts, parts),
            st.builds(sympy.Mul, parts, parts),
            st.builds(lambda top, bottom: top / bottom, parts, parts),
            st.builds(sympy.Pow, parts, st.sampled_from([2, -2, 3, n, -k, n - 1, sympy.S.Half])),
            st.builds(sympy.binomial, parts, st.sampled_from([n, k + 1])),
            st.builds(summed, parts, st.sampled_from([sympy.Integer(2), k])),
            *(st.builds(f, parts) for f in (sympy.exp, sympy.log, sympy.Abs, *functions)),
        )

    factorials = st.builds(sympy.factorial, st.sampled_from([n, n - k, 2 * k]))
    return st.recursive(st.one_of(leaves, factorials, NUMBERS), grown, max_leaves=6)


def value_at_a_point(expression):
    """Each open function gets a formula of its own, and each symbol its own number."""
    for i, function in enumerate((alpha, rate, handover, cdf, tail, cov)):
        expression = expression.replace(
            function, lambda *args, i=i: i + sum((2 * j + 3) * v for j, v in enumerate(args)) / 7
        )
    symbols = (lam, mu, rho, x, z, s, EW, k_star)
    point = {v: sympy.Rational(i + 2, 13) for i, v in enumerate(symbols)} | {n: 5, k: 2}
    return expression.subs(point).doit().evalf(30)


def assert_reads_back(expression, latex):
    assume(not expression.has(sympy.zoo, sympy.nan, sympy.I, sympy.re, sympy.im, sympy.arg))
    found = read_expression(latex, NOTATION)
    if found != expression:
        wanted = value_at_a_point(expression)
        assume(wanted.is_finite)
        assert abs(value_at_a_point(found) - wanted) <= 1e-20 * (1 + abs(wanted)), latex


@SEEDED
@given(
    expressions(
        st.one_of(
            st.sampled_from([lam, mu, rho, x, z, n, EW, k_star]),
            st.builds(rate, INDICES),
            *(st.builds(function, INDICES, INDICES) for function in (handover, cdf, tail, cov)),
        ),
        alpha,
    )
)
def test_what_is_written_reads_back_equal(expression):
    assert_reads_back(expression, write_latex(expression, NOTATION))


@SEEDED
@given(expressions(st.sampled_from([mu, rho, x, z, n])))
def test_sympys_own_latex_reads_back_equal(expression):
    # SymPy prints a bound k and a free k alike.
    named = expression.xreplace({d: sympy.Symbol("i") for d in expression.atoms(sympy.Dummy)})
    assert_reads_back(expression, sympy.latex(named))


PIECES = r"""
x n 1 2 . + - / ^ _ { } ( ) [ ] | ' ! = < , & \\ \quad \frac \sum_{k=0}^n \int_0^1 dx d \alpha \mu
p e \dots \ln \max \sqrt \left \right \text{for} \text{ab} \begin{cases} \end{cases} \infty \in
\begin{pmatrix} \end{pmatrix} \lim_{x\to0} |_{x=1} \otimes \oplus \mathbf \over \frac{d}{dx}
"""


@settings(SEEDED, max_examples=400)
@given(st.lists(st.sampled_from(PIECES.split()), max_size=9))
def test_any_text_is_read_or_refused_at_a_place(pieces):
    latex = " ".join(pieces)
    try:
        assert read_formula(latex, NOTATION).statements
    except FormulaError as error:
        assert 0 <= error.offset <= len(latex)


t = sympy.Dummy("t", real=True)
WRITTEN = [
    (lam / (mu - lam), r"\frac{\lambda}{\mu - \lambda}"),
    (handover(n + 1, 2) * k_star**2, r"\left(k^{*}\right)^{2} p_{n + 1, 2}"),
    (tail(n - 1, x), r"\mathbb{P}[W_{n} > x \mid W_{n - 1} = 0]"),
    (cov(1, k), r"\mathrm{cov}[W_{1}, W_{k + 1}]"),
    (sympy.Subs(sympy.Derivative(alpha(t), (t, n)), t, mu), r"\alpha^{(n)}(\mu)"),
    (sympy.Derivative(alpha(s), s) ** 2, r"\alpha'(s)^{2}"),
    (sympy.Integral(t * Measure(F(t), t), (t, 0, 1)), r"\int_{0}^{1} t \, dF_{A}(t)"),
]


@pytest.mark.parametrize(("expression", "latex"), WRITTEN)
def test_the_authors_notation_is_used(expression, latex):
    assert write_latex(expression, NOTATION) == latex
    assert write_latex(read_expression(latex, NOTATION), NOTATION) == latex


def test_a_product_is_not_written_as_a_function_of_the_same_name():
    notation = scalar_notation()
    notation.declare(r"\lambda(r)", F, "r")
    assert read_expression(write_latex(lam * (1 - z), notation), notation) == lam * (1 - z)


def test_a_parameter_without_a_name_is_put_in_declared_terms():
    notation = Notation()
    notation.declare(r"\rho", lambda: lam / mu)
    notation.declare(r"\mu", lambda: mu)
    notation.declare("W", lambda: lam / (mu - lam), written_back=False)
    assert write_latex(lam / mu**2, notation) == r"\frac{\rho}{\mu}"


def test_an_unnamed_symbol_is_neither_tex_nor_a_declared_name():
    notation = Notation()
    notation.declare(r"\mu", lambda: lam)
    assert write_latex(mu, notation) == r"\underline{\mu}"
    assert write_latex(sympy.Symbol(r"\input{x}%"), notation) == r"\mathit{inputx}"


def test_listed_parameters_get_their_index():
    notation = Notation()
    notation.declare(r"\mu_j", lambda j: {1: lam, 2: mu}[j], "j")
    assert write_latex(lam - mu, notation) == r"\mu_{1} - \mu_{2}"


def test_matrices_read_back():
    notation, _ = tandem_notation(2, 3)
    for latex in (r"\beta(2) (I - M)^{-1} M^n \mathbf{e} + s", r"-2 S(1) \otimes M^\top"):
        value = read_expression(latex, notation)
        assert read_expression(write_latex(value, notation), notation) == value


def test_restating_shows_the_grouping_and_keeps_the_notation():
    notation = scalar_notation()
    notation.declare(r"\rho", lambda: lam / mu)
    understood = restate(r"\mathbb E(W) \leq \rho/(1-\rho), \quad n \ge 1", notation)
    assert understood == r"\mathbb{E}[W] \le \frac{\rho}{1 - \rho} \quad \text{for } n \ge 1"
