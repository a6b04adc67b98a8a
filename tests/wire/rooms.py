"""Real publishers and commands, driven step by step."""

import os
import signal
import socket
import subprocess
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np
import zmq

from streamsep import Event, Separated
from streamsep._wire.outlet import Binding
from streamsep._wire.publisher import Publisher
from tests.support import STREAMSEP

RATE, BLOCK = 16_000, 64
PATIENCE_S = 60
ANY_PORT = "tcp://127.0.0.1:*"


def signal_of(speaker, start, n_samples):
    """Differs from stream to stream and from sample to sample, so a misplaced block shows."""
    return (0.1 * np.sin(np.arange(start, start + n_samples) * (0.05 + 0.11 * (speaker or 0)))).astype(np.float32)


class Room:
    """A publisher whose speakers say ``signal_of``."""

    def __init__(self, name="lab", endpoint=ANY_PORT, speakers=(1, 2), rate=RATE, **security):
        self.speakers, self.sample, self.n_statuses = speakers, 0, 0
        self.publisher = Publisher(Binding(endpoint, **security), name, rate, status=self._status)
        self.endpoint = self.publisher.endpoint

    def _status(self):
        self.n_statuses += 1
        return {"speakers": [{"id": speaker} for speaker in self.speakers]}

    def say(self, n_samples=BLOCK, *, age_s=0.0, active=(1,), events=()):
        speakers = {speaker: signal_of(speaker, self.sample, n_samples) for speaker in self.speakers}
        rest = signal_of(None, self.sample, n_samples)
        stretch = Separated(self.sample, speakers, rest, frozenset(active), tuple(events))
        self.publisher.publish(stretch, time.time_ns() - int(1e9 * (age_s + n_samples / RATE)))
        self.sample += n_samples

    def end(self):
        self.publisher.publish_event(Event("end", self.sample))

    def await_subscriber(self):
        """Until one more asks for the status, which subscribers here do last."""
        before = self.n_statuses
        wait_until(lambda: self.publisher.poll() or self.n_statuses > before)

    def greet(self, subscriber):
        """The messages up to this room's status. A subscriber redials only while it is being read."""
        messages = []

        def is_greeted():
            self.publisher.poll()
            if message := subscriber.receive(0.01):
                messages.append(message)
            return message and message.kind == "status" and message.header["run"] == self.publisher.run

        wait_until(is_greeted)
        return messages

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.publisher.close()


def wait_until(condition):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.002)
    return result


def read_until(subscriber, is_last):
    messages = []
    deadline = time.monotonic() + PATIENCE_S
    while not (messages and is_last(messages[-1])):
        messages.append(subscriber.receive(deadline - time.monotonic()))
        assert messages[-1] and time.monotonic() < deadline, "waited in vain"
    return messages


def read_to_end(subscriber):
    return read_until(subscriber, lambda message: message.type == "end")


def free_endpoint():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return f"tcp://127.0.0.1:{probe.getsockname()[1]}"


@contextmanager
def plain_socket(endpoint, *prefixes, kind=zmq.SUB, **options):
    with zmq.Context() as context, context.socket(kind) as plain:
        plain.linger, plain.rcvtimeo = 0, 1000 * PATIENCE_S
        for name, value in options.items():
            setattr(plain, name, value)
        for prefix in prefixes:
            plain.subscribe(prefix)
        (plain.bind if kind == zmq.XPUB else plain.connect)(endpoint)
        yield plain


@contextmanager
def running(*arguments, program=STREAMSEP, **options):
    """A process that is killed at the end. ``process.log()`` gives its standard error so far."""
    with (
        tempfile.TemporaryDirectory() as folder,
        Path(folder, "log").open("ab") as log,
        subprocess.Popen([*program, *map(str, arguments)], stderr=log, **options) as process,
    ):
        process.log = lambda: Path(log.name).read_text(errors="replace")
        try:
            yield process
        finally:
            if options.get("start_new_session"):  # a pipeline, which ends with its shell
                with suppress(ProcessLookupError):
                    os.killpg(process.pid, signal.SIGKILL)
            process.kill()


def refusal(*arguments, **options):
    """The one line that a mistake gets."""
    command = [*STREAMSEP, *map(str, arguments)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S, **options)
    assert (result.returncode, len(result.stderr.splitlines())) == (2, 1), result.stderr
    return result.stderr
