"""A budget for exact work. It counts operations, so a refusal does not depend on the machine."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from symqueue.derivations.core.errors import LimitError

# What is left of each budget in force, the innermost first.
_REMAINING: ContextVar[tuple[list[float], ...]] = ContextVar("remaining", default=())


@contextmanager
def work_limit(units: float, is_separate: bool = False) -> Iterator[None]:
    """Allow this much work in the block. A unit is roughly a microsecond.

    The work also counts against the limits around this one, unless it `is_separate`.
    """
    token = _REMAINING.set(([units], *(() if is_separate else _REMAINING.get())))
    try:
        yield
    finally:
        _REMAINING.reset(token)


def charge(units: float) -> None:
    for remaining in _REMAINING.get():
        remaining[0] -= units
    require_work(0)


def require_work(units: float) -> None:
    """Refuse now what is sure to need more than is left."""
    for depth, remaining in enumerate(_REMAINING.get()):
        if remaining[0] < units:
            raise _too_large_together() if depth else too_large()


def _too_large_together() -> LimitError:
    return LimitError(
        "the closed forms are too large together; ask for fewer quantities at a time, or use eval"
    )


def too_large() -> LimitError:
    return LimitError(
        "the closed form is too large; use eval, or give a smaller size or more numbers"
    )
