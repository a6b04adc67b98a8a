"""The least that any Python service must do: microphone 0 to ZeroMQ, with serve's block, look-ahead and framing.

It takes serve's flags, and is run by the latency and CPU benchmarks as their floor.
"""

import argparse
import json
import queue
import sys
import time
from collections.abc import Iterator

import numpy as np
import zmq

BLOCK_S = LOOKAHEAD_S = 0.004
N_DEVICE_CHANNELS = 8


def from_stdin(n_block: int, n_channels: int) -> Iterator[bytes]:
    while data := sys.stdin.buffer.read(4 * n_block * n_channels):
        yield data


def from_device(name: str, rate: int, n_block: int) -> Iterator[bytes]:
    import sounddevice

    blocks: queue.SimpleQueue[bytes] = queue.SimpleQueue()
    with sounddevice.RawInputStream(
        rate, n_block, name, N_DEVICE_CHANNELS, "float32", "low", callback=lambda data, *_: blocks.put(bytes(data))
    ):
        while True:
            yield blocks.get()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag in ("--stdin", "--device", "--rate", "--bind"):
        parser.add_argument(flag)
    flags = parser.parse_args()
    rate, n_channels = map(int, flags.stdin.split(":")[1:] if flags.stdin else (flags.rate, N_DEVICE_CHANNELS))
    n_block = round(BLOCK_S * rate)
    blocks = from_stdin(n_block, n_channels) if flags.stdin else from_device(flags.device, rate, n_block)
    if flags.device:
        next(blocks)

    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.bind(flags.bind)
        print("serving on", socket.last_endpoint.decode(), file=sys.stderr, flush=True)
        socket.recv()
        socket.send_multipart([b"status/default/", b"{}", b""])
        held = np.zeros(round(LOOKAHEAD_S * rate), np.float32)
        sample = -len(held)
        for seq, data in enumerate(blocks):
            joined = np.concatenate([held, np.frombuffer(data, "<f4")[::n_channels]])
            audio, held = joined[: -len(held)], joined[-len(held) :]
            if sample >= 0:
                header = {"seq": seq, "sample": sample, "rate": rate, "captured_ns": time.time_ns()}
                socket.send_multipart([b"audio/default/rest/", json.dumps(header).encode(), audio.tobytes()])
            sample += len(audio)
        socket.send_multipart([b"event/default/", json.dumps({"type": "end", "sample": sample}).encode(), b""])


if __name__ == "__main__":
    main()
