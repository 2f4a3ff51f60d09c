"""A budget for exact work. It counts operations, so a refusal does not depend on the machine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from symqueue.derivations.inputs.errors import LimitError

_REMAINING: ContextVar[list[float] | None] = ContextVar("remaining", default=None)


@contextmanager
def work_limit(units: float) -> Iterator[None]:
    """Allow this much work in the block. A unit is roughly a microsecond."""
    token = _REMAINING.set([units])
    try:
        yield
    finally:
        _REMAINING.reset(token)


def charge(units: float) -> None:
    if (remaining := _REMAINING.get()) is not None:
        remaining[0] -= units
        if remaining[0] < 0:
            raise too_large()


def too_large() -> LimitError:
    return LimitError(
        "the closed form is too large; use eval, or give a smaller size or more numbers"
    )
