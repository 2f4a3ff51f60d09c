"""Asking a model for a quantity."""

from collections.abc import Callable
from functools import partial
from typing import Any

from symqueue.derivations.core.description import Description, Quantity
from symqueue.derivations.core.errors import InputError

# A quantity with its checked arguments.
Request = tuple[Quantity, tuple[Any, ...]]


def quantity_method(
    description: Description, compute: Callable[..., Any], name: str
) -> Callable[..., Any]:
    """The method for a quantity that no class spells out, as for the measures of a model file."""
    try:
        quantity = description.quantity(name)
    except InputError as error:
        raise AttributeError(str(error)) from None
    return partial(_call_by_name, compute, quantity)


def _call_by_name(
    compute: Callable[..., Any], quantity: Quantity, *given: Any, **named: Any
) -> Any:
    rest = [named.pop(x.name) for x in quantity.arguments[len(given) :] if x.name in named]
    if named or len(given) + len(rest) > len(quantity.arguments):
        raise InputError(
            f"{quantity.name} does not take these arguments; write {quantity.signature}"
        )
    return compute(quantity.name, *given, *rest)
