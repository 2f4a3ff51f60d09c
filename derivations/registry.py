"""The built-in models: each module of `models` that has a MODEL, named like the model."""

from __future__ import annotations

import importlib
import pkgutil

from symqueue.derivations import models
from symqueue.derivations.derivation import Model
from symqueue.derivations.inputs.errors import unknown_name


def model_names() -> list[str]:
    modules = (module.name for module in pkgutil.iter_modules(models.__path__))
    return sorted(name.replace("_", "-") for name in modules if not name.startswith("_"))


def find_model(name: str) -> Model:
    if name not in model_names():
        raise unknown_name("model", name, model_names())
    model: Model = importlib.import_module(f"{models.__name__}.{name.replace('-', '_')}").MODEL
    return model
