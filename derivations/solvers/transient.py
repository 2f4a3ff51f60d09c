"""The probabilities of a finite chain at a time."""

from __future__ import annotations

import flint
import mpmath
import sympy
from sympy import Expr

from symqueue.derivations.algebra.balance import reached
from symqueue.derivations.algebra.rational_fields import PreciseField, RationalField, tidy
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.nodes import NoClosedForm
from symqueue.derivations.core.work import charge, require_work
from symqueue.derivations.process import size_limits as limits
from symqueue.derivations.process.exact_rates import Rows

_HIGHEST_POLE = 12
_LEAST_WORK_PER_STEP = 8
_WORD_PRODUCTS_PER_UNIT = 500


def row_after(rows: Rows, start: int, steps: int) -> list[Expr]:
    """The exact probabilities after some steps of a chain in discrete time."""
    field = RationalField(x for row in rows for x in row.values())
    require_work(steps * _LEAST_WORK_PER_STEP)
    now = {start: field.one}
    for _ in range(steps):
        before, now = now, {}
        for source, chance in before.items():
            for target, x in rows[source].items():
                now[target] = now.get(target, field.zero) + chance * field.lift(x)
    return [field.lower(now.get(state, field.zero)) for state in range(len(rows))]


def precise_row(rows: Rows, start: int, t: Expr, is_discrete: bool) -> list[Expr]:
    """The probabilities at mpmath's precision."""
    places = {state: i for i, state in enumerate(reached(rows, start))}
    size, field = len(places), PreciseField()
    if size > limits.PRECISE_TRANSIENT_STATES:
        raise LimitError(
            f"many digits at a time are limited to {limits.PRECISE_TRANSIENT_STATES} states; "
            "leave out --digits"
        )
    span = t if is_discrete else t * max(sum(row.values(), sympy.S.One) for row in rows)
    # Each squaring doubles the rounding errors.
    halvings = int(span).bit_length() + 1
    with flint.ctx.workprec(mpmath.mp.prec + halvings), mpmath.workprec(flint.ctx.prec):
        products = 2 * halvings + (0 if is_discrete else 3 * flint.ctx.prec**0.5)
        charge(products * size**3 * (flint.ctx.prec / 64) / _WORD_PRODUCTS_PER_UNIT)
        matrix = flint.arb_mat(size, size)
        for state, i in places.items():
            for target, x in rows[state].items():
                rate = flint.arb(field.lift(x if is_discrete else x * t))
                matrix[i, places[target]] += rate
                matrix[i, i] -= 0 if is_discrete else rate
        power = _raised(matrix, int(t)) if is_discrete else _exponential(matrix, halvings)
        found = {state: field.lower(power[0, j].mid()) for state, j in places.items()}
    return [found.get(state, sympy.S.Zero) for state in range(len(rows))]


def _raised(matrix: flint.arb_mat, exponent: int) -> flint.arb_mat:
    """FLINT's own power takes an exponent of one word."""
    high, low = divmod(exponent, 2**32)
    return matrix**low * _raised(matrix**2**32, high) if high else matrix**low


def _exponential(generator: flint.arb_mat, halvings: int) -> flint.arb_mat:
    """Squares of a short step. Its series has no negative term, so tiny entries are right too."""
    size, bits = generator.nrows(), flint.ctx.prec
    identity = flint.arb_mat(size, size, 1)
    shorter = int(bits**0.5)
    shift = flint.arb(2) ** -shorter
    step = generator * (shift / 2**halvings) + identity * shift
    series = identity
    for order in range(2 * shorter + 10, 0, -1):
        series = (identity + step * series / order).mid()
    return _raised(series * (-shift).exp(), 2 ** (halvings + shorter))


def inverse_transform(transform: Expr, s: sympy.Symbol, t: Expr, is_discrete: bool) -> Expr:
    """The sum of the residues, if each pole is rational or a simple root of a quadratic."""
    if is_discrete:
        transform = tidy(transform.xreplace({s: 1 / s}) / s)
    terms = []
    for factor in sympy.Mul.make_args(transform):
        base, power = factor.as_base_exp()
        if not base.has(s) or power > 0:
            continue
        polynomial, order = sympy.Poly(base, s), -int(power)
        if polynomial.degree() == 1 and order <= _HIGHEST_POLE:
            rest = transform * base**order / polynomial.LC() ** order
            pole = tidy(-polynomial.TC() / polynomial.LC())
            for k in range(order):
                weight = tidy(rest.diff(s, order - 1 - k).xreplace({s: pole}))
                terms.append(
                    weight / sympy.factorial(order - 1 - k) * _mode(pole, k, t, is_discrete)
                )
        elif polynomial.degree() == 2 and order == 1:
            a, b, c = polynomial.all_coeffs()
            spread = sympy.sqrt(tidy(b**2 - 4 * a * c))
            for root in (spread, -spread):
                pole = (root - b) / (2 * a)
                weight = (transform * base).xreplace({s: pole}) / root
                terms.append(weight * _mode(pole, 0, t, is_discrete))
        else:
            raise NoClosedForm
    return sympy.Add(*terms)


def _mode(pole: Expr, k: int, t: Expr, is_discrete: bool) -> Expr:
    """The function of time whose transform is 1 / (s - pole)^(k + 1)."""
    if not is_discrete:
        return t**k * sympy.exp(pole * t) / sympy.factorial(k)
    return sympy.KroneckerDelta(t, k) if pole == 0 else sympy.binomial(t, k) * pole ** (t - k)
