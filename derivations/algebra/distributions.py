"""Primitives that give the distribution of a time: from a chain, or from a transform."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, ClassVar

import mpmath
import sympy

from symqueue.derivations.algebra import linear
from symqueue.derivations.algebra.fields import PreciseField
from symqueue.derivations.algebra.inversion import precise_inverse
from symqueue.derivations.algebra.markov import GeneratorExp
from symqueue.derivations.algebra.nodes import MatrixPrimitive, NoClosedForm, ScalarPrimitive
from symqueue.derivations.algebra.special import Quantile
from symqueue.derivations.inputs.errors import LimitError

MOST_PRECISE_PHASES = 60
_MOST_OPERATIONS = 2_000
_MOST_PIECE_DIGITS = 20_000
_WHOLE = sympy.S.NegativeOne


class Absorption(MatrixPrimitive):
    """Absorption(start, rates, exits, x): the row [cdf, sf, pdf] of a phase-type law at x."""

    runtime = "absorption"
    layout = (
        r"\begin{bmatrix} 1 - #1 e^{#2 #4} \mathbf{1} & #1 e^{#2 #4} \mathbf{1}"
        r" & #1 e^{#2 #4} #3 \end{bmatrix}"
    )

    @property
    def shape(self) -> tuple[sympy.Expr, sympy.Expr]:
        return sympy.S.One, sympy.Integer(3)

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Matrix:
        start, rates, exits, time = values
        if digits and rates.rows > MOST_PRECISE_PHASES:
            raise LimitError(
                f"many digits of this distribution take at most {MOST_PRECISE_PHASES} phases, not "
                f"{rates.rows}; write erlang(...) as gamma(...), or leave out --digits"
            )
        generator = sympy.zeros(1, rates.cols + 1).col_join(exits.row_join(rates))
        moved = GeneratorExp.compute(generator, time, digits=digits)
        state = linear.product(start, moved[1:, :], digits=digits)
        running = state[:, 1:]
        return sympy.ImmutableMatrix([[state[0], sum(running), (running * exits)[0]]])


class SmoothQuantile(Quantile):
    """SmoothQuantile(cdf, sf, q, typical): for a law that is continuous after 0, in fewer steps."""

    runtime = "smooth_quantile"

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        return super().compute(*values[:3], digits=digits)


class _Inverted(ScalarPrimitive):
    """(Lambda((s, i, j), piece), x, known, shape): `known` plus what a transform gives at x.

    The piece is the coefficient of exp(-s (i a + j b)) in the transform, and an index -1 leaves
    that delay inside. The row `shape` holds a and b (0 for none), the growth of a piece with
    j >= 0, the decay up to which the transform may converge, and two marks for discrete laws.
    """

    is_integrated: ClassVar[bool] = True

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        pieces, x, known, shape = values
        if x.is_zero:
            return known
        if not (digits and x.is_number) or shape.free_symbols:
            raise NoClosedForm
        field = PreciseField()
        growth, total = field.lift(shape[2]), field.zero
        needed = [
            (partial(lambda s, i, j: pieces(s, i, j), i=i, j=j), j, field.lift(time))
            for i, j, time in _pieces_at(x, shape[0], shape[1], digits)
            if not pieces(sympy.Dummy("s"), i, j).is_zero
        ]
        if len(needed) * digits > _MOST_PIECE_DIGITS:
            raise LimitError("too many kinks lie before this point; leave out --digits")
        for piece, j, time in needed:
            time = time or mpmath.eps * field.lift(x)  # the value just after a jump
            transform = _in_mpmath(piece, 2 * growth + 1 / time, cls.is_integrated)
            total += precise_inverse(transform, time, growth if j >= 0 else 0)
        return known + field.lower(total)


class InvertedCdf(_Inverted):
    runtime = "inverted_cdf"
    layout = r"#3 + \mathcal{L}^{-1}_{#v}\left[\frac{#1}{#v}\right]\left(#2\right)"


class InvertedPdf(_Inverted):
    runtime = "inverted_pdf"
    layout = r"#3 + \mathcal{L}^{-1}_{#v}\left[#1\right]\left(#2\right)"
    is_integrated = False


class InvertedSf(_Inverted):
    runtime = "inverted_sf"
    layout = r"#3 + \int_{#2}^{\infty} \mathcal{L}^{-1}_{#v}\left[#1\right]"

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        pieces, x, known, shape = values
        below = super().compute(pieces, x, sympy.S.Zero, shape, digits=digits)
        return known + pieces(sympy.S.Zero, _WHOLE, _WHOLE) - below


def _pieces_at(x: Any, first: Any, second: Any, kinks: int) -> Iterator[tuple[Any, Any, Any]]:
    """The indices of the pieces that have begun at x, and the time since. Kink n costs n digits."""

    def split(time: Any, delay: Any) -> list[tuple[Any, Any]]:
        if time >= kinks * delay:
            return [(_WHOLE, time)]
        # Rounding may put the time a hair before a kink that it stands on.
        begun = range(int(time / delay * (1 + sympy.Rational(10) ** (3 - kinks))) + 1)
        return [(sympy.Integer(n), sympy.Max(time - n * delay, 0)) for n in begun]

    for outer, left in split(x, max(first, second)):
        for inner, time in split(left, min(first, second)):
            yield (outer, inner, time) if first >= second else (inner, outer, time)


def _in_mpmath(piece: Callable[..., Any], probe: Any, is_integrated: bool) -> Callable[..., Any]:
    """The piece's closed form as a fast function, unless that form cancels at the probe."""
    field, s = PreciseField(), sympy.Dummy("s")
    formula = piece(s)
    if formula.has(sympy.Integral) or sympy.count_ops(formula) > _MOST_OPERATIONS:
        raise LimitError(
            "many digits of this distribution need laws with a short transform in closed form; "
            "leave out --digits"
        )
    if formula.free_symbols - {s}:
        raise NoClosedForm

    def careful(at: Any) -> Any:
        return field.lift(piece(field.lower(at)))

    fast = sympy.lambdify(s, formula, "mpmath", cse=True, docstring_limit=0)
    is_sound = abs(fast(probe) - careful(probe)) <= mpmath.eps**0.8 * abs(careful(probe))
    chosen = fast if is_sound else careful
    return (lambda at: chosen(at) / at) if is_integrated else chosen
