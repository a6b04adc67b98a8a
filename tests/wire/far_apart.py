"""Two hosts in network namespaces of their own, and nothing but a lossless link with some delay between them."""

import ctypes
import os
import select
import shutil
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
        yield [["ip", "netns", "exec", name, sys.executable] for name in names]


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
    on_the_way = deque()
    while True:
        wait_s = max(on_the_way[0][0] - time.monotonic(), 0) if on_the_way else None
        for end in select.select(ends, [], [], wait_s)[0]:
            on_the_way.append((time.monotonic() + delay_s, ends[1 - ends.index(end)], os.read(end, 2048)))
        while on_the_way and on_the_way[0][0] <= time.monotonic():
            os.write(*on_the_way.popleft()[1:])


if __name__ == "__main__":
    ends = [_plug_in(*host) for host in zip(sys.argv[2:], ADDRESSES, strict=True)]
    print("up", flush=True)
    _carry(ends, float(sys.argv[1]) / 2)
