"""What Ctrl-C and a service manager's request to stop do, for as long as a block runs."""

import signal
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from typing import Any

# SIGINT is named too, because a shell's background jobs start with it ignored. SIGBREAK is Windows' own.
_NAMES = ("SIGINT", "SIGTERM", "SIGBREAK")


def stopping_cleanly() -> AbstractContextManager[None]:
    """Each raises ``KeyboardInterrupt``."""
    return _handled_by(signal.default_int_handler)


def stopping_at_once() -> AbstractContextManager[None]:
    """Each ends the process. Python's handlers wait for a C call to return, and one into a frozen driver never does."""
    return _handled_by(signal.SIG_DFL)


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    with ExitStack() as stack:
        for name in _NAMES:
            if number := getattr(signal, name, None):
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield
