"""erlang(phases, rate)"""

from typing import Any

from symqueue.derivations.core import limits
from symqueue.derivations.core.arithmetic import operate
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.kinds import fails
from symqueue.derivations.distributions.families.gamma import gamma_draws
from symqueue.derivations.distributions.families.mixed_erlang import define_stages
from symqueue.derivations.distributions.family import Family, Steps


def derive_erlang(d: Steps, phases: Any, rate: Any) -> None:
    from sympy import Eq, Piecewise, S

    from symqueue.derivations.core.nodes import row
    from symqueue.derivations.distributions.transforms import Gamma

    only_last = row(phases, lambda j: Piecewise((1, Eq(j, phases - 1)), (0, True)))
    define_stages(d, d.part("weights", only_last), rate)
    d.formulas(Gamma(S(phases), rate))


def _conditions(phases: Any, _: Any) -> tuple[()]:
    if fails(operate("<=", phases, limits.PHASES)):
        raise LimitError(f"erlang has over {limits.PHASES:,} phases; use gamma(...) or det(...)")
    return ()


FAMILY = Family(
    "erlang",
    "The sum of exponential phases of one rate.",
    {"phases": "count", "rate": "positive"},
    "n mu",
    derive_erlang,
    gamma_draws,
    _conditions,
    "erlang",
)
