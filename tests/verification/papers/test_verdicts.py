"""The audit of every bundled paper, and the errata page that comes from it."""

import re
from pathlib import Path

import pytest
from latex2mathml.converter import convert

from symqueue.verification.claims.bindings import cases
from symqueue.verification.claims.claims_file import find_claims, paper_names, read_claims
from symqueue.verification.claims.reading import Context
from symqueue.verification.errata import errata_page

ROOT = Path(__file__).parents[3]
ERRATA = ROOT / "docs" / "errata.md"


def numbers(prefix, last):
    return [f"{prefix}{n}" for n in range(1, last + 1)]


# What each paper numbers, counted in its text and kept apart from its claims file.
NUMBERED = {
    "lillo-neuts": [*numbers("", 44), *numbers("theorem-3.", 3), *numbers("theorem-4.", 2)],
    "madan": numbers("", 31),
    "vlasiou-adan": [
        *("2.1", *numbers("3.", 8), *numbers("4.", 4), "5.1", "lemma-1"),
        *(*numbers("theorem-", 5), *numbers("corollary-", 2)),
    ],
    "vlasiou-zwart": [
        *("1.1", *numbers("2.", 4), *numbers("3.", 19), "4.1", *numbers("5.", 5), "lemma-1"),
        *(*numbers("theorem-", 7), *numbers("corollary-", 2)),
    ],
    "zijlstra": numbers("", 2),
}


def is_equality(claim):
    context = Context(claim.setting, next(cases(claim.setting, {}))[0])
    return all(link.relation == "=" for link in context.read(claim.latex).links)


def test_the_five_papers_are_bundled():
    assert paper_names() == sorted(NUMBERED)


@pytest.mark.parametrize("paper", NUMBERED)
def test_every_number_has_a_claim(paper):
    file = read_claims(find_claims(paper))
    assert [x for x in NUMBERED[paper] if not any(claim.covers(x) for claim in file.claims)] == []
    assert file.unclaimed == ()


@pytest.mark.parametrize("paper", NUMBERED)
def test_every_claim_is_decided_as_expected(paper, audit_of):
    results = audit_of(paper)
    assert {x.id: x.reason for x in results if x.verdict in ("undecided", "unreadable")} == {}
    assert {x.id: x.verdict for x in results if x.expected not in (None, x.verdict)} == {}
    assert [x.id for x in results if not x.passes] == []
    assert [x.id for x in results if x.verdict in ("checked", "supported") and not x.scope] == []

    refuted = [x for x in results if x.verdict == "refuted"]
    assert [x.id for x in refuted if not (x.witness and x.fault)] == []
    assert [x.id for x in refuted if not (x.correction and x.correction.holds)] == []


@pytest.mark.parametrize("paper", NUMBERED)
def test_a_claim_has_a_fault_if_it_is_refuted_and_a_note_if_it_is_a_paraphrase(paper):
    claims = read_claims(find_claims(paper)).claims
    assert [x.id for x in claims if (x.expect == "refuted") != bool(x.fault)] == []
    assert [x.id for x in claims if x.is_paraphrase and not x.note] == []
    in_words = [x for x in claims if re.search(r"\bwords\b|paper says", x.note)]
    assert [x.id for x in in_words if not x.is_paraphrase] == []


def test_the_readme_counts_the_claims_and_the_wrong_results():
    files = [read_claims(find_claims(paper)) for paper in paper_names()]
    faults = {(file.name, x.fault) for file in files for x in file.claims if x.fault}
    wrong = sum(fault.rank == "result" for _, fault in faults)
    readme = " ".join((ROOT / "README.md").read_text(encoding="utf-8").split())
    assert f"{sum(len(file.claims) for file in files)} claims" in readme
    assert f"[{wrong} wrong results]" in readme
    assert f" {len(faults) - wrong} lesser faults" in readme


def test_nine_in_ten_equalities_that_hold_are_exact(audit_of):
    for paper in NUMBERED:
        results = audit_of(paper)
        claims = (x for x in read_claims(find_claims(paper)).claims if results[x.id].holds)
        equalities = [results[claim.id] for claim in claims if is_equality(claim)]
        supported = [x.id for x in equalities if x.verdict == "supported"]
        assert equalities
        assert 10 * len(supported) <= len(equalities), (paper, supported)


def test_the_transform_of_the_wait_is_proved_for_every_order_and_law(audit_of):
    result = audit_of("vlasiou-adan")["3.6"]
    assert (result.verdict, result.scope) == ("proved", "given preparation = erlang(n, mu)")
    assert re.search(r"for all .*\bn\b.* every distribution", result.reason)


def test_the_errata_page_is_current(audit_of):
    page = errata_page([audit_of(paper) for paper in paper_names()])
    assert ERRATA.read_text(encoding="utf-8") == page, "run `make errata`"


def test_the_errata_page_has_only_standard_maths():
    formulas = re.findall(r"^```math\n(.*)\n```$", ERRATA.read_text(encoding="utf-8"), re.MULTILINE)
    assert formulas
    for formula in formulas:
        assert "\\" not in convert(formula), formula  # an unknown command is left as it is


def test_a_proof_for_exponential_preparation_says_so(audit_of):
    results = audit_of("vlasiou-zwart")
    assert results["theorem-1"].verdict == "checked"
    assert results["theorem-1-exponential"].scope == "given preparation = exp(mu)"
