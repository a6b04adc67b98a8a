"""Live audio on an output device."""

import threading
import time
from collections import deque
from typing import TYPE_CHECKING, Any

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._input.portaudio import abandon_portaudio, load_sounddevice
from streamsep._listen.outputs import choose_output
from streamsep._types import Floats

if TYPE_CHECKING:
    from streamsep._signal.resampler import Resampler

CUSHION_S = 0.06  # rides out a busy machine or a wireless hop
MAX_EXCESS_S = 0.25  # drift between the two sound cards, or a backlog, never adds more delay than this
STALLED_AFTER_S = 5.0  # Bluetooth outputs take seconds to wake
LONGEST_TAIL_S = 3.0  # played out at the end: the longest look-ahead comes all at once then
CLOSE_LIMIT_S = 2.0  # closing a frozen device never returns
RESAMPLER_REACH_S = 0.002  # keeps speech flat to 7 kHz, and is small beside the cushion


class Cushion:
    """Evens out arrivals for a reader on another clock. Run dry, it refills before it plays; overfull, it skips.

    One thread may ``put`` while another calls ``take``.
    """

    def __init__(self, rate: int) -> None:
        self._rate = rate
        self._blocks: deque[Floats] = deque()
        self._n_held = 0
        self._n_wanted = round(CUSHION_S * rate)
        self._is_playing = False
        self._lock = threading.Lock()

    def put(self, audio: Floats) -> None:
        with self._lock:
            self._blocks.append(audio)
            self._n_held += len(audio)
            if self._n_held > self._n_wanted + 2 * len(audio) + MAX_EXCESS_S * self._rate:
                while self._n_held - len(self._blocks[0]) >= self._n_wanted + len(audio):
                    self._n_held -= len(self._blocks.popleft())
            # Counted without the newest block, or one long block would pass for a cushion. What is longer than any
            # block is the look-ahead, flushed at a gap, and nothing follows until it has been played.
            n_newest = min(len(audio), round(MAX_EXCESS_S * self._rate))
            self._is_playing = self._is_playing or self._n_held - n_newest >= self._n_wanted

    def take(self, out: Floats) -> None:
        """Fill (n_samples,), with silence where there is nothing to play."""
        n_filled = 0
        with self._lock:
            while self._is_playing and self._blocks and n_filled < len(out):
                block = self._blocks.popleft()
                n_used = min(len(block), len(out) - n_filled)
                out[n_filled : n_filled + n_used] = block[:n_used]
                if n_used < len(block):
                    self._blocks.appendleft(block[n_used:])
                n_filled += n_used
            self._n_held -= n_filled
            self._is_playing = n_filled == len(out)
        out[n_filled:] = 0

    def release(self) -> float:
        """Play what is held without waiting for more. Gives its length in seconds."""
        with self._lock:
            self._is_playing = True
            return self._n_held / self._rate


class Player:
    """Opens the device when the first audio comes: at the stream's rate, or else at its own.

    Args:
        query: The device's number, or part of its name. ``None`` is the default output.

    Raises:
        StreamsepError: There is no such device, it cannot be opened, or it has stopped.
    """

    def __init__(self, query: str | None = None) -> None:
        self._sounddevice = load_sounddevice()
        self._device = choose_output(self._sounddevice, query)
        self._resampler: Resampler | None = None
        self._stream: Any = None
        self._rate = 0
        self._cushion = Cushion(1)
        self._asked_at_s = 0.0
        self._unplayed_s = 0.0  # what has been written since the device fell silent

    def write(self, _sample: int, audio: Floats, rate: int) -> None:
        if rate != self._rate:
            self._open(rate)
        played = self._resampler.process(audio[None])[0] if self._resampler else audio
        self._cushion.put(np.clip(played, -1, 1))
        if time.monotonic() - self._asked_at_s < STALLED_AFTER_S:
            self._unplayed_s = 0.0
            return
        # Audio must go on arriving too, or a pause of this process would be blamed on the device.
        self._unplayed_s += len(audio) / rate
        if self._unplayed_s > STALLED_AFTER_S:
            raise StreamsepError(f"{self._device.name!r} has stopped playing; check that it is still connected")

    def close(self) -> None:
        if self._stream is None:
            return
        stream, self._stream = self._stream, None
        time.sleep(min(self._cushion.release(), LONGEST_TAIL_S))
        closing = threading.Thread(target=_finish, args=(stream,), name="streamsep-closing", daemon=True)
        closing.start()
        closing.join(CLOSE_LIMIT_S)
        if closing.is_alive():
            abandon_portaudio()

    def _open(self, rate: int) -> None:
        self._rate, self._resampler = rate, None
        try:
            try:
                self._start(rate)
            except self._sounddevice.PortAudioError:  # JACK, WASAPI and bare sound cards take one rate only
                self._start(self._device.default_rate)
                self._resampler = _resampler(rate, self._device.default_rate)
        except self._sounddevice.PortAudioError as error:
            raise StreamsepError(
                f"cannot play on {self._device.name!r} ({error}); "
                "close other programs that use it, choose another with --output-device, or use --stdout"
            ) from None

    def _start(self, rate: int) -> None:
        self.close()
        self._cushion, self._asked_at_s = Cushion(rate), time.monotonic()
        self._stream = self._sounddevice.OutputStream(
            device=self._device.index,
            samplerate=rate,
            channels=min(2, self._device.n_channels),  # not every system sends mono to both ears
            dtype="float32",
            latency=CUSHION_S / 2,
            callback=self._on_block,
        )
        self._stream.start()

    def _on_block(self, out: Floats, *_: object) -> None:
        """On PortAudio's thread."""
        self._asked_at_s = time.monotonic()
        self._cushion.take(out[:, 0])
        out[:, 1:] = out[:, :1]


def _resampler(from_rate: int, to_rate: int) -> "Resampler":
    from streamsep._signal.resampler import Resampler  # loads numba, which takes a second

    return Resampler(from_rate, to_rate, 1, RESAMPLER_REACH_S)


def _finish(stream: Any) -> None:
    stream.stop()  # unlike closing, it lets the device play what it holds
    stream.close()
