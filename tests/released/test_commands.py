"""Released commands, flags and JSON."""

import json
import re
import shlex


def shape(value, path="$"):
    """Each place in a JSON value, alone and with its type. The items of a list share a place."""
    if isinstance(value, dict):
        return {x for key, item in value.items() for x in shape(item, f"{path}.{key}")}
    if isinstance(value, list):
        return {x for item in value for x in shape(item, f"{path}[]")}
    return {path, f"{path}: {type(value).__name__}"}


def test_flags(subject, released, command):
    """--help ends the command early, but only once the other flags have been accepted."""
    status, usage = command(subject, *released["flags"], "--help")
    assert status == 0
    assert set(released["choices"]) <= set(re.findall(r"\w+", usage))
    assert command(subject, "--no-such-flag", "--help")[0] == 2


def test_json(subject, released, command):
    status, printed = command(*shlex.split(subject), "--format", "json")
    assert status == released["status"]
    assert set(released["shape"]) - shape(json.loads(printed)) == set()


def test_csv(subject, released, command):
    status, printed = command(*shlex.split(subject))
    assert (status, printed.splitlines()[0]) == (0, released)


def test_the_version_is_shown(command):
    status, printed = command("--version")
    assert status == 0
    assert re.match(r"\d+\.\d+", printed)
