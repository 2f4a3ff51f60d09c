"""The errors that bad input raises. The command line prints them as one line, with status 2."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the fix."""

    __module__ = "symqueue"


class OverloadError(InputError):
    """A stationary quantity was asked of a system that has no steady state."""

    __module__ = "symqueue"


class LimitError(InputError):
    """Input past one of the stated limits on size or work."""

    __module__ = "symqueue"


def unknown_name(what: str, name: str, known: Iterable[str], place: str = "") -> InputError:
    """The error for a name that is not among `known`, with the likeliest spelling."""
    choices = list(known)
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = get_close_matches(name.lower(), by_lower_case, n=1)
    if close:
        fix = f"did you mean {by_lower_case[close[0]]!r}?"
    elif choices:
        fix = "choose from " + ", ".join(choices)
    else:
        fix = "none is declared"
    return InputError(f"{place + ': ' if place else ''}unknown {what} {name!r}; {fix}")


def shortened(text: str, length: int = 60) -> str:
    """Users' text, quoted on one line for a message."""
    return repr(text if len(text) <= length else text[: length - 3] + "...")
