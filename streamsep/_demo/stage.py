"""Plays a scene into ``streamsep serve --stdin``, in another process, at the pace of a microphone."""

import itertools
import json
import os
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, Self

from streamsep._demo.scene import RATE, Scene
from streamsep._errors import StreamsepError

ROOM = "demo"
BLOCK_SAMPLES = 64  # the service's own 4 ms, so that the delay it shows is a microphone's
EXIT_LIMIT_S = 3.0  # a service ends at once with its input, unless it is still compiling


class Stage:
    """The service runs while this is entered. It reads a pipe, so it also ends if this process is killed."""

    def __init__(self, scene: Scene) -> None:
        self.endpoint = f"tcp://127.0.0.1:{_free_port()}"
        self._scene = scene
        self._stopping = threading.Event()
        self._player: threading.Thread | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)))
            array, self._log = folder / "array.json", folder / "service.log"
            array.write_text(json.dumps({"mics_m": self._scene.mics_m.tolist()}), encoding="utf-8")
            command = [sys.executable, "-P", "-m", "streamsep", "serve", "--bind", self.endpoint, "--room", ROOM]
            command += ["--stdin", f"f32le:{RATE}:{len(self._scene.mics_m)}", "--array", str(array)]
            # The user's settings are meant for their own array.
            environment = {name: value for name, value in os.environ.items() if not name.startswith("STREAMSEP_")}
            with self._log.open("wb") as log:
                self._service = subprocess.Popen(command, bufsize=0, stdin=subprocess.PIPE, stderr=log, env=environment)
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        with self._resources:
            self._stopping.set()
            if self._player:
                with suppress(subprocess.TimeoutExpired):
                    self._service.wait(EXIT_LIMIT_S)
            self._service.kill()
            self._service.wait()

    def play(self, *, loop: bool) -> None:
        """Start the sound, unless it has started. Without ``loop`` the service ends when the scene does."""
        if self._player is None:
            self._player = threading.Thread(target=self._feed, args=(self._service.stdin, loop), daemon=True)
            self._player.start()

    def check(self) -> None:
        """Raise if the service has gone."""
        if self._service.poll() is not None:
            last_words = self._log.read_text(errors="replace").strip().rpartition("\n")[2]
            raise StreamsepError(f"the service stopped with status {self._service.returncode}: {last_words}")

    def _feed(self, pipe: IO[bytes], loop: bool) -> None:
        audio = self._scene.mixture.astype("<f4")
        starts = range(0, len(audio), BLOCK_SAMPLES)
        due_s = time.perf_counter()
        with suppress(OSError), pipe:  # check() tells why a service stopped reading
            for start in itertools.cycle(starts) if loop else starts:
                if self._stopping.is_set():
                    return
                block = audio[start : start + BLOCK_SAMPLES]
                due_s += len(block) / RATE
                time.sleep(max(due_s - time.perf_counter(), 0))
                pipe.write(block.tobytes())


def _free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return int(probe.getsockname()[1])
