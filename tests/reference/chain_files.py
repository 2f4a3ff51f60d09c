"""Writes model files for tests."""

import json
from pathlib import Path

EXAMPLES = Path(__file__).parents[2] / "examples"
QUEUE = [("n < 3", "lam", {"n": "n + 1"}), ("n > 0", "mu", {"n": "n - 1"})]
OPEN_QUEUE = [("true", "lam", {"n": "n + 1"}), QUEUE[1]]


def write_model(folder, state, moves, measures=(), parameters=("lam", "mu"), **keys):
    """`state` is the range of n or a table; a move is a condition, a rate and what it sets."""
    rate = "probability" if keys.get("time") == "discrete" else "rate"
    table = {
        "parameters": list(parameters),
        "state": {"n": state} if isinstance(state, str) else state,
        "transition": [{"when": x, rate: y, "set": z} for x, y, z in moves],
        "measures": dict(measures),
        **keys,
    }
    path = folder / "model.toml"
    lines = (f"{key} = {_toml(value)}\n" for key, value in table.items())
    path.write_text("".join(lines), encoding="utf-8")
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{_toml(x)} = {_toml(y)}" for x, y in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(_toml, value)) + "]"
    return json.dumps(value, ensure_ascii=False)
