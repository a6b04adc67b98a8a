"""A real socket plays the sender, so that it can say things that no sender would."""

import dataclasses
import json
from contextlib import ExitStack

import numpy as np
import pytest
import zmq

from streamsep import StreamsepError
from streamsep._input.remote import RemoteSource
from streamsep._warnings import code_of
from streamsep._wire.format import MAX_FRAME_BYTES
from streamsep._wire.link import Target
from streamsep._wire.raw import Capture
from streamsep._wire.receiver import Receiver
from tests.wire.rooms import ANY_PORT, plain_socket, wait_until

CAPTURE = Capture("array", 16_000, 6, (1, 2), (5,), "a pair", ((0.0, 0.0, 0.0), (0.1, 0.0, 0.0)))
AUDIO = np.arange(30, dtype="<f4").reshape(10, 3)


def status(run="a", **changes):
    fields = {"v": 1, "run": run, "speakers": [], "capture": dataclasses.asdict(CAPTURE) | changes}
    return [b"status/default/", json.dumps(fields).encode(), b""]


def block(payload=None, **changes):
    fields = {"v": 1, "run": "a", "format": "f32le", "sample": 0, "n_samples": 10, "steady_ns": 0} | changes
    return [b"raw/default/", json.dumps(fields).encode(), AUDIO.tobytes() if payload is None else payload]


class Pair:
    def __init__(self, stack):
        self.socket = stack.enter_context(plain_socket(ANY_PORT, kind=zmq.XPUB, xpub_verbose=1))
        self.receiver = stack.enter_context(Receiver(Target.load(self.socket.last_endpoint.decode())))
        self.await_subscription()

    def await_subscription(self):
        wait_until(lambda: self.receiver.receive() or (self.socket.poll(0) and self.socket.recv() == b"\x01"))

    def say(self, *messages):
        """Gives the first block that gets through."""
        for frames in messages:
            self.socket.send_multipart(frames)
        return wait_until(self.receiver.receive)


@pytest.fixture
def pair(monkeypatch):
    monkeypatch.setattr("streamsep._wire.receiver.REDIAL_S", 600)  # this sender gives no status every second
    with ExitStack() as stack:
        yield Pair(stack)


BAD = [
    [b"raw/default/"],
    [*block(), b"more"],
    [b"other", *block()[1:]],
    [b"raw/default/", b"\xff{", b""],
    [b"raw/default/", b"[" * 60_000, b""],
    block(AUDIO.tobytes()[:-4]),
    block(AUDIO.tobytes()[4 * 3 :]),
    block(b"", n_samples=0),
    block(bytes(12 * 16_000), n_samples=16_000),
    block(padding="x" * 100_000),
    block(v=2),
    block(format="s16le"),
    block(sample=-1),
    block(steady_ns=1e300),
    status(rate=48_000),
    status(run="b"),
    status(rate=0),
    status(mics=[1, 1]),
    status(mics=[[], 2]),
    status(mics=[1, 9]),
    status(mics_m=[[0, 0, 0]]),
    status(mics_m=7),
    status(loopback=None),
]


def test_each_bad_message_is_dropped_and_counted_and_the_next_block_is_whole(pair):
    pair.say(status(), block())
    for count, frames in enumerate(BAD, 1):
        raw, audio = pair.say(frames, block(sample=count))
        assert (raw.sample, pair.receiver.n_bad, pair.receiver.capture) == (count, count, CAPTURE), frames
        np.testing.assert_array_equal(audio, AUDIO)
    assert list(map(code_of, RemoteSource(pair.receiver, CAPTURE, (1, 2)).warnings)) == ["bad_messages"]


def test_a_frame_so_large_that_libzmq_hangs_up_is_counted_too_and_the_link_comes_back(pair):
    pair.say(status(), block())
    pair.socket.send_multipart(block(bytes(MAX_FRAME_BYTES + 1)))
    pair.await_subscription()
    assert (pair.say(block(sample=10))[0].sample, pair.receiver.n_bad) == (10, 1)


def test_a_sender_that_merely_goes_away_is_not_counted(pair):
    pair.say(status(), block())
    pair.socket.close()
    wait_until(lambda: pair.receiver.receive() or not pair.receiver.is_in_touch)
    for _ in range(3):
        pair.receiver.receive()
    assert pair.receiver.n_bad == 0


def test_the_source_gives_the_wanted_channels_in_their_order(pair):
    for frames in (status(), block()):
        pair.socket.send_multipart(frames)
    np.testing.assert_array_equal(RemoteSource(pair.receiver, CAPTURE, (2, 1)).read().audio, AUDIO[:, [1, 0]])


def test_a_service_is_not_taken_for_a_sender(pair):
    with pytest.raises(StreamsepError, match="not a sender"):
        pair.say([b"status/default/", b'{"v":1,"run":"a","speakers":[]}', b""])


def test_audio_that_piled_up_during_a_slow_start_is_discarded(pair, monkeypatch):
    monkeypatch.setattr("streamsep._input.remote.MAX_BACKLOG_S", -1)
    pair.say(status(), block())
    source = RemoteSource(pair.receiver, CAPTURE, CAPTURE.columns)
    pair.socket.send_multipart(block(sample=10))
    wait_until(lambda: pair.receiver._socket.poll(0))
    source.open(64)
    pair.socket.send_multipart(block((-AUDIO).tobytes(), sample=10**6))
    np.testing.assert_array_equal(source.read().audio, -AUDIO)
