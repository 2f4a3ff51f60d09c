"""Released names, attributes and arguments. A record gives a signature, or null for a value."""

import ast
import dataclasses
import inspect
from inspect import Parameter

import pytest

import symqueue as sq

POSITIONAL = (Parameter.POSITIONAL_ONLY, Parameter.POSITIONAL_OR_KEYWORD)
VARIADIC = (Parameter.VAR_POSITIONAL, Parameter.VAR_KEYWORD)


def queue():
    return sq.Lindley("exp(1)", 2)


# Objects that calls return, whose classes have no public name or do not show all their attributes.
RETURNED = {
    "description": lambda: sq.describe("lindley"),
    "parameter": lambda: sq.describe("lindley").parameters[0],
    "quantity": lambda: sq.describe("lindley").quantities[0],
    "distribution": lambda: sq.law("exp(1)"),
    "model": queue,
    "file model": lambda: sq.load("mmc.toml"),
    "symbolic": lambda: queue().symbolic,
    "derived": lambda: queue().derive("load"),
    "step": lambda: queue().steps("load")[0],
}


def parsed(text):
    given = ast.parse(f"def f{text}: pass").body[0].args
    kinds = [
        (Parameter.POSITIONAL_ONLY, given.posonlyargs),
        (Parameter.POSITIONAL_OR_KEYWORD, given.args),
        (Parameter.VAR_POSITIONAL, filter(None, [given.vararg])),
        (Parameter.KEYWORD_ONLY, given.kwonlyargs),
        (Parameter.VAR_KEYWORD, filter(None, [given.kwarg])),
    ]
    pairs = [
        *zip(reversed(given.posonlyargs + given.args), reversed(given.defaults), strict=False),
        *zip(given.kwonlyargs, given.kw_defaults, strict=True),
    ]
    defaults = {x: ast.literal_eval(value) for x, value in pairs if value}
    return [
        Parameter(x.arg, kind, default=defaults.get(x, Parameter.empty))
        for kind, listed in kinds
        for x in listed
    ]


def breaks(released, function):
    """The arguments for which a call that suited the `released` signature would now differ."""
    now = list(inspect.signature(function).parameters.values())
    by_position = dict(enumerate(x for x in now if x.kind in POSITIONAL))
    by_name = {x.name: x for x in now if x.kind not in (Parameter.POSITIONAL_ONLY, *VARIADIC)}
    faults, required = [], {x.name for x in now if x.default is x.empty and x.kind not in VARIADIC}
    for position, old in enumerate(parsed(released)):
        if old.kind in VARIADIC:
            faults += [old.name] * all(x.kind != old.kind for x in now)
            continue
        new = by_position.get(position) if old.kind in POSITIONAL else by_name.get(old.name)
        is_named_alike = old.kind is old.POSITIONAL_ONLY or new is by_name.get(old.name)
        if new and is_named_alike and old.default in (old.empty, new.default):
            required.discard(new.name)
        else:
            faults.append(old.name)
    return faults + sorted(required - set(faults))


def check_members(owner, members):
    fields = [x.name for x in dataclasses.fields(owner)] if dataclasses.is_dataclass(owner) else []
    for name, signature in members.items():
        assert name in fields or hasattr(owner, name), name
        if signature:
            assert breaks(signature, getattr(owner, name)) == [], name


def test_names(subject, released):
    assert subject in sq.__all__
    found = getattr(sq, subject)
    if "call" in released:
        assert breaks(released["call"], found) == []
    assert set(released.get("bases", ())) <= {x.__name__ for x in getattr(found, "__mro__", ())}
    check_members(found, released.get("members", {}))


def test_returned(subject, released):
    check_members(RETURNED[subject](), released)


def test_modules(subject, released, import_file):
    source, *words = subject.split()
    path = sq.load(source, **dict(word.split("=") for word in words)).generate("kernels")
    assert path.name == released["file"]
    module = import_file(path)
    check_members(module, released["members"])
    name, values, result = released["call"]
    assert getattr(module, name)(**values) == pytest.approx(result, rel=1e-10)


@pytest.mark.parametrize(
    ("function", "faults"),
    [
        (lambda a, /, b, c=1, *, d=2: 0, []),
        (lambda renamed, b=0, c=1, new=0, d=2, **more: 0, []),
        (lambda a, renamed, c=1, *, d=2: 0, ["b", "renamed"]),
        (lambda a, b, c=1: 0, ["d"]),
        (lambda a, b, new=0, c=1, *, d=2: 0, ["c"]),
        (lambda a, b, *, c=1, d=2: 0, ["c"]),
        (lambda a, b, /, c=1, *, d=2: 0, ["b"]),
        (lambda a, b, c=5, *, d: 0, ["c", "d"]),
        (lambda a, b, c=1, *, d=2, new: 0, ["new"]),
    ],
)
def test_only_a_change_that_breaks_a_call_is_a_fault(function, faults):
    assert breaks("(a, /, b, c=1, *, d=2)", function) == faults
