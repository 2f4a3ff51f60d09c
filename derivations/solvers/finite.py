"""Solves a process whose variables are all bounded."""

from __future__ import annotations

import sympy
from sympy import Expr

from symqueue.derivations.core.derivation import Derivation, variable
from symqueue.derivations.process.rules import (
    Indicator,
    Mean,
    MeanAt,
    MeanTransform,
    Process,
    ReachBy,
    TimeTo,
)
from symqueue.derivations.process.standard_measures import Probabilities, States, unused
from symqueue.derivations.solvers.chain_operations import (
    AtTime,
    Expectation,
    Generator,
    PassageTime,
    Resolvent,
    Row,
    Size,
    StateList,
    SteadyState,
    Stopped,
)
from symqueue.derivations.solvers.chain_steps import ChainSteps

_LEMMA = "forward-equations"
# In continuous and in discrete time.
_BALANCE = "pi Q = 0", "pi P = pi"
_FORWARD = "p'(t) = p(t) Q", "p(t + 1) = p(t) P"
_TRANSFORMED = "x (s I - Q) = p(0)", "x (I - z P) = p(0)"
_FIRST_STEP = "Q h = -1", "h = 1 + P h"


def derive(process: Process, d: Derivation) -> None:
    steps, time = ChainSteps(d, process, Generator), int(process.is_discrete)
    chain, of_state = steps.chain, steps.of_state
    names = (
        *process.parameters,
        *process.state,
        *(x for y in process.measures for x in y.arguments),
    )
    taken = [x.name for x in names]
    t, s = (
        variable(unused("t", taken), "nonnegative"),
        variable(unused("sz"[time], taken), "complex"),
    )

    why = f"The flow out of each state equals the flow in: {_BALANCE[time]}, and pi sums to 1."
    steady = steps.step("pi", SteadyState(chain), why, lemma=_LEMMA)
    why = f"The probabilities in time solve {_FORWARD[time]}, from the initial state."
    at_time = steps.step("p", AtTime(chain, t), why, of=[t], lemma=_LEMMA)
    why = f"The transform x of the probabilities in time solves {_TRANSFORMED[time]}."
    resolvent = steps.step(
        "transform", Resolvent(chain, s), why, of=[s], symbol=r"\hat{p}(#1)", lemma=_LEMMA
    )

    def mean_at(distribution: Expr, transform: Expr, value: Expr) -> Expr:
        why = "Its transform in time is rational, also where the poles have no closed form."
        steps.part("transform", Expectation(transform, of_state(value)), why, s)
        return Expectation(distribution, of_state(value))

    def reach_by(when: Expr, goal: sympy.Basic, allowed: sympy.Basic) -> Expr:
        why = (
            "The chain that stops at the goal, or where it is not allowed, is at the goal at a "
            "time if and only if this one has reached it by then."
        )
        goes_on = of_state(Indicator(allowed & ~goal))
        stopped = steps.part("chain", Stopped(chain, goes_on), why, lemma=_LEMMA)
        return mean_at(AtTime(stopped, when), Resolvent(stopped, s), Indicator(goal))

    def time_to(goal: sympy.Basic) -> Expr:
        why = (
            f"The mean times h solve {_FIRST_STEP[time]} outside the goal, and are 0 in it. That "
            "from the initial state is the mean round of the chain that restarts at the goal."
        )
        passage = PassageTime(chain, of_state(Indicator(goal)))
        return steps.part("passage", passage, why, lemma="renewal-reward")

    steps.define_measures(
        {
            Mean: lambda x: Expectation(steady, of_state(x)),
            MeanAt: lambda when, x: mean_at(at_time(when), resolvent(s), x),
            MeanTransform: lambda at, x: Expectation(resolvent(at), of_state(x)),
            ReachBy: reach_by,
            TimeTo: time_to,
            States: lambda: StateList(chain, len(process.state)),
            Probabilities: lambda *when: Row(at_time(*when) if when else steady, Size(chain)),
        }
    )
