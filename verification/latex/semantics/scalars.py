"""Arithmetic that neither hides an undefined value nor starts work without end.

An undefined value is NaN, which spreads; SymPy's own 1/0 would vanish again in 1/(1/0).
"""

from collections.abc import Callable, Sequence

import sympy
from sympy.core.function import AppliedUndef

from symqueue.derivations.core import limits
from symqueue.verification.latex.syntax.formula_errors import Unreadable

_GROWING = (
    sympy.exp,
    sympy.sinh,
    sympy.cosh,
    sympy.factorial,
    sympy.factorial2,
    sympy.gamma,
)
_ROOT_BITS = 2_000


def number(digits: str, offset: int) -> sympy.Expr:
    if len(digits) > limits.DIGITS:
        raise Unreadable(f"a number has more than {limits.DIGITS:,} digits", offset)
    whole, _, decimals = digits.partition(".")
    if not (whole + decimals).isdigit() or digits.endswith("."):
        raise Unreadable(f"{digits} is not a number", offset)
    return sympy.Rational(int(whole + decimals), 10 ** len(decimals))


def defined(value: sympy.Expr) -> sympy.Expr:
    return sympy.nan if value is sympy.zoo else value


def may_be_complex(*values: sympy.Expr) -> bool:
    """Whether one holds the imaginary unit, a complex variable, or a root of either sign."""
    whole = sympy.Tuple(*values)
    symbols = (x for x in whole.free_symbols if type(x) in (sympy.Symbol, sympy.Dummy))
    roots = (x for x in whole.atoms(sympy.Pow, sympy.log) if not x.atoms(AppliedUndef))
    return whole.has(sympy.I) or any(not x.is_real for x in symbols) or any(map(_is_root, roots))


def _is_root(node: sympy.Expr) -> bool:
    is_power = node.is_Pow and node.exp.is_integer
    return not is_power and not node.args[0].is_nonnegative


def _bits(value: sympy.Expr) -> int:
    """The size of the numbers that SymPy multiplies out when it raises `value` to a power."""
    bases = (factor.as_base_exp()[0] for factor in sympy.Mul.make_args(value))
    return sum(max(abs(b.p), b.q).bit_length() - 1 for b in bases if b.is_Rational)


def checked(value: sympy.Expr, offset: int) -> sympy.Expr:
    """`value`, unless its numbers or exponents have grown past the limits."""
    _check_bits(_bits(value), offset)
    for factor in sympy.Mul.make_args(value):
        if factor.is_Pow or isinstance(factor, sympy.exp):
            check_size(factor.exp, "an exponent", offset)
    return defined(value)


def _check_bits(bits: sympy.Expr, offset: int) -> None:
    if bits > limits.NUMBER_BITS:
        raise Unreadable(f"a number here has more than {limits.NUMBER_BITS:,} bits", offset)


def check_size(value: sympy.Expr, what: str, offset: int) -> None:
    if value.has(sympy.Sum, sympy.Product, sympy.Integral, sympy.Limit) or not value.is_number:
        return
    size = abs(value if value.is_Rational else value.evalf(5))
    if size.is_Number and size.is_finite and size > limits.EXPONENT:
        raise Unreadable(f"{what} is larger than the limit of {limits.EXPONENT:,}", offset)


def product(factors: Sequence[sympy.Expr], offset: int) -> sympy.Expr:
    _check_bits(sum(map(_bits, factors)), offset)
    return checked(sympy.Mul(*factors), offset)


def total(terms: Sequence[sympy.Expr], offset: int) -> sympy.Expr:
    denominators = {term.as_coeff_Mul(rational=True)[0].q for term in terms}
    _check_bits(sum(denominator.bit_length() for denominator in denominators), offset)
    return sympy.Add(*terms)


def power(base: sympy.Expr, exponent: sympy.Expr, offset: int) -> sympy.Expr:
    if sympy.nan in (base, exponent):
        return sympy.nan
    check_size(exponent, "an exponent", offset)
    if exponent.is_Rational:
        _check_bits(_bits(base) * abs(exponent), offset)
        if not exponent.is_Integer and _bits(base) > _ROOT_BITS:
            raise Unreadable(f"a root of a number of more than {_ROOT_BITS:,} bits", offset)
    return checked(sympy.Pow(base, exponent), offset)


def applied(function: Callable[..., sympy.Expr], offset: int, *values: sympy.Expr) -> sympy.Expr:
    if sympy.nan in values:
        return sympy.nan
    if function in _GROWING:
        check_size(values[0], "an argument", offset)
    if function is sympy.exp:
        # SymPy turns exp(k log x) into x^k, which must pass the same checks as any power.
        for term in sympy.Add.make_args(values[0]):
            coefficient, rest = term.as_coeff_Mul()
            if isinstance(rest, sympy.log):
                power(rest.args[0], coefficient, offset)
    if function is sympy.binomial:
        top, bottom = values
        check_size(bottom, "an argument", offset)
        if not bottom.is_number:
            return sympy.binomial(top, bottom)
        if not bottom.is_Integer:
            check_size(top, "an argument", offset)
        elif top.is_number and not top.is_Rational:
            return sympy.binomial(top, bottom, evaluate=False)
        else:
            _check_bits(_bits(top) * abs(bottom), offset)
    try:
        return defined(function(*values))
    except (ValueError, TypeError):
        # Such as the maximum of numbers that are not real, or (-2)!!.
        return sympy.nan
