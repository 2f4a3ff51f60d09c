"""Change a sign, an exponent and a limit in every claim that holds: the judge must notice."""

import signal
from contextlib import contextmanager
from dataclasses import replace

import pytest
from papers import mutants

from symqueue.verification.claims import find_claims, paper_names, read_claims
from symqueue.verification.judge import judge
from symqueue.verification.prover.search import Prover
from symqueue.verification.results import HOLDING

pytestmark = pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a CPU timer")

CHANGES = (mutants.signs, mutants.exponents, mutants.limits)
PATIENCE = 1  # CPU seconds for work that is expected to lead nowhere
CLAIMS = [
    pytest.param(claim.correction or claim, id=f"{paper}:{claim.id}")
    for paper in paper_names()
    for claim in read_claims(find_claims(paper)).claims
    if (claim.correction or claim).expect in (None, *HOLDING)
]


class OutOfTime(BaseException):
    pass


@contextmanager
def patience():
    def interrupt(*_):
        raise OutOfTime

    before = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, PATIENCE)
    try:
        yield
    except OutOfTime:
        pass
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def is_noticed(subject, mutant):
    """Whether the judge finds the mutant false. One that it lets pass must be as true as before."""
    results = judge(mutant)
    result = next(results)
    if result.holds and subject.is_as_true(mutant):
        return False
    # The results get ever better, and after a refutation only look for a repair.
    if result.holds:
        while result.holds and (later := next(results, None)):
            result = later
    elif result.verdict == "undecided":
        with patience():
            while result.verdict != "refuted" and (later := next(results, None)):
                result = later
    assert not result.holds or subject.is_as_true(mutant), f"{result.verdict}: {mutant.latex}"
    # Sides that differ only in floating point, or on a path of a claim about laws, refute nothing.
    return result.verdict == "refuted" or not all(subject.agreements(mutant))


@pytest.mark.parametrize("claim", CLAIMS)
def test_no_mutant_that_changes_the_value_passes(claim):
    subject = mutants.Subject(claim)
    noticed = [is_noticed(subject, x) for x in map(subject.mutant, CHANGES) if x]
    # A claim that survives every change says nothing, and neither would this test.
    assert any(noticed) or any(is_noticed(subject, x) for x in subject.blunt_mutants())


@pytest.mark.parametrize("claim", CLAIMS[::12])
def test_the_prover_alone_proves_no_mutant(claim):
    """The judge tries points first, which would hide most faults of the prover."""
    subject = mutants.Subject(claim)
    mutant = next(filter(None, map(subject.mutant, CHANGES)), None) or next(subject.blunt_mutants())
    links = subject.context.read(mutant.latex).links
    unproved = changed = [link for link in links if link not in subject.reading.links]
    with patience():
        unproved = Prover(subject.context.world.sources).unproved(changed)
    assert unproved or subject.is_as_true(mutant), mutant.latex


def test_a_changed_value_is_told_from_an_equal_one():
    (claim,) = (x.values[0] for x in CLAIMS if x.id == "vlasiou-adan:3.2-b")
    subject = mutants.Subject(claim)
    same, other = (
        replace(claim, latex=claim.latex.replace(old, new))
        for old, new in ((r"(-1)^{i+\ell}", r"(-1)^{i-\ell}"), (r"\mu^{i-\ell}", r"\mu^{i+\ell}"))
    )
    assert subject.is_as_true(same)
    assert not subject.is_as_true(other)
