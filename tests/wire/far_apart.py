"""Two hosts in network namespaces of their own, and nothing but a lossless link with some delay between them."""

import ctypes
import os
import select
import shutil
import signal
import struct
import subprocess
import sys
import time
import uuid
from collections import deque
from contextlib import ExitStack, contextmanager
from pathlib import Path

ADDRESSES = ("10.0.0.1", "10.0.0.2")
_TUNSETIFF, _PLAIN_TUN = 0x400454CA, 0x1001


def is_possible():
    return sys.platform == "linux" and os.geteuid() == 0 and shutil.which("ip") and Path("/dev/net/tun").exists()


class Hosts(list):
    """``cut`` makes the link lose every packet without a word, as Wi-Fi does, until ``mend``."""

    def __init__(self, commands, link):
        super().__init__(commands)
        self.cut = lambda: link.send_signal(signal.SIGUSR1)
        self.mend = lambda: link.send_signal(signal.SIGUSR2)


@contextmanager
def far_apart(round_trip_s):
    """Gives, for each of ``ADDRESSES``, the command that runs Python on that host."""
    names = [f"streamsep-{uuid.uuid4().hex[:8]}" for _ in ADDRESSES]
    with ExitStack() as stack:
        for name in names:
            subprocess.run(["ip", "netns", "add", name], check=True)
            stack.callback(subprocess.run, ["ip", "netns", "delete", name])
        command = [sys.executable, "-P", __file__, str(round_trip_s), *names]
        link = stack.enter_context(subprocess.Popen(command, stdout=subprocess.PIPE))
        stack.callback(link.kill)
        assert link.stdout.readline(), "the link did not come up"
        yield Hosts([["ip", "netns", "exec", name, sys.executable] for name in names], link)


def _plug_in(namespace, address):
    import fcntl

    with Path("/run/netns", namespace).open() as handle:
        assert ctypes.CDLL(None).setns(handle.fileno(), 0) == 0
    end = os.open("/dev/net/tun", os.O_RDWR)
    fcntl.ioctl(end, _TUNSETIFF, struct.pack("16sH22x", b"far", _PLAIN_TUN))
    for command in (f"address add {address}/24 dev far", "link set far up txqueuelen 30000", "link set lo up"):
        subprocess.run(["ip", *command.split()], check=True)
    return end


def _carry(ends, delay_s):
    """Not every kernel has netem."""
    on_the_way, cuts = deque(), set()
    signal.signal(signal.SIGUSR1, lambda *_: cuts.add(True))
    signal.signal(signal.SIGUSR2, lambda *_: cuts.clear())
    print("up", flush=True)
    while True:
        wait_s = max(on_the_way[0][0] - time.monotonic(), 0) if on_the_way else None
        for end in select.select(ends, [], [], wait_s)[0]:
            packet = os.read(end, 2048)
            if not cuts:
                on_the_way.append((time.monotonic() + delay_s, ends[1 - ends.index(end)], packet))
        while on_the_way and on_the_way[0][0] <= time.monotonic():
            os.write(*on_the_way.popleft()[1:])


if __name__ == "__main__":
    ends = [_plug_in(*host) for host in zip(sys.argv[2:], ADDRESSES, strict=True)]
    _carry(ends, float(sys.argv[1]) / 2)
