"""A model file with values, or symbols, for its parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, cached_property, partial
from typing import Any

import mpmath
import sympy

from symqueue.derivations.core.arithmetic import to_sympy
from symqueue.derivations.core.errors import InputError, LimitError
from symqueue.derivations.core.kinds import WHOLE
from symqueue.derivations.core.limits import DIGITS, EXACT_WORK
from symqueue.derivations.core.nodes import NoClosedForm
from symqueue.derivations.core.shared_parts import is_finite
from symqueue.derivations.core.solution import Derived, Solution, Step
from symqueue.derivations.core.work import work_limit
from symqueue.derivations.process import size_limits as limits
from symqueue.derivations.process.exact_rates import EXACT, Rates
from symqueue.derivations.process.exploration import explore
from symqueue.derivations.process.interpreting import Interpreter
from symqueue.derivations.process.measures import CHAIN_CALLS
from symqueue.derivations.process.rule_formulas import MeasureError
from symqueue.derivations.solvers.explaining import Explanation
from symqueue.derivations.solvers.finite import ExactFinite
from symqueue.derivations.solvers.qbd import ExactUnbounded
from symqueue.readers.expressions import Call, walk
from symqueue.readers.model_file import ModelFile


class ChainSolution(Solution):
    """`values` are checked by the file's description. A parameter left out stays a symbol."""

    def __init__(self, file: ModelFile, values: Mapping[str, Any]) -> None:
        self.file, self.description = file, file.description
        given = {name: to_sympy(x) for name, x in {**file.constants, **values}.items()}
        symbols = {x.name: x for value in given.values() for x in value.free_symbols}
        left_out = {x: symbols.get(x, sympy.Symbol(x, positive=True)) for x in file.parameters}
        self.values = {**left_out, **given}
        self._chain = cache(self._new_chain)
        self._measure = cache(self._evaluated)

    def exact(self, name: str, *arguments: Any) -> Any:
        return self._result(None, name, arguments)

    def at_precision(self, digits: int, name: str, *arguments: Any) -> Any:
        try:
            with mpmath.workdps(digits), work_limit(limits.PRECISE_WORK):
                value = self._result(digits, name, arguments)
                return (
                    value if self.description.quantity(name).kind in WHOLE else value.evalf(digits)
                )
        except NoClosedForm:
            raise InputError(f"{name} has no many-digit form here; give numbers") from None

    def precise(self, digits: int, name: str, *arguments: Any) -> Any:
        """Rounding errors around a true 0 never agree, and two results that have cancelled to 0
        agree without being right. In both cases the closed form is asked first."""
        try:
            value = super().precise(digits, name, *arguments)
        except LimitError:
            if not self._is_zero(name, arguments):
                raise
            return sympy.S.Zero
        if value.is_Matrix or not value.is_zero or self._is_zero(name, arguments):
            return value
        return super().precise(
            min(digits + limits.DIGITS_TO_CONFIRM_ZERO, DIGITS), name, *arguments
        )

    def _is_zero(self, name: str, arguments: tuple[Any, ...]) -> bool:
        with suppress(NoClosedForm, LimitError), work_limit(EXACT_WORK / 5):
            return bool(self.exact(name, *arguments) == 0)
        return False

    def derive(self, name: str, *arguments: Any) -> Derived:
        explanation = self._explanation()
        chain = self._chain(None)
        is_steady = self.file.measures[name].formula.tree != Call("load", ())
        assumed = (*self.rates.assumed, *(chain.conditions() if is_steady else ()))
        try:
            return Derived(self.exact(name, *arguments), (), assumed)
        except (NoClosedForm, LimitError) as error:
            if isinstance(error, LimitError) and self.file.level is None:
                raise
        with work_limit(EXACT_WORK, is_separate=True):
            *where, last = explanation.steps(name, arguments, with_values=False)
        return Derived(last.formula, tuple(where), assumed, last.notation)

    def steps(self, name: str, *arguments: Any) -> list[Step]:
        return self._explanation().steps(name, arguments, with_values=True)

    def check(self) -> None:
        """Refuse rules that fail for all values of the symbols, as far as that is quickly seen."""
        trees = (self.file.measures[name].formula.tree for name in self.file.own_measures)
        with suppress(LimitError), work_limit(EXACT_WORK / 5):
            chain = self._chain(None)
            if any(isinstance(x, Call) and x.name == "mean" for tree in trees for x in walk(tree)):
                chain.conditions()
                chain.closed_class(chain.possible_moves)

    @cached_property
    def rates(self) -> Rates:
        if any(self.values[name].free_symbols for name in self.file.constants):
            raise NoClosedForm
        graph = explore(self.file, self.values)
        if len(graph.states) > limits.EXACT_STATES:
            raise LimitError(
                f"{self.file.path} has {len(graph.states):,} states, and formulas and --digits "
                f"are limited to {limits.EXACT_STATES:,}; use plain eval, or lower the constants"
            )
        return Rates(graph, self.values)

    def _explanation(self) -> Explanation:
        self.file.check_constants(self.values)
        return Explanation(self._chain(None), self.values, self._interpreter(None))

    def _new_chain(self, digits: int | None) -> ExactFinite:
        return (ExactFinite if self.file.level is None else ExactUnbounded)(self.rates, digits)

    def _interpreter(self, digits: int | None) -> Interpreter:
        chain = self._chain(digits)
        calls: dict[str, Callable[..., Any]] = {
            **{x: getattr(chain, x) for x in CHAIN_CALLS if hasattr(chain, x)},
            **{f"measure:{x}": partial(self._measure, digits, x) for x in self.file.measures},
        }
        return Interpreter({**EXACT, **calls}, self.file.state_names)

    def _result(self, digits: int | None, name: str, arguments: tuple[Any, ...]) -> Any:
        value = self._measure(digits, name, *map(to_sympy, arguments))
        return self._chain(digits).finished(value)

    def _evaluated(self, digits: int | None, name: str, *arguments: Any) -> Any:
        measure = self.file.measures[name]
        names = {**self.values, **dict(zip(measure.arguments, arguments, strict=True))}
        tree = measure.formula.tree
        try:
            value = self._interpreter(digits).value(tree, names)
            if not (isinstance(tree, Call) and tree.name in CHAIN_CALLS):
                value = self._chain(digits).tidied(value)
        except ZeroDivisionError:
            value = sympy.zoo
        except MeasureError as error:
            raise InputError(f"{measure.formula.place}: {error}") from None
        if not is_finite(value):
            raise InputError(f"{measure.formula.place}: it has no finite value here")
        return value
