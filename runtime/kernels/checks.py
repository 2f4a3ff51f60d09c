"""Checks on what a module that stands alone is given."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from symqueue.runtime.kernels.arrays import Array
from symqueue.runtime.kernels.kernel import KernelError

_RANGES: dict[str, tuple[str, Callable[[Array], Any]]] = {
    "positive": ("a positive number", lambda x: x > 0),
    "rate": ("a positive number or 0", lambda x: x >= 0),
    "nonnegative": ("a number that is not negative", lambda x: x >= 0),
    "probability": ("a number from 0 to 1", lambda x: (x >= 0) & (x <= 1)),
    "natural": ("an integer from 0 up", lambda x: (x >= 0) & (x < 2.0**62) & (x % 1 == 0)),
    "count": ("an integer from 1 up", lambda x: (x >= 1) & (x < 2.0**62) & (x % 1 == 0)),
    "real": ("a real number", np.isfinite),
    "complex": ("a real or complex number", np.isfinite),
}


def as_kind(kind: str, value: Any, name: str) -> Array:
    """The value as an array of floats, or of ints for an integer kind, if it is in range."""
    wording, in_range = _RANGES[kind]
    array = np.asarray(value)
    if array.dtype.kind not in ("iufc" if kind == "complex" else "iuf"):
        raise KernelError(f"{name} must be {wording}")
    with np.errstate(invalid="ignore"):
        valid = np.isfinite(array) & in_range(array)
    if not valid.all():
        raise KernelError(f"{name} must be {wording}, not {array[~valid].flat[0]}")
    is_integer = kind in ("natural", "count")
    return array.astype(np.int64 if is_integer else np.result_type(array, float), copy=False)


def reserved_words(*words: str) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Let a parameter such as `lambda_` also be passed under its own name, as **{"lambda": 2}."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(function)
        def renaming(*arguments: Any, **named: Any) -> Any:
            return function(*arguments, **{k + "_" * (k in words): v for k, v in named.items()})

        return renaming

    return decorate
