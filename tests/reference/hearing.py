"""Judges one formula in this process, for tests of the judge."""

from pathlib import Path

from symqueue.verification.claims.claims_file import Claim, Setting
from symqueue.verification.claims.reading import Context
from symqueue.verification.judge.verdict import judge
from symqueue.verification.prover.search import Prover

VARIABLES = {
    **dict.fromkeys("xy", "real"),
    **dict.fromkeys("abs", "positive"),
    **dict.fromkeys("nk", "natural"),
    "t": "nonnegative",
    "p": "probability",
    "z": "complex",
    "m": "count",
    "h": "integer",
    "u": "sequence",
    "A": "matrix(r, r)",
    "B": "matrix(r, r)",
}


def setting(assume=(), symbols=(), variables=(), **keys):
    symbols = {"u_n": "u(n)", "I": "identity", **dict(symbols)}
    variables = {**VARIABLES, **dict(variables)}
    return Setting(Path(), variables=variables, symbols=symbols, assume=tuple(assume), **keys)


def judged(latex, expect=None, **keys):
    """The judge's last word."""
    *_, last = judge(Claim("claim", latex, setting(**keys), Path("claims.toml"), 1, expect=expect))
    return last


def is_proved(latex, **keys):
    """The prover alone, without the trials that would catch its mistakes."""
    stated = setting(**keys)
    context = Context(stated, stated.given)
    return not Prover(context.bindings.sources).unproved(context.read(latex).links)
