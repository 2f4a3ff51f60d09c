"""Each folder here is a target of `generate`. Listing them loads neither SymPy nor Numba.

A folder NAME holds `NAME_backend.py`, which defines BACKEND, and its `templates`. It may also hold
`NAME_routines.py`, whose `compiled_routines()` replace the runtime's for large batches.
"""

import pkgutil
from importlib import import_module
from typing import Any

from symqueue.derivations.core.errors import unknown_name

DEFAULT_TARGET = "numpy"


def target_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if module.ispkg)


def find_backend(target: str = DEFAULT_TARGET) -> Any:
    if target not in target_names():
        raise unknown_name("target", target, target_names())
    return import_module(f"{__name__}.{target}.{target}_backend").BACKEND


def routines_module(target: str) -> str:
    return f"{__name__}.{target}.{target}_routines"
