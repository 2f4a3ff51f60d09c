"""The matrix tactic alone, without the trials that would catch its mistakes."""

import random
import re

import pytest
import sympy

from reference.hearing import setting
from symqueue.verification.claims.claims_file import find_claims, read_claims
from symqueue.verification.claims.reading import Context
from symqueue.verification.judge.comparing import Comparer, Outcome
from symqueue.verification.latex import FormulaError
from symqueue.verification.prover.facts import Facts, GiveUp
from symqueue.verification.prover.goals import Goal
from symqueue.verification.prover.matrices.matrix_algebra import matrix_algebra

STATED = setting(
    variables={"C": "matrix(q, q)", "D": "matrix(q, q)", "v": "matrix(1, r)", "w": "matrix(r, 1)"},
    symbols={"e": "ones"},
)
PAPER = {claim.id: claim for claim in read_claims(find_claims("lillo-neuts")).claims}


def proves(context, link):
    try:
        return all(
            matrix_algebra(Goal(link.left, "=", link.right, facts), context.bindings.sources)
            for facts in Facts().split(sympy.And(*link.conditions))
        )
    except GiveUp:
        return False


def is_proved(latex):
    context = Context(STATED, STATED.given)
    return all(proves(context, link) for link in context.read(latex).links)


@pytest.mark.parametrize(
    "latex",
    [
        "(A + B)^2 = A^2 + A B + B A + B^2",
        "A^n A^k = A^{n + k}",
        "(I - A)^{-1} A^n = A^n (I - A)^{-1}",
        r"\sum_{i=0}^{n} A^i = (I - A^{n+1}) (I - A)^{-1}",
        r"\sum_{i=1}^{n} i A^{i-1} (I - A)^2 = I - (n + 1) A^n + n A^{n+1}",
        r"\sum_{i=0}^{n} \sum_{j=0}^{i} A^j = \sum_{j=0}^{n} (n + 1 - j) A^j",
        r"\sum_{i=2}^{n+2} i^2 A^{2 i} = \sum_{i=0}^{n} (i + 2)^2 A^{2 i + 4}",
        r"\sum_{i=0}^{n} i (A + B) = \frac{n (n + 1)}{2} (A + B)",
        r"(A \otimes C)(B \otimes D) = A B \otimes C D",
        r"(C \oplus A)^{-1} (C \otimes A) = (C \otimes A) (C \oplus A)^{-1}",
        "(s I - A)^{-1} - (a I - A)^{-1} = (a - s) (s I - A)^{-1} (a I - A)^{-1}",
        "v A^n w + v A^{n+1} w = v A^n (I + A) w",
        "w v w v = (v w) w v",
    ],
)
def test_true_identities_are_proved(latex):
    assert is_proved(latex)


@pytest.mark.parametrize(
    "latex",
    [
        "A B = B A",
        "(A + B)^2 = A^2 + 2 A B + B^2",
        "(A B)^n = A^n B^n",
        "(A + B)^{-1} = A^{-1} + B^{-1}",
        "A^n B = B A^n",
        r"A \otimes B = B \otimes A",
        r"(A \otimes I)(B \otimes A) = B A \otimes A",
        r"(A \oplus A)^{-1} = (2 A)^{-1} \otimes I",
        r"\sum_{i=0}^{n} A^i = (I - A^n) (I - A)^{-1}",
        r"\sum_{i=k}^{n} A^i = (A^k - A^{n+1}) (I - A)^{-1}",
        r"\sum_{i=0}^{n} B^i = (n + 1) B^n + A - A",
        r"\sum_{i=0}^{n} \frac{1}{v A^i w} = \frac{n + 1}{v w}",
        r"\sum_{i=1}^{n} (i A)^k = n A^k",
        "v A^2 w = (v A w)^2",
        "v A w v B w = v A B w v w",
        "v e = 1",
        "v A e = e^T A v^T",
        "A^T = A",
    ],
)
def test_false_identities_are_not(latex):
    assert not is_proved(latex)


def mutants(latex, generator):
    edits = [
        (r"(?<![,=] )\+", "-"),
        (r"n ?\+ ?1", "n"),
        (r"n ?\+ ?2(?!\))", "n+1"),
        (r"\^\{-1\}", ""),
        (r"i=1", "i=2"),
        (r"m-i", "m-i+1"),
        (r"i-1", "i"),
        (r"\bM\b(?!_)", "I"),
        (r"(?<=[ =])2", "3"),
    ]
    places = [(found, new) for old, new in edits for found in re.finditer(old, latex)]
    for found, new in generator.sample(places, min(len(places), 3)):
        yield latex[: found.start()] + new + latex[found.end() :]


@pytest.mark.parametrize(
    "name", ["3", "6", "7", "8", "17", "18", "s3-departures", "34", "39", "theorem-4.2"]
)
def test_a_paper_s_equations_are_proved_and_their_false_mutants_are_not(name):
    claim = PAPER[name]
    context = Context(claim.setting, claim.setting.given)
    assert all(proves(context, link) for link in context.read(claim.latex).links)
    refuted = 0
    for latex in mutants(claim.latex, random.Random(name)):
        try:
            (link,) = context.read(latex).links
        except FormulaError:
            continue
        if any(
            x.outcome is Outcome.FAILS for x in Comparer(context.bindings.sources).trials(link, 4)
        ):
            refuted += 1
            assert not proves(context, link), latex
    assert refuted
