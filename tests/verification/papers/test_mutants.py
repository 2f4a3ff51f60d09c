"""Change a sign, an exponent and a limit in every claim that holds: the judge must notice."""

import signal
from contextlib import contextmanager
from dataclasses import replace

import pytest

from reference import mutants
from symqueue.verification.claims.claims_file import find_claims, paper_names, read_claims
from symqueue.verification.findings.results import HOLDING
from symqueue.verification.judge.verdict import judge
from symqueue.verification.prover.search import Prover

pytestmark = [
    pytest.mark.long,
    pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs a CPU timer"),
]

CHANGES = (mutants.signs, mutants.exponents, mutants.limits)
PATIENCE = 1  # CPU seconds for work that is expected to lead nowhere
FIRST_PATIENCE = 4  # and for the first search for a witness
CLAIMS = [
    pytest.param(claim.correction or claim, id=f"{paper}:{claim.id}")
    for paper in paper_names()
    for claim in read_claims(find_claims(paper)).claims
    if (claim.correction or claim).expect in (None, *HOLDING)
]


class OutOfTime(BaseException):
    pass


@contextmanager
def patience(seconds=PATIENCE):
    def interrupt(*_):
        raise OutOfTime

    before = signal.signal(signal.SIGVTALRM, interrupt)
    signal.setitimer(signal.ITIMER_VIRTUAL, seconds)
    try:
        yield
    except OutOfTime:
        pass
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)


def verdict_on(subject, mutant):
    """The verdict under a short time limit. A mutant that passes must be as true as before."""
    results, result = judge(mutant), mutant.undecided("")
    with patience(FIRST_PATIENCE):
        result = next(results)
    if not result.holds:
        # The results get ever better, and after a refutation only look for a repair.
        with patience():
            while result.verdict == "undecided" and (later := next(results, None)):
                result = later
    if result.holds and not subject.is_as_true(mutant):
        while result.holds and (later := next(results, None)):
            result = later
        assert not result.holds, f"{result.verdict}: {mutant.latex}"
    return result.verdict


def fails_in_the_end(mutant):
    """Some sides differ only in floating point or on a path, and that refutes nothing."""
    for result in judge(mutant):
        if result.verdict == "refuted":
            break
    return not result.holds


@pytest.mark.parametrize("claim", CLAIMS)
def test_no_mutant_that_changes_the_value_passes(claim):
    subject = mutants.Subject(claim)
    verdicts = [verdict_on(subject, x) for x in map(subject.mutant, CHANGES) if x]
    # A claim that survives every change says nothing, and neither would this test.
    assert "refuted" in verdicts or any(map(fails_in_the_end, subject.blunt_mutants()))


@pytest.mark.parametrize("claim", CLAIMS[::12])
def test_the_prover_alone_proves_no_mutant(claim):
    """The judge tries points first, which would hide most faults of the prover."""
    subject = mutants.Subject(claim)
    mutant = next(filter(None, map(subject.mutant, CHANGES)), None) or next(subject.blunt_mutants())
    links = subject.context.read(mutant.latex).links
    unproved = changed = [link for link in links if link not in subject.reading.links]
    with patience():
        unproved = Prover(subject.context.bindings.sources).unproved(changed)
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
