"""The command line's entry. It imports next to nothing before it is ready for Ctrl-C."""

import sys
from collections.abc import Sequence

from symqueue.readers.signals import INTERRUPTED, exit_on_interrupt


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command, by default the process's own, and return its exit status."""
    try:
        if arguments is None:
            exit_on_interrupt()
        from symqueue._cli.app import run

        return run(list(sys.argv[1:] if arguments is None else arguments) or ["--help"])
    except KeyboardInterrupt:
        return INTERRUPTED
