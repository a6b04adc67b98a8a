"""Drives the real ``serve`` command from outside: a process, a paced feed and a plain pyzmq subscriber."""

import json
import os
import re
import subprocess
import sys
import threading
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, BinaryIO, Self

import numpy as np
import psutil
import zmq

STREAMSEP = [sys.executable, "-m", "streamsep"]
SERVE = [*STREAMSEP, "serve"]
BLOCK_S = 0.004
START_LIMIT_S = 300  # a first compilation on a slow machine
SILENCE_LIMIT_S = 30  # the status comes every second


class Server:
    """A process that takes ``--bind``, and names its endpoint on standard error once it is serving."""

    def __init__(self, command: Sequence[str], env: Mapping[str, str] | None = None, core: int | None = None) -> None:
        self.started_s = time.perf_counter()
        self.process = psutil.Popen(
            [*command, "--bind", "tcp://127.0.0.1:*"],
            stdin=subprocess.PIPE,
            stderr=subprocess.PIPE,
            bufsize=0,
            env={**os.environ, **(env or {})},
        )
        if core is not None:
            self.process.cpu_affinity([core])  # before it has threads, which inherit this
        self.endpoint = ""
        self.log: list[tuple[float, str]] = []  # (seconds since the start, line)
        self._is_up = threading.Event()
        self._reader = threading.Thread(target=self._read_log, daemon=True)
        self._reader.start()

    def __enter__(self) -> Self:
        self._is_up.wait(START_LIMIT_S)
        if not self.endpoint:
            self.__exit__()
            raise RuntimeError(f"the server did not start:\n{self.text}")
        return self

    def __exit__(self, _kind: object = None, error: BaseException | None = None, _trace: object = None) -> None:
        status = self.process.poll()
        with suppress(psutil.NoSuchProcess):
            self.process.kill()
        self.process.wait()
        self._reader.join()
        if error and status is not None:
            error.add_note(f"The server had ended with status {status}. Its last words:\n{self.text[-2000:]}")
        self.process.stdin.close()
        self.process.stderr.close()

    @property
    def text(self) -> str:
        return "".join(line for _, line in self.log)

    def cpu_s(self) -> float:
        """Of all its threads."""
        times = self.process.cpu_times()
        return times.user + times.system

    def memory_mb(self) -> float:
        return self.process.memory_info().rss / 1e6

    def _read_log(self) -> None:
        for raw in self.process.stderr:
            line = raw.decode(errors="replace")
            self.log.append((time.perf_counter() - self.started_s, line))
            if found := re.search(r"serving .*(tcp://\S+)", line):
                self.endpoint = found[1]
                self._is_up.set()
        self._is_up.set()


def write_all(pipe: BinaryIO, audio: np.ndarray) -> None:
    data = memoryview(np.ascontiguousarray(audio, "<f4")).cast("B")
    while data:
        data = data[pipe.write(data) :]


class Feed:
    """Writes audio, looped, as a microphone would: each block at the moment that its last sample is spoken."""

    def __init__(self, pipe: BinaryIO, audio: np.ndarray, rate: int, duration_s: float = np.inf) -> None:
        self._pipe, self._audio, self._rate, self._duration_s = pipe, audio, rate, duration_s
        self._is_stopped = False
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._started_s = 0.0

    def __enter__(self) -> Self:
        self._started_s = time.perf_counter()
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._is_stopped = True
        self._thread.join(5)

    def spoken_s(self, sample: int | np.ndarray) -> float | np.ndarray:
        return self._started_s + sample / self._rate

    def _run(self) -> None:
        sample, n_block = 0, round(BLOCK_S * self._rate)
        with suppress(BrokenPipeError):
            while not self._is_stopped:
                if sample >= self._duration_s * self._rate:
                    self._pipe.close()
                    return
                block = self._audio[sample % len(self._audio) :][:n_block]
                sample += len(block)
                time.sleep(max(self.spoken_s(sample) - time.perf_counter(), 0))
                write_all(self._pipe, block)


@dataclass(slots=True)
class Received:
    kind: str  # audio, event or status
    stream: str  # a speaker's id or "rest", for audio
    header: dict[str, Any]
    audio: np.ndarray
    at_s: float

    @property
    def end(self) -> int:
        return self.header["sample"] + len(self.audio)


class Tap:
    """Subscribes to everything. On entering it waits for the first status, after which nothing is missed."""

    def __init__(self, endpoint: str) -> None:
        self.status: dict[str, Any] = {}
        self.events: list[dict[str, Any]] = []
        self._socket = zmq.Context.instance().socket(zmq.SUB)
        self._socket.rcvhwm, self._socket.linger, self._socket.rcvtimeo = 0, 0, 1000 * SILENCE_LIMIT_S
        self._socket.subscribe(b"")
        self._socket.connect(endpoint)

    def __enter__(self) -> Self:
        next(message for message in self if message.kind == "status")
        return self

    def __exit__(self, *_: object) -> None:
        self._socket.close()

    def __iter__(self) -> Iterator[Received]:
        """Up to and including the ``end`` event."""
        receive = self._socket.recv
        while not (self.events and self.events[-1]["type"] == "end"):
            topic, header, payload = receive(), receive(), receive()
            at_s = time.perf_counter()
            kind, _, stream = topic.decode().split("/")[:3]
            message = Received(kind, stream, json.loads(header), np.frombuffer(payload, "<f4"), at_s)
            if kind == "status":
                self.status = message.header
            elif kind == "event":
                self.events.append(message.header)
            yield message


def assemble(messages: Iterable[Received], n_samples: int) -> dict[str, np.ndarray]:
    """Each stream on the input's timeline, with zeros where nothing came."""
    streams: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(n_samples, np.float32))
    for message in messages:
        if message.kind == "audio" and message.header["sample"] < n_samples:
            start = message.header["sample"]
            streams[message.stream][start : message.end] = message.audio[: n_samples - start]
    return dict(streams)


class Holes:
    """Counts the samples that are missing between the messages of each stream.

    Attributes:
        n_dropped: How many messages were sent, by their ``seq``, but not received.
    """

    def __init__(self) -> None:
        self.n_samples = self.n_dropped = 0
        self._next: dict[str, tuple[int, int]] = {}  # sample and seq

    def note(self, message: Received) -> None:
        if message.kind == "audio":
            start, seq = message.header["sample"], message.header["seq"]
            due_start, due_seq = self._next.get(message.stream, (start, seq))
            self.n_samples += abs(start - due_start)
            self.n_dropped += seq - due_seq
            self._next[message.stream] = message.end, seq + 1


def count_holes(messages: Iterable[Received]) -> int:
    holes = Holes()
    for message in messages:
        holes.note(message)
    return holes.n_samples


def stdin_flags(audio: np.ndarray, rate: int) -> list[str]:
    return ["--stdin", f"f32le:{rate}:{audio.shape[1]}"]
