"""Readiness, a line of status and the watchdog, by systemd's notification protocol. See sd_notify(3)."""

import os
import socket
import sys
from collections.abc import Sequence
from contextlib import suppress

from streamsep._warnings import GRAVE, code_of

COMPILING_S = 900  # a first start on a small computer
MAX_LINE = 500  # characters; systemd drops a datagram of over 4 kB whole


class Manager:
    """Does nothing unless systemd started this process. It never waits and never raises, and any thread may call."""

    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        self._address = "\0" + address[1:] if address.startswith("@") else address

    def report(self, warnings: Sequence[str]) -> None:
        """Say that the endpoint answers, and how the room is. Call it about once a second.

        The watchdog goes hungry only for what a restart can cure. A restart would not unmute an array or bring back a
        sender, and it would cost everyone their ids.
        """
        grave = [warning for warning in warnings if code_of(warning) in GRAVE]
        line = "".join(each if each.isprintable() else " " for each in f"unwell: {grave[0]}") if grave else "well"
        is_stuck = "analysis_stuck" in map(code_of, grave)
        self._notify("READY=1", f"STATUS={line[:MAX_LINE]}", *["WATCHDOG=1"] * (not is_stuck))

    def expect_compiling(self) -> None:
        """Put off the time limit of the start, or of the watchdog, until the next report."""
        self._notify("STATUS=loading", f"EXTEND_TIMEOUT_USEC={COMPILING_S * 1_000_000}")

    def _notify(self, *lines: str) -> None:
        if sys.platform == "linux" and self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sender:
                sender.sendto("\n".join(lines).encode(errors="replace"), socket.MSG_DONTWAIT, self._address)
