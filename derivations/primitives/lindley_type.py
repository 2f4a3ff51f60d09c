"""The recursions of two stations for any two laws, and what may be asked of their waits.

They have no closed form, so only kernels compute them. Besides the questions here they answer
those that any law does (`Cdf`, `Moment`, ...), for their steady state.
"""

from __future__ import annotations

from typing import Any

import sympy

from symqueue.derivations.core.nodes import NoClosedForm, ScalarPrimitive
from symqueue.derivations.distributions.queries import DistributionQuery


class Reflection(ScalarPrimitive):
    """Reflection(B, A). Its steady state is the fixed point of the map in the layout."""

    runtime = "reflection"
    layout = (
        r"\operatorname{fix}\left[F \mapsto 1 - \int_x^\infty F(y - x) \, dF_{#1 - #2}(y)\right]"
    )

    @classmethod
    def compute(cls, *values: Any, digits: int | None) -> sympy.Expr:
        raise NoClosedForm


class Overtaking(Reflection):
    """Overtaking(B, A): the steady law of min(R, B), where R' = max(0, |R - B| - A)."""

    runtime = "overtaking"
    layout = r"\min\left(#1, \operatorname{fix}\left[R \mapsto (|R - #1| - #2)^+\right]\right)"


class _Question(DistributionQuery, sympy.Function):
    pass


class SteadyLst(_Question):
    method = "lst"
    layout = r"\mathbb{E}\left[e^{-#2 #1}\right]"


class SteadyQuantile(_Question):
    method = "quantile"
    layout = r"F_{#1}^{-1}\left(#2\right)"


class CdfError(_Question):
    method = "error_of_cdf"
    layout = r"\operatorname{error}\left(F_{#1}\left(#2\right)\right)"


class MomentError(_Question):
    method = "error_of_moment"
    layout = r"\operatorname{error}\left(\mathbb{E}\left[#1^{#2}\right]\right)"


class Covariance(_Question):
    method = "covariance"
    layout = r"\operatorname{cov}\left[#1_1, #1_{1 + #2}\right]"


class AsymptoticVariance(_Question):
    method = "asymptotic_variance"
    layout = r"\sum_{k=-\infty}^{\infty} \operatorname{cov}\left[#1_0, #1_k\right]"


class CyclePmf(_Question):
    method = "cycle_pmf"
    layout = r"\mathbb{P}\left[\min\{j \ge 1 : #1_{1 + j} = 0\} = #2 \mid #1_1 = 0\right]"


class LaterCdf(_Question):
    """LaterCdf(W, start, steps, x); the three below begin with the same arguments."""

    method = "nth_cdf"
    layout = r"\mathbb{P}\left[#1_{1 + #3} \le #4 \mid #1_1 = #2\right]"


class LaterSf(_Question):
    method = "nth_sf"
    layout = r"\mathbb{P}\left[#1_{1 + #3} > #4 \mid #1_1 = #2\right]"


class LaterMean(_Question):
    method = "nth_mean"
    layout = r"\mathbb{E}\left[#1_{1 + #3} \mid #1_1 = #2\right]"


class LaterCovariance(_Question):
    method = "nth_covariance"
    layout = r"\operatorname{cov}\left[#1_{1 + #3}, #1_{1 + #3 + #4} \mid #1_1 = #2\right]"


class MixtureCdf(_Question):
    """MixtureCdf(W, start, r, x): LaterCdf averaged over a geometric number of steps."""

    method = "nth_mixture_cdf"
    layout = (
        r"\left(1 - #3\right) \sum_{j=1}^{\infty} #3^{j - 1} \,"
        r"\mathbb{P}\left[#1_{1 + j} \le #4 \mid #1_1 = #2\right]"
    )
