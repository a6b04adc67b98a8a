"""What Ctrl-C and a service manager's request to stop do, for as long as a block runs."""

import _thread
import signal
import threading
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from types import FrameType
from typing import Any

# SIGINT is named too, because a shell's background jobs start with it ignored. SIGBREAK is Windows' own.
_NAMES = ("SIGINT", "SIGTERM", "SIGBREAK")
_RETRY_S = 0.003


def stopping_cleanly() -> AbstractContextManager[None]:
    """Each raises ``KeyboardInterrupt``."""
    return _handled_by(_interrupt)


@contextmanager
def until_stopped() -> Iterator[None]:
    """Each ends the block without an error, even while it waits on a pipe."""
    with suppress(KeyboardInterrupt), stopping_cleanly():
        yield


def stopping_at_once() -> AbstractContextManager[None]:
    """Each ends the process. Python's handlers wait for a C call to return, and one into a frozen driver never does."""
    return _handled_by(signal.SIG_DFL)


def _interrupt(number: int, frame: FrameType | None) -> None:
    """But not while LLVM loads a kernel: an exception in one of its callbacks is lost, or crashes the process."""
    callers = traceback.walk_stack(frame) if frame else ()
    if all(each.f_globals.get("__package__") != "llvmlite.binding" for each, _ in callers):
        raise KeyboardInterrupt
    threading.Timer(_RETRY_S, _thread.interrupt_main, [number]).start()


@contextmanager
def _handled_by(handler: Any) -> Iterator[None]:
    with ExitStack() as stack:
        for name in _NAMES:
            if number := getattr(signal, name, None):
                stack.callback(signal.signal, number, signal.signal(number, handler))
        yield
