"""Seeded claims that are true by construction, and false ones made from them by a small change."""

import random
from dataclasses import replace
from pathlib import Path

import pytest

from reference.hearing import setting
from symqueue.verification.claims.claims_file import Claim
from symqueue.verification.judge.verdict import judge

QUICK, LONG = range(6), range(6, 60)
KEYS = {
    "given": {"time": "exp(mu)"},
    "symbols": {r"\mu": "mu", "F(x)": "time.cdf(x)", "G(x)": "time.sf(x)", "f(x)": "time.pdf(x)"},
}
# What may stand for a positive number P or Q, a natural number N, a real X, and R in (0, 1).
FILLINGS = {
    "P": ["a", "(2 a)", "(a + b)", r"\frac{a}{b}", "(a^2)", "3", "(n + 1)"],
    "Q": ["b", "s", "(b + 1)", r"\frac{s}{2}", r"\mu"],
    "N": ["n", "(n + 2)", "(2 n)", "(n + k)", "4"],
    "X": ["x", "(a - b)", "(x - 1)", "(3 a - 7 b)"],
    "R": [r"\frac{a}{a + b}", r"\frac{1}{1 + s}", r"\frac{2}{3}", "(e^{-a})"],
}
# A left side, its value, and slips that are wrong for some values, whatever the filling.
FACTS = [
    (r"\int_0^\infty u e^{-P u} \,du", r"\frac{1}{{P}^2}", r"\frac{2}{{P}^2}"),
    (r"\int_0^{Q} e^{-P u} \,du", r"\frac{1 - e^{-P \cdot Q}}{P}", r"\frac{1}{P}"),
    (r"\int_0^{X} |u| \,du", r"\frac{X |X|}{2}", r"\frac{{X}^2}{2}"),
    (r"\int_0^\infty \min(u, P) \,dF(u)", r"\frac{F(P)}{\mu}", r"\frac{1}{\mu}"),
    (r"\int_{X}^\infty dF(u)", "G(X)", r"e^{-\mu \cdot X}"),
    (r"\int_0^\infty dF(u + P)", "G(P)", "1"),
    (r"\int_0^\infty e^{-Q u} \,dG(u)", r"\frac{-\mu}{\mu + Q}", r"\frac{Q}{\mu + Q}"),
    (r"\int_0^\infty f(P - u) \,du", "F(P)", "1"),
    (r"\int_0^\infty F(u - P) \,dF(u)", r"\frac{G(P)}{2}", r"1 - \frac{e^{\mu \cdot P}}{2}"),
    (r"\sum_{i=0}^{N} i", r"\frac{N \cdot (N + 1)}{2}", r"\frac{N \cdot (N - 1)}{2}"),
    (r"\sum_{i=0}^{N} \binom{N}{i} {P}^i", "(1 + P)^{N}", "(1 + P)^{N + 1}"),
    (r"\sum_{i=N}^{\infty} {R}^i", r"\frac{{R}^{N}}{1 - R}", r"\frac{{R}^{N + 1}}{1 - R}"),
    (r"\sum_{i \ge Q} {R}^i", r"\frac{{R}^{\lceil Q \rceil}}{1 - R}", r"\frac{{R}^{Q}}{1 - R}"),
    (r"\sum_{i=1}^{Q} 1", r"\lfloor Q \rfloor", "Q"),
    (r"\sum_{i=0}^{\infty} \frac{{P}^i}{i!}", "e^{P}", "e^{P} - 1"),
    (r"\sum_{i=3}^{n} 1", r"\max(0, n - 2)", "n - 2"),
    (r"\lim_{u \to 0} \frac{1 - e^{-P u}}{u}", "P", "-P"),
    (r"\lim_{u \to 0^+} \frac{u}{X + \ln(1 + u)}", r"\mathbb{1}_{\{X = 0\}}", "0"),
    (
        r"\lim_{u \to \infty} \frac{1}{1 + e^{-{X}^2 u}}",
        r"1 - \frac{\mathbb{1}_{\{X = 0\}}}{2}",
        "1",
    ),
    (r"\lim_{i \to \infty} \frac{1 - {R}^i}{1 - R}", r"\frac{1}{1 - R}", r"\frac{R}{1 - R}"),
    (r"\begin{cases} X, & X > 0 \\ 0, & X \le 0 \end{cases}", r"\frac{X + |X|}{2}", "X"),
    (r"\mathbb{1}_{\{X \ge 0\}}", r"1 - \mathbb{1}_{\{X < 0\}}", r"\mathbb{1}_{\{X > 0\}}"),
]
# Terms that are not 0 everywhere.
ERRORS = [
    "10^{-9}",
    r"\mathbb{1}_{\{m > 900\}}",
    r"\mathbb{1}_{\{y = 5 t\}}",
    r"\max(0, p - 0.995)",
    r"\left\lfloor \frac{m}{200} \right\rfloor",
]


def filled(fact, generator):
    chosen = {name: generator.choice(options) for name, options in FILLINGS.items()}
    return ["".join(f" {chosen[c]} " if c in chosen else c for c in text) for text in fact]


def claims(seed):
    """A true claim and a false one: a fact, perhaps with another added to both sides."""
    generator = random.Random(seed)
    left, right, slip = filled(generator.choice(FACTS), generator)
    wrong = generator.choice([slip, slip, f"{right} + {generator.choice(ERRORS)}"])
    more = filled(generator.choice(FACTS), generator) if generator.random() < 0.4 else ["0"] * 2
    return [
        rf"\left({left}\right) + {more[1]} = {x} + \left({more[0]}\right)" for x in (right, wrong)
    ]


def last_word(latex):
    claim = Claim("claim", latex, setting(**KEYS), Path("claims.toml"), 1)
    *_, last = judge(replace(claim, correction=claim))  # so no repair is looked for
    return last


@pytest.mark.parametrize("seed", [*QUICK, *(pytest.param(x, marks=pytest.mark.long) for x in LONG)])
def test_no_verdict_is_wrong(seed):
    true, false = claims(seed)
    assert last_word(true).verdict not in ("refuted", "unreadable"), true
    assert not last_word(false).holds, false
