"""mpmath and FLINT each keep one precision for the whole process, so threads take turns."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_turn = threading.RLock()


@contextmanager
def sole_use_of_precision() -> Iterator[None]:
    """Wraps all work with SymPy, which sets mpmath's precision even to decide an exact sign."""
    with _turn:
        yield


def _free_after_fork() -> None:
    """The thread that held the lock does not exist in the child."""
    global _turn
    _turn = threading.RLock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_free_after_fork)
