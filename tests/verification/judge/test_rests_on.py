"""A proof names the lemmas that it rests on, and no others."""

import pytest

from reference.hearing import setting
from symqueue.verification.claims.reading import Context
from symqueue.verification.judge.by_sizes import BySizes
from symqueue.verification.prover.search import Prover

VACATIONS = {
    "models": {"": "vacations"},
    "given": {"lam": "a", "service": "exp(b)", "vacation": "exp(s)"},
    "symbols": {"W": "mean_wait", "R": "load"},
    "assume": ["a < b"],
}
ALTERNATING = {
    "models": {"": "alternating"},
    "given": {"service": "exp(a)", "preparation": "erlang(m, b)"},
    "symbols": {"W": "mean_wait", "T": "throughput"},
}


def read(latex, keys):
    stated = setting(**keys)
    context = Context(stated, stated.given)
    return context.bindings.sources, context.read(latex).links


@pytest.mark.parametrize(
    ("latex", "lemmas"),
    [
        (r"W = \frac{a}{b (b - a)} + \frac{1}{s}", {"left-behind", "poisson-counts"}),
        (r"R = a / b", set()),
        (r"W = 1", set()),  # has no proof
    ],
)
def test_a_closed_form_rests_on_the_lemmas_behind_it(latex, lemmas):
    sources, links = read(latex, VACATIONS)
    prover = Prover(sources)
    prover.unproved(links)
    assert prover.lemmas == lemmas


def test_proofs_for_each_size_name_their_lemmas():
    sources, (link,) = read(r"T (W + 1/a) = 1", {**ALTERNATING, "assume": ["m < 3"]})
    attempt = BySizes(sources)
    assert attempt.prove(link)
    assert {"memorylessness", "poisson-counts"} <= attempt.lemmas
