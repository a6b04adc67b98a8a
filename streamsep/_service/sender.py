"""Capture without separation, for a machine too small for it. Imports neither numba nor SciPy."""

import dataclasses
import threading
import time
from contextlib import ExitStack
from typing import Self

from streamsep._input.source import Source
from streamsep._service.systemd import Manager
from streamsep._service.vitals import Vitals
from streamsep._warnings import health_fields
from streamsep._wire.outlet import Binding
from streamsep._wire.raw import Capture, RawPublisher

TICK_S = 0.1  # how long a new receiver waits for the status, without which it cannot read the audio
STATUS_TICKS = 10
LOST_AFTER_TICKS = 12  # as for the service: counted, so that a stall of the whole process is not blamed on the source
READER_LIMIT_S = 0.3  # longer than the longest block; only a silent pipe outlasts it


class Sender:
    """Publishes a source's blocks from a thread of its own while it is entered. The caller's thread does the rest.

        with Sender(source, capture, binding, room, block_ms, manager) as sender:
            while sender.tick():
                print(sender.warnings())

    Raises:
        StreamsepError: The endpoint cannot be bound, or, on entering, the source cannot be opened.
    """

    def __init__(
        self, source: Source, capture: Capture, binding: Binding, room: str, block_ms: int, manager: Manager
    ) -> None:
        self._source = source
        self._capture = capture
        self._manager = manager
        self._block_samples = -(-source.rate * block_ms // 1000)
        self._vitals = Vitals(source, len(capture.mics))
        self._sample = self._n_lost_samples = self._n_gaps = 0
        self._ticked_sample = self._n_ticks = self._n_silent_ticks = 0
        self._lock = threading.Lock()  # for the publisher
        self._ending = threading.Event()
        self._failure: BaseException | None = None
        self._audio = threading.Thread(target=self._run_audio, name="audio", daemon=True)
        self._resources = ExitStack()
        self._publisher = self._resources.enter_context(
            RawPublisher(binding, room, source.rate, status=self._status, block_ms=block_ms)
        )
        self.endpoint = self._publisher.endpoint

    def __enter__(self) -> Self:
        with self._resources:
            self._resources.callback(self._source.close)
            self._source.open(self._block_samples)
            self._resources.callback(self._stop_publishing)
            self._audio.start()
            self._resources = self._resources.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()
        self._audio.join(READER_LIMIT_S)  # its source's file may be closed as soon as we return

    def tick(self) -> bool:
        """Wait a moment, and see to the status. Gives whether the source goes on, and raises what made it fail."""
        if self._ending.wait(TICK_S):
            if self._failure:
                raise self._failure
            return False
        with self._lock:
            self._n_silent_ticks = 0 if self._sample > self._ticked_sample else self._n_silent_ticks + 1
            self._ticked_sample = self._sample
            if self._n_silent_ticks >= LOST_AFTER_TICKS:
                self._vitals.why_lost = self._source.why_silent()
            if self._n_ticks % STATUS_TICKS:
                self._publisher.poll()
            else:
                self._publisher.publish_status()
                self._manager.report(self.warnings())
            self._n_ticks += 1
        return True

    def warnings(self) -> list[str]:
        return [*self._vitals.warnings(), *self._source.warnings]

    def _stop_publishing(self) -> None:
        with self._lock:
            self._ending.set()

    def _status(self) -> dict[str, object]:
        return {
            "sample": self._sample,
            "rate": self._source.rate,
            "speakers": [],
            "capture": dataclasses.asdict(self._capture),
            "lost_samples": self._n_lost_samples,
            "gaps": self._n_gaps,
            "input_lost": self._vitals.why_lost is not None,
            **health_fields(self.warnings()),
        }

    def _run_audio(self) -> None:
        read, publish, note = self._source.read, self._publisher.publish_raw, self._vitals.note_block
        try:
            while block := read():
                with self._lock:
                    if self._ending.is_set():
                        return
                    n_lost = block.sample - self._sample
                    publish(block.sample, block.audio, block.captured_s, block.cause if n_lost else "")
                    note(block)
                    self._sample = block.sample + len(block.audio)
                    if n_lost:
                        self._n_lost_samples += n_lost
                        self._n_gaps += 1
                if block.spare_s:  # nothing downstream can make a fast pipe wait, and the queue would overflow
                    time.sleep(block.spare_s)
        except BaseException as error:
            self._failure = error
        finally:
            self._ending.set()
