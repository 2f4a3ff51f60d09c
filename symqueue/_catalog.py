"""The registry's descriptions, read from their generated copies so that SymPy stays unloaded."""

import json
from functools import cache
from pathlib import Path

from symqueue import generated
from symqueue.derivations.core.description import Description
from symqueue.derivations.core.errors import unknown_name

_FOLDER = Path(generated.__path__[0])


def model_names() -> list[str]:
    """The names of the built-in models."""
    return sorted(path.stem.replace("_", "-") for path in _FOLDER.glob("*.json"))


@cache
def built_in_description(name: str) -> Description:
    if name not in model_names():
        raise unknown_name("model", name, model_names())
    text = (_FOLDER / f"{name.replace('-', '_')}.json").read_text(encoding="utf-8")
    return Description.from_json(json.loads(text)["model"])
