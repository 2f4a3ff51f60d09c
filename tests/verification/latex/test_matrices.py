import pytest
import sympy

from reference.latex_notation import a, b, n, s, scalar_notation, tandem_notation, x
from symqueue.verification.latex import (
    MatrixSum,
    ShapeMismatch,
    Unreadable,
    read_expression,
    read_formula,
    restate,
)

ORDERS = sympy.symbols("first second", integer=True, positive=True)
Matrix = sympy.ImmutableMatrix
GENERATORS = {
    1: Matrix([[-3]]),
    2: Matrix([[-3, 1], [2, -7]]),
    3: Matrix([[-5, 1, 2], [0, -4, 1], [1, 1, -9]]),
}

# Identities of phase-type distributions, as Lillo and Neuts print them.
IDENTITIES = [
    r"S^0(1) = -S(1)\mathbf{e}",
    r"\beta(2)[\beta(1) \otimes I] = \beta(1) \otimes \beta(2)",
    r"\pi(0)[S^0(1)\beta(1) \otimes \beta(2)] = [\pi(0)S^0(1)][\beta(1) \otimes \beta(2)]",
    r"[-S(1) \oplus S(2)]^{-1}(\mathbf{e} \otimes \mathbf{e}) = -[-S(1) \oplus S(2)]^{-1}"
    r"[I \otimes S(2)][\mathbf{e} \otimes [-S(2)]^{-1}\mathbf{e}]",
    r"[-S(1) \oplus S(2)]^{-1}[I \otimes S(2)] = -I \otimes I"
    r" - [-S(1) \oplus S(2)]^{-1}[S(1) \otimes I]",
    r"\sum_{i=1}^{3} iM^{i-1}(I - M) = (I - M^{3})(I - M)^{-1} - 3M^{3}",
    r"1 - \beta(1)\mathbf{e} = 0",
    r"S(1)\mathbf{e} + S^0(1) = \mathbf{0}",
    r"(S(1) \mathbf{e})^{\mathrm{T}} = \mathbf{e}^\top S(1)'",
]


def explicit_notation(first, second):
    notation, _ = tandem_notation(first, second)
    values = {"M": GENERATORS[second] / 11, r"\pi(0)": Matrix([range(2, first + 2)])}
    for unit, order in ((1, first), (2, second)):
        generator = GENERATORS[order] * unit
        values |= {f"S({unit})": generator, f"S^0({unit})": -generator * sympy.ones(order, 1)}
        values[rf"\beta({unit})"] = Matrix([range(1, order + 1)]) / sum(range(order + 1))
    for latex, value in values.items():
        notation.declare(latex, lambda value=value: Matrix(value))
    return notation


def worked_out(value):
    value = value.doit()
    return value.as_explicit().doit() if value.is_Matrix else value


@pytest.mark.parametrize("orders", [(2, 3), (1, 2), (3, 1), (1, 1)])
@pytest.mark.parametrize("latex", IDENTITIES)
def test_identities_hold_as_read(latex, orders):
    left, right = read_formula(latex, explicit_notation(*orders)).statements[0].sides
    assert worked_out(left.value) == worked_out(right.value)


@pytest.mark.parametrize("latex", IDENTITIES)
def test_symbolic_orders_are_inferred_and_restated(latex):
    notation, _ = tandem_notation(*ORDERS)
    for side in read_formula(latex, notation).statements[0].sides:
        for filler in side.value.atoms(sympy.Identity, sympy.OneMatrix):
            assert sympy.Mul(*filler.shape).free_symbols <= set(ORDERS)
    understood = restate(latex, notation)
    assert restate(understood, notation) == understood


def test_a_run_that_gives_a_number_scales_its_neighbour():
    value = read_expression(r"S(2) \beta(1) \mathbf{e}", explicit_notation(2, 3))
    assert worked_out(value) == 2 * GENERATORS[3]


def test_order_is_kept_and_sums_are_matrices():
    notation, matrix = tandem_notation(*ORDERS)
    assert read_expression("M S(2)", notation) == matrix["M"] * matrix["S(2)"]
    assert read_expression("S(2) M", notation) != matrix["M"] * matrix["S(2)"]
    total = read_expression(r"\sum_{i=1}^{n} \beta(2) M^i", notation)
    assert isinstance(total, MatrixSum)
    assert (total.shape, total.free_symbols) == (
        (1, ORDERS[1]),
        {n, matrix["M"], matrix[r"\beta(2)"]},
    )
    resolvent = read_expression("[sI - M]^{-1}", notation)
    assert resolvent.doit() == sympy.Inverse(s * sympy.Identity(ORDERS[1]) - matrix["M"])


@pytest.mark.parametrize(
    "latex",
    [
        "S(1) = S(2)",
        "1 - M",
        "S(1) M",
        r"s - M \mathbf{e}",
        r"\beta(1)^2",
        r"M = \beta(2) \mathbf{e}",
        r"I \otimes S(1) = M",
    ],
)
@pytest.mark.parametrize("orders", [ORDERS, (2, 3)])
def test_shapes_that_do_not_fit_are_not_unreadable(latex, orders):
    with pytest.raises(ShapeMismatch) as caught:
        read_formula(latex, tandem_notation(*orders)[0])
    assert caught.value.left != caught.value.right
    assert not isinstance(caught.value, Unreadable)


@pytest.mark.parametrize("latex", ["I = I", r"I \otimes M", r"\frac{1}{M}", r"\mathbf{e}^{-s} M"])
def test_what_has_no_size_or_sense_is_unreadable(latex):
    with pytest.raises(Unreadable):
        read_formula(latex, tandem_notation(*ORDERS)[0])


def test_blocks_size_their_zeros_and_identities():
    blocks = read_expression(
        r"\begin{pmatrix} S(1) & S^0(1)\beta(1) \otimes \beta(2) & 0 \\"
        r" I \otimes S^0(2) & S(1) \oplus S(2) & S^0(1) \otimes I \\"
        r" 0 & \beta(1) \otimes S^0(2)\beta(2) & S(2) \end{pmatrix}",
        explicit_notation(2, 3),
    )
    assert worked_out(blocks) * sympy.ones(11, 1) == sympy.zeros(11, 1)


def test_written_out_matrices():
    notation = scalar_notation()
    latex = r"\begin{bmatrix} a & 1 \\ 0 & b \end{bmatrix} (x, 2)' = "
    latex += r"\begin{pmatrix} 0 \\ 0 \\ \end{pmatrix}"
    left, right = read_formula(latex, notation).statements[0].sides
    assert (left.value, right.value) == (Matrix([a * x + 2, 2 * b]), Matrix([0, 0]))
    determinant = read_expression(r"\begin{vmatrix} a & 1 \\ x & b \end{vmatrix}", notation)
    assert determinant.doit() == a * b - x
