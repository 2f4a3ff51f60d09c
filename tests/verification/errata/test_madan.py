"""The errata in Madan's paper, confirmed by the chain written out state by state."""

import numpy as np
import pytest

from reference.replacing_servers import CYCLE, SYSTEMS, at_time, steady_state, transformed

KEEPING, GENERAL = SYSTEMS["nobody hands over"], SYSTEMS["general"]
LAM, MU, START = 1, np.array(KEEPING["mu"]), np.array(KEEPING["start"])
S, Z = 0.75, 0.5


def assert_erratum(true, printed, corrected):
    assert corrected == pytest.approx(true, rel=1e-9)
    assert np.all(np.abs(printed - true) > 0.01 * np.abs(true))


def pgf(busy):
    return Z ** np.arange(len(busy)) @ busy


def test_4_the_system_starts_empty():
    assert at_time(0, **GENERAL)[0] == 1
    empty, busy = transformed(S, **GENERAL)
    assert (S + LAM) * empty - MU @ busy[0] == pytest.approx(1)


def test_case_1_needs_the_last_server_to_hand_over_to_the_first():
    given = SYSTEMS["periodic, one slow"]
    _, busy = transformed(S, **given)
    left = (S + given["lam"] + given["mu"][0]) * busy[1, 0] - given["lam"] * busy[0, 0]
    assert_erratum(left, 0, CYCLE[2][0] * given["mu"][2] * busy[2, 2])


def test_10_lacks_a_factor_z():
    empty, busy = transformed(S, **KEEPING)
    top, bracket = LAM * Z * START * empty - MU * busy[0], S + LAM + MU - LAM * Z
    assert_erratum(pgf(busy), top / (bracket - MU), top / (bracket * Z - MU))


def test_13_lacks_the_division_by_mu():
    roots = np.array([min(np.roots([-LAM, S + LAM + mu, -mu])) for mu in MU])
    printed = LAM * roots * START / (S + LAM - LAM * START @ roots)
    assert_erratum(transformed(S, **KEEPING)[1][0], printed, printed / MU)


def test_the_steady_state_is_the_limit_at_small_s():
    at_large, at_small = (s * transformed(s, **KEEPING)[0] for s in (1e12, 1e-6))
    assert at_large == pytest.approx(1)
    assert at_small == pytest.approx(steady_state(**KEEPING)[0], rel=1e-5)


def test_14_16_19_and_28_lack_a_factor_z():
    empty, busy = steady_state(**KEEPING)
    bracket = LAM + MU - LAM * Z
    for top in (
        LAM * Z * START * empty - MU * busy[0],
        LAM * (Z - 1) * START * empty,
        LAM * (Z - 1) * START / (1 + LAM * (START / (MU - LAM)).sum()),
    ):
        assert_erratum(pgf(busy), top / (bracket - MU), top / (bracket * Z - MU))


def test_18_needs_every_server_to_be_faster_than_the_arrivals():
    mu = np.array([0.5, 3])
    assert 1 / (1 + LAM * (START / (mu - LAM)).sum()) > 1
    assert steady_state(**{**KEEPING, "mu": mu}, levels=30)[0] < 1e-7


def test_26_and_27_lack_the_off_diagonal_term():
    empty, busy = transformed(S, **GENERAL)
    p = np.array(GENERAL["handover"])
    g = (S + LAM + MU - LAM * Z) * Z - np.diag(p) * MU
    h = LAM * Z * START * empty - (MU * busy[0]) @ p
    top = np.array([h[0] * g[1] + p[1, 0] * MU[1] * h[1], h[1] * g[0] + p[0, 1] * MU[0] * h[0]])
    assert_erratum(pgf(busy), top / g.prod(), top / (g.prod() - p[0, 1] * p[1, 0] * MU.prod()))
