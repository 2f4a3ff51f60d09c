"""Picks the solver of a Process, which makes of it a Model like any other."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache, partial

from symqueue.derivations.core.derivation import Case, Derivation, Model
from symqueue.derivations.core.errors import LimitError
from symqueue.derivations.core.limits import EXACT_WORK
from symqueue.derivations.core.nodes import NoClosedForm
from symqueue.derivations.core.work import work_limit
from symqueue.derivations.instance import Instance
from symqueue.derivations.process.rules import Mean, Process, UnsupportedChainError
from symqueue.derivations.process.size_limits import PRECISE_WORK
from symqueue.derivations.process.standard_measures import describe
from symqueue.derivations.solvers import finite, qbd
from symqueue.derivations.solvers.chain_operations import Generator

Solver = Callable[[Process, Derivation], None]

# A process goes to the first that takes it.
SOLVERS: tuple[tuple[str, Callable[[Process], bool], Solver], ...] = (
    ("a finite Markov chain", lambda x: not x.unbounded, finite.derive),
    ("a QBD process", lambda x: len(x.unbounded) == 1, qbd.derive),
)


@dataclass(frozen=True, kw_only=True, eq=False)
class SolvedProcess(Model):
    """Its names and texts may be a user's, and only its parameters and quantities are public."""

    process: Process

    def check(self, instance: Instance) -> None:
        """Refuse rules that fail for all values of the symbols, as far as that is quickly seen."""
        evaluator = instance.case_evaluator(self.cases[0])
        steps = evaluator.derivation.definitions.values()
        with suppress(LimitError, NoClosedForm), work_limit(EXACT_WORK / 5):
            chain = evaluator.value(next(x.name for x in steps if isinstance(x.value, Generator)))
            if any(x.value.has(Mean) for x in self.process.measures):
                for condition in (x for step in steps for x in step.conditions):
                    evaluator.require(condition, evaluator.inputs)
                chain.closed_class(chain.possible_moves)


@lru_cache(maxsize=32)
def solve(process: Process) -> SolvedProcess:
    if any(x.for_each for x in process.transitions):
        raise UnsupportedChainError(f"{process.source}: no solver takes a family of transitions")
    for summary, takes, derive in SOLVERS:
        if takes(process):
            case = Case("chain", summary, partial(derive, process))
            model = SolvedProcess(describe(process), (case,), PRECISE_WORK, process=process)
            model.derivation(case)  # a solver may still refuse a measure
            return model
    unbounded = " and ".join(process.state[i].name for i in process.unbounded)
    raise UnsupportedChainError(
        f"{process.source}, [state]: {unbounded} are unbounded, and only one variable may be; "
        "give the others a highest value"
    )
