"""A model read from a file. Its formulas are interpreted; none of its text is ever run."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from fractions import Fraction
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from symqueue._loading import Blueprint
from symqueue._model import Model, Request
from symqueue._numeric import compiled_if_installed, kernel_errors
from symqueue.derivations.core.description import Quantity
from symqueue.derivations.core.errors import InputError
from symqueue.derivations.core.work import work_limit
from symqueue.derivations.process import size_limits as limits
from symqueue.derivations.process.exploration import explore
from symqueue.derivations.process.interpreting import FLOATING, Interpreter
from symqueue.derivations.process.measures import CHAIN_CALLS
from symqueue.derivations.process.rounding import floating_measure, floating_rules
from symqueue.readers.model_file import ModelFile, read_model_file
from symqueue.runtime.kernels.batches import Solver
from symqueue.runtime.kernels.rounded import CAN_RECOMPUTE, DoubtfulError, as_rounded
from symqueue.runtime.markov.finite_chain import MEASURE, FiniteChain, chain_kernel
from symqueue.runtime.markov.state_space import Move, StateSpace, net_rate
from symqueue.runtime.qbd.qbd_chain import UnboundedChain

if TYPE_CHECKING:
    from symqueue.derivations.solvers.chain_solution import ChainSolution

_TOTAL = "of all states"
_FLOAT_DIGITS = 17
_OPERATIONS = {**FLOATING, "net_rate": net_rate}


def open_model_file(path: Path) -> Blueprint:
    file = read_model_file(path)
    return Blueprint(file.description, partial(FileModel, file))


class FileModel(Model):
    def __init__(self, file: ModelFile, parameters: Mapping[str, Any]) -> None:
        super().__init__(file.description, parameters)
        self._file = file

    def __reduce__(self) -> tuple[Any, ...]:
        return FileModel, (self._file, self.values)

    def _with(self, parameters: Mapping[str, Any]) -> Model:
        return FileModel(self._file, parameters)

    def _check_steady_state(self) -> None:
        with kernel_errors():
            self._solver.evaluate(MEASURE + _TOTAL)

    @cached_property
    def _solver(self) -> Solver:
        file = self._file
        kernel = chain_kernel(
            FiniteChain if file.level is None else UnboundedChain,
            partial(_space, file),
            partial(_transitions, file),
            {
                _TOTAL: lambda chain, *_: chain.mean(lambda *_: 1.0),
                **{name: partial(_measure, file, name) for name in file.measures},
            },
        )
        return Solver([kernel], self._numeric_values(), compiled_if_installed)

    def _evaluate(self, request: Request, digits: int | None = None, masked: bool = False) -> Any:
        """A single number that floating point has spoiled is computed again with many digits."""
        quantity, arguments = request
        is_single = not any(isinstance(x, np.ndarray) for x in (*self.values.values(), *arguments))
        if is_single and digits is None and not masked and not quantity.rank:
            token = CAN_RECOMPUTE.set(True)
            try:
                return super()._evaluate(request)
            except DoubtfulError:
                with suppress(InputError), work_limit(limits.RECOMPUTING_WORK):
                    value = complex(self.symbolic._precise(request, _FLOAT_DIGITS))
                    is_complex = any(complex(x).imag for x in arguments)
                    if np.isfinite(value) and (is_complex or not value.imag):
                        return value if is_complex else value.real
            finally:
                CAN_RECOMPUTE.reset(token)
        return super()._evaluate(request, digits, masked)

    def _compute(self, quantity: Quantity, arguments: tuple[Any, ...], masked: bool) -> Any:
        name = MEASURE + quantity.name
        return self._solver.evaluate(name, arguments, quantity.kind, quantity.rank, masked)

    def _solution(self, values: Mapping[str, Any]) -> ChainSolution:
        from symqueue.derivations.solvers.chain_solution import ChainSolution

        return ChainSolution(self._file, values)

    def _module_source(self, target: str) -> str:
        from symqueue.codegen.chain_module import chain_module

        return chain_module(self._file, self.values, target)


def _space(file: ModelFile, *values: Any) -> StateSpace:
    graph = explore(file, dict(zip(file.value_names, values, strict=True)))
    ranges = dict(zip(file.state_names, graph.ranges, strict=True))
    return StateSpace(
        str(file.path), ranges, graph.runs(), graph.start, file.is_discrete, file.level
    )


def _transitions(file: ModelFile, *values: Any) -> list[Move]:
    names = dict(zip((*file.state_names, *file.value_names), values, strict=True))
    read = partial(Interpreter(_OPERATIONS).value, names=names)
    return [
        Move(read(when), read(rate), tuple(map(read, targets)))
        for when, rate, targets in floating_rules(file)
    ]


def _literal(number: Fraction) -> Any:
    return as_rounded(int(number) if number.denominator == 1 else float(number))


def _measure(file: ModelFile, name: str, chain: FiniteChain, *values: Any) -> Any:
    parameters = values[: len(file.value_names)]
    calls: dict[str, Callable[..., Any]] = {
        **{x: getattr(chain, x) for x in CHAIN_CALLS if hasattr(chain, x)},
        **{f"measure:{x}": partial(_measure, file, x, chain, *parameters) for x in file.measures},
    }
    names = dict(zip((*file.value_names, *file.measures[name].arguments), values, strict=True))
    interpreter = Interpreter({**FLOATING, **calls, "number": _literal}, file.state_names)
    return interpreter.value(floating_measure(file, name), names)
