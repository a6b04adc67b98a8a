"""A real input through PortAudio, kept open through unplugging and stalls."""

import contextlib
import queue
import threading
import time
from typing import Any

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._input.alsa import open_with_long_buffer
from streamsep._input.negotiate import StreamShape
from streamsep._input.portaudio import (
    InputDevice,
    abandon_portaudio,
    find_again,
    list_devices,
    load_sounddevice,
    prepare_thread,
    refresh_devices,
)
from streamsep._input.ring import BlockRing
from streamsep._input.source import MAX_BACKLOG_S, Block, columns_of
from streamsep._input.timeline import DeviceTimeline

WATCH_S = 0.25
DEAD_AFTER_WATCHES = 6  # counted, not timed, so that a stall of this process is not blamed on the device
RETRY_S = 0.5  # each try makes PortAudio scan every card
OPEN_LIMIT_S = 10.0  # Bluetooth and sleeping USB devices take seconds
CLOSE_LIMIT_S = 1.0  # a healthy stream closes within a block or two


class Capture:
    """One opening of a device, with its own ring: a stream that was given up cannot write into its successor's."""

    def __init__(self, device: InputDevice, shape: StreamShape, block_samples: int, wake: threading.Lock) -> None:
        n_blocks = int(MAX_BACKLOG_S * shape.rate / block_samples) + 1
        self.ring = BlockRing(n_blocks, 4 * block_samples * shape.n_opened)
        self.block_shape = block_samples, shape.n_opened
        self.has_finished = False
        self._wake = wake

        def open_stream(latency: float | str) -> Any:
            return load_sounddevice().RawInputStream(
                device=device.index,
                samplerate=shape.rate,
                channels=shape.n_opened,
                dtype="float32",
                blocksize=block_samples,
                latency=latency,
                callback=self._on_block,
                finished_callback=self._on_finished,
            )

        if device.host_api == "ALSA":
            self._stream = open_with_long_buffer(open_stream, block_samples / shape.rate)
        else:
            self._stream = open_stream("low")  # the default delivers in bursts
        try:
            self._stream.start()
        except BaseException:
            self._stream.close()
            raise

    def close(self) -> threading.Thread:
        """Close on a thread of its own, which never ends if the driver is frozen. It keeps the callbacks alive."""
        closing = threading.Thread(target=self._close, name="closing", daemon=True)
        closing.start()
        closing.join(CLOSE_LIMIT_S)
        return closing

    def _close(self) -> None:
        prepare_thread()
        self._stream.close()

    def _on_block(self, data: bytes, _n_samples: int, _times: Any, status: Any) -> None:
        """On PortAudio's thread, which owns ``data``. An exception here would silently end the stream."""
        self.ring.put(data, time.perf_counter(), status.input_overflow)
        _signal(self._wake)

    def _on_finished(self) -> None:
        self.has_finished = True


class DeviceSource:
    """A ``Source`` that never ends. A lost device is sought by name until it is back, and the time away is a gap.

    A keeper thread opens, watches and reopens it, so that no driver can hold up the reader or whoever closes.
    """

    n_bad_messages = 0

    def __init__(
        self, device: InputDevice, shape: StreamShape, channels: tuple[int, ...], warnings: tuple[str, ...] = ()
    ) -> None:
        self.warnings = warnings
        self.name = device.name
        self.rate = shape.rate
        self.channels = channels
        self._device = device
        self._shape = shape
        self._columns = columns_of(channels, shape.n_opened)
        self._timeline = DeviceTimeline(shape.rate)
        self._wake = threading.Lock()  # a flag that is raised by releasing it; far cheaper than an Event
        self._closed = threading.Event()
        self._keeper: threading.Thread | None = None
        self._capture: Capture | None = None  # the keeper's newest
        self._reading: Capture | None = None  # the one that gave the last block
        self._closings: list[threading.Thread] = []

    def open(self, block_samples: int) -> None:
        opened: queue.SimpleQueue[Exception | None] = queue.SimpleQueue()
        self._keeper = threading.Thread(target=self._keep, args=(block_samples, opened), name="keeper", daemon=True)
        self._keeper.start()
        try:
            problem = opened.get(timeout=OPEN_LIMIT_S)
        except queue.Empty:
            problem = TimeoutError("it does not answer")
        if problem:
            self.close()
            raise StreamsepError(
                f"cannot open {self.name!r} ({problem}); close other programs that use it, or replug it"
            )

    def read(self) -> Block | None:
        while not self._closed.is_set():
            capture = self._capture
            while capture and (slot := capture.ring.take()):
                frames = np.ndarray(capture.block_shape, np.float32, slot.data)
                loss = "the device's buffer overflowed" if slot.overflowed else ""
                if capture is not self._reading:
                    self._reading, loss = capture, "the device was away"
                audio = frames if self._columns is None else frames.take(self._columns, 1)
                self._timeline.add(audio, slot.arrived_s, slot.n_overwritten * len(frames), loss)
            if block := self._timeline.take(time.perf_counter()):
                return block
            self._wake.acquire()
        return None

    def why_silent(self) -> str | None:
        return f"{self.name!r} gives no audio; trying to open it again"

    def close(self) -> None:
        self._closed.set()
        _signal(self._wake)
        if self._keeper:
            self._keeper.join(1.5 * CLOSE_LIMIT_S)
            if self._keeper.is_alive() or self._is_closing():
                abandon_portaudio()

    def _keep(self, block_samples: int, opened: "queue.SimpleQueue[Exception | None]") -> None:
        prepare_thread()
        try:
            others = {each.name for each in list_devices()} - {self.name}
            capture: Capture | None = Capture(self._device, self._shape, block_samples, self._wake)
        except Exception as error:
            opened.put(error)
            return
        opened.put(None)
        while capture:
            self._capture = capture
            self._watch(capture)
            self._closings.append(capture.close())
            capture = self._reopen(block_samples, others)

    def _watch(self, capture: Capture) -> None:
        """Return when it is dead. A lost device raises nothing, and a frozen one even stays ``active``."""
        n_seen, n_quiet = 0, 0
        while n_quiet < DEAD_AFTER_WATCHES and not capture.has_finished and not self._closed.wait(WATCH_S):
            n_quiet = 0 if capture.ring.n_put > n_seen else n_quiet + 1
            n_seen = capture.ring.n_put

    def _reopen(self, block_samples: int, others: set[str]) -> Capture | None:
        while not self._closed.wait(RETRY_S):
            with contextlib.suppress(Exception):  # a card that is still waking up can fail in any way
                # A restart would free what a hung close still uses. The old list may do: the array keeps its port.
                if not self._is_closing():
                    refresh_devices()
                if device := find_again(self._device, list_devices(), others):
                    return Capture(device, self._shape, block_samples, self._wake)
        return None

    def _is_closing(self) -> bool:
        self._closings = [thread for thread in self._closings if thread.is_alive()]
        return bool(self._closings)


def _signal(wake: threading.Lock) -> None:
    try:  # noqa: SIM105 - contextlib.suppress would be most of the callback's cost
        wake.release()
    except RuntimeError:
        pass  # already raised
