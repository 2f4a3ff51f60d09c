"""How a signal ends the process: at once, unless there is something to clean up first."""

import os
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

SIGNALLED = 128  # a shell adds this to a signal's number
INTERRUPTED = SIGNALLED + signal.SIGINT
_ENDING = [x for x in signal.Signals if x.name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK")]


class _Stopped(SystemExit):
    """Unwinds the stack after a signal."""


def exit_on_interrupt() -> None:
    """Let Ctrl-C end this process quietly.

    A KeyboardInterrupt would not do: an import may swallow it, or turn it into another error.
    """
    if signal.getsignal(signal.SIGINT) is signal.default_int_handler:
        with suppress(ValueError):  # only the main thread may set a handler
            signal.signal(signal.SIGINT, _exit)


def _exit(*_: object) -> None:
    os._exit(INTERRUPTED)


@contextmanager
def cleanup_before_exit() -> Iterator[None]:
    """A signal that would end the process first unwinds this block, and then ends it.

    Signals that the program ignores, as under nohup, or handles itself are left alone.
    """
    fatal = {
        x: action for x in _ENDING if (action := signal.getsignal(x)) in (signal.SIG_DFL, _exit)
    }
    received: list[int] = []
    owner = os.getpid()

    def finish() -> None:
        with suppress(ValueError):
            for number, action in fatal.items():
                signal.signal(number, action)
        if received:
            signal.raise_signal(received[0])

    def stop(number: int, _: object) -> None:
        received.append(number)
        if os.getpid() != owner:  # a forked child has nothing of its own to clean up
            finish()
        if not _is_unwinding():  # a hang-up often comes twice
            raise _Stopped(SIGNALLED + number)

    try:
        with suppress(ValueError):
            for number in fatal:
                signal.signal(number, stop)
        yield
    finally:
        finish()


def _is_unwinding() -> bool:
    error = sys.exception()
    while error is not None and not isinstance(error, _Stopped):
        error = error.__context__
    return error is not None
