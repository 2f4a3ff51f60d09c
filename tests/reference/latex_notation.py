"""A small notation that the tests of the LaTeX reader and writer share."""

import sympy

from symqueue.verification.latex import Notation, Unsized

lam, mu, rho = sympy.symbols("lam mu rho", positive=True)
a, b, p, q, r, s, t, w, x, y, z = sympy.symbols("a b p q r s t w x y z", real=True)
j, k, m, n, ell = sympy.symbols("j k m n ell", integer=True)
W, W_AB, EW, k_star, p_zero = sympy.symbols("W W_AB EW k_star p_zero")
alpha, rate, handover, level, F, Q, cdf, tail, cov = map(
    sympy.Function, ["alpha", "rate", "handover", "level", "F", "Q", "cdf", "tail", "cov"]
)


def scalar_notation(builders=None):
    notation = Notation(builders)
    for symbol in (a, b, p, q, r, s, t, w, x, y, z, j, k, m, n, ell):
        notation.variable(symbol.name, symbol)
    constants = {r"\lambda": lam, r"\mu": mu, r"\rho": rho, "W": W, "W_{AB}": W_AB}
    constants |= {r"\mathbb{E}[W]": EW, "k^*": k_star, "p_0": p_zero}
    for latex, value in constants.items():
        notation.declare(latex, lambda value=value: value)
    for latex, function, placeholders in [
        (r"\alpha(s)", alpha, "s"),
        (r"\mu_j", rate, "j"),
        ("p_{ij}", handover, "ij"),
        ("p_i", level, "i"),
        ("F_A(y)", F, "y"),
        (r"\bar{Q}(s)", Q, "s"),
        (r"\mathbb{P}[W_n \leqslant x]", cdf, "nx"),
        (r"\mathbb{P}[W_{n+1} > x \mid W_n = 0]", tail, "nx"),
        (r"\operatorname{cov}[W_n, W_{n+k}]", cov, "nk"),
    ]:
        notation.declare(latex, function, placeholders)
    return notation


def tandem_notation(first, second, builders=None):
    """Two phase-type distributions of the given orders, and their matrices by name."""
    shapes = {"M": (second, second), r"\pi(0)": (1, first)}
    for unit, order in ((1, first), (2, second)):
        shapes |= {f"S({unit})": (order, order), f"S^0({unit})": (order, 1)}
        shapes[rf"\beta({unit})"] = (1, order)
    matrices = {
        latex: sympy.MatrixSymbol(f"m{i}", *shape)
        for i, (latex, shape) in enumerate(shapes.items())
    }
    notation = Notation(builders)
    for symbol in (n, s):
        notation.variable(symbol.name, symbol)
    for latex, value in (matrices | {"I": Unsized.IDENTITY, r"\mathbf{e}": Unsized.ONES}).items():
        notation.declare(latex, lambda value=value: value)
    return notation, matrices
