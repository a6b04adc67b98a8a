"""The programs that run on the two hosts of ``far_apart``: ``python -m tests.wire.far_ends NAME ARGUMENT...``."""

import json
import sys
import time

from streamsep import Subscriber
from tests.wire.rooms import Room, plain_socket, read_to_end

RATE, N_BLOCK = 48_000, 192
SPEAKERS = range(1, 9)


def talk(endpoint, n_subscribers, duration_s):
    """In real time, once all have subscribed. Then it repeats its end, which a full queue drops."""
    with Room(endpoint=endpoint, speakers=SPEAKERS, rate=RATE, insecure=True) as room:
        for _ in range(int(n_subscribers)):
            room.await_subscriber()
            print("subscribed", file=sys.stderr, flush=True)
        started_s = time.monotonic()
        while room.sample < float(duration_s) * RATE:
            time.sleep(max(started_s + room.sample / RATE - time.monotonic(), 0))
            room.say(N_BLOCK)
        print("finished", file=sys.stderr, flush=True)
        while True:
            room.end()
            time.sleep(0.1)


def hear(endpoint):
    """Prints the seconds of audio that came, of all streams together."""
    with Subscriber(endpoint, max_delay_s=None) as subscriber:
        print(sum(len(message.audio) for message in read_to_end(subscriber) if message.kind == "audio") / RATE)


def stall(endpoint, prefix):
    """Reads nothing until its input ends, with the settings that the manual gives. Prints how long it was owed."""
    with plain_socket(endpoint, prefix.encode(), b"event/", b"status/", rcvhwm=100, rcvbuf=16_384) as stalled:
        sys.stdin.read()
        samples = set()
        while not (frames := stalled.recv_multipart())[0].startswith(b"event/"):
            samples |= {json.loads(frames[1])["sample"]} if frames[2] else set()
        print(len(samples) * N_BLOCK / RATE)


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
