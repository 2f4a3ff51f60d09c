import numpy as np
import pytest
import sympy

import symqueue as sq
from symqueue.derivations.distributions.answers import exact_distribution, resolved


@pytest.mark.parametrize("scv", ["1/7", "0.3", "1/2", "0.99", "1", "1.5", "40"])
def test_fits_have_exactly_the_moments_asked_for(scv):
    distribution = exact_distribution(sq.law(f"fit(3, {scv})"))
    mean, square = (distribution.answer("moment", sympy.Integer(k)) for k in (1, 2))
    assert sympy.simplify(mean) == 3
    assert sympy.simplify(square / 9 - 1) == sympy.Rational(scv)


def test_numeric_fits_have_them_too():
    scvs = np.array([1 / 49, 0.02, 1 / 3, 0.5 - 1e-15, 1, 1 + 1e-12, 1e8])
    distribution = sq.Fitted(2, scvs)
    assert distribution.mean() == pytest.approx(2, rel=1e-12)
    assert distribution.scv() == pytest.approx(scvs, rel=1e-10)


def test_a_fit_at_the_edge_of_its_range_is_erlang():
    assert repr(resolved(sq.Fitted(1, 0.2))) == "erlang(5, 5)"
