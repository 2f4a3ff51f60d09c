"""The built-in models, each the MODEL of a module that is named like it."""

from __future__ import annotations

import importlib

from symqueue.derivations.core.derivation import Model
from symqueue.derivations.core.errors import unknown_name

_MODULES = {
    "alternating": "two_stations.alternating",
    "lindley": "lindley",
    "repairman": "two_stations.repairman",
    "replacing-servers": "handover.replacing_servers",
    "tandem-buffered": "tandems.tandem_buffered",
    "tandem-prepositioned": "tandems.tandem_prepositioned",
    "vacations": "vacation_queue.vacations",
}


def model_names() -> list[str]:
    return list(_MODULES)


def source_of(name: str) -> str:
    """The path of a model's module within the project."""
    return f"derivations/models/{_MODULES[name].replace('.', '/')}.py"


def find_model(name: str) -> Model:
    if name not in _MODULES:
        raise unknown_name("model", name, model_names())
    model: Model = importlib.import_module(f"{__package__}.{_MODULES[name]}").MODEL
    return model
