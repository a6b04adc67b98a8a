"""What ``send`` costs, as a ratio to the pass-through, with one subscriber each.

    python -m bench.send [--seconds 30] [--rates 16000 48000] [--sources stdin microphone] [--block-ms 4]

The two run at the same time, on the same eight channels, so that whatever else the machine does weighs on both alike.
The pass-through publishes one channel, and ``send`` all eight. CPU time is that of all threads.
"""

import argparse
import sys
import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress

import numpy as np
import zmq

from bench.latency import PASS_THROUGH
from bench.tools import microphone
from bench.tools.harness import STREAMSEP, Feed, Server, stdin_flags
from bench.tools.report import report

WARM_UP_S = 2.0


class Counter:
    """A subscriber that counts the bytes of audio that reach it."""

    def __init__(self, endpoint: str, stack: ExitStack) -> None:
        self.n_bytes = 0
        context = zmq.Context()
        stack.callback(context.term)
        threading.Thread(target=self._read, args=(context.socket(zmq.SUB), endpoint), daemon=True).start()

    def _read(self, socket: zmq.Socket, endpoint: str) -> None:
        with suppress(zmq.ContextTerminated), socket:
            socket.linger = 0
            socket.subscribe(b"")
            socket.connect(endpoint)
            while True:
                self.n_bytes += len(socket.recv_multipart()[2])


def start(command: Sequence[str], source: str, audio: np.ndarray, rate: int, stack: ExitStack) -> Server:
    if source == "stdin":
        server = stack.enter_context(Server([*command, *stdin_flags(audio, rate)]))
        stack.enter_context(Feed(server.process.stdin, audio, rate))
        return server
    pipe, env = stack.enter_context(microphone.virtual_microphone(rate))
    stack.enter_context(Feed(pipe, audio, rate))
    return stack.enter_context(Server([*command, "--device", microphone.NAME, "--rate", str(rate)], env))


def measure(source: str, rate: int, block_ms: int | None, duration_s: float) -> dict[str, object]:
    audio = 0.01 * np.random.default_rng(0).standard_normal((rate, microphone.N_CHANNELS), np.float32)
    send = [*STREAMSEP, "send", *(["--block-ms", str(block_ms)] if block_ms else [])]
    with ExitStack() as stack:
        servers = [start(command, source, audio, rate, stack) for command in (send, PASS_THROUGH)]
        counters = [Counter(server.endpoint, stack) for server in servers]

        def totals() -> np.ndarray:
            return np.array([[each.cpu_s() for each in servers], [each.n_bytes / 4 / rate for each in counters]])

        time.sleep(WARM_UP_S)
        before = totals()
        time.sleep(duration_s)
        (send_s, floor_s), (sent_s, passed_s) = (totals() - before) / duration_s
        memory_mb = [round(server.memory_mb()) for server in servers]
    return {
        "source": source,
        "rate": rate,
        "block ms": block_ms or "default",
        "send, CPU s per s": send_s,
        "pass-through": floor_s,
        "ratio": send_s / floor_s,
        "channels that arrived": f"{sent_s:.2f} and {passed_s:.2f}",
        "memory MB": f"{memory_mb[0]} and {memory_mb[1]}",
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--seconds", type=float, default=30, help="measured in each run")
    parser.add_argument("--rates", type=int, nargs="+", default=[16_000, 48_000])
    parser.add_argument("--sources", nargs="+", choices=["stdin", "microphone"], default=["stdin", "microphone"])
    parser.add_argument("--block-ms", type=int, nargs="+", default=[None], help="of send; the pass-through's is 4")
    flags = parser.parse_args()
    if "microphone" in flags.sources and not microphone.is_available():
        sys.exit("the virtual microphone needs PulseAudio; install it, or give --sources stdin")
    rows = [
        measure(source, rate, block_ms, flags.seconds)
        for source in flags.sources
        for rate in flags.rates
        for block_ms in flags.block_ms
    ]
    report("send", {"The cost of send": rows})


if __name__ == "__main__":
    main()
