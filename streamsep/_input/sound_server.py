"""Finding a device's own channels behind PulseAudio or PipeWire, which give as many as are asked for.

Both route by loudspeaker position. The first eight channels have one, and any others are auxiliary. Asked for more
than the device has, PulseAudio fills the spare ones with copies and averages; asked for fewer, it mixes them down.
"""

import itertools
import os
import queue
import threading
import time
from typing import NamedTuple

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._input.portaudio import InputDevice, abandon_portaudio, load_sounddevice, prepare_thread
from streamsep._types import Floats

N_POSITIONS = 8  # those of 7.1 sound; a stream this wide is never a mix-down
LISTEN_S = 0.2  # of sound; a working microphone's own noise is never all zeros for this long
PATIENCE_S = 2.0  # for the first sound
HANG_S = 5.0  # a probe that takes this much longer than it listens has met a frozen sound server
_FLOAT_ROUNDING = 1e-5  # of the peak: above float32's error in an average, far below any two microphones' difference
_STEP_16_BIT = 2.0**-15  # PulseAudio mixes a 16-bit device in integers, and rounds each term
_UNMIXED = "stream.dont-remix=true"


class Wiring(NamedTuple):
    """What listening showed.

    Attributes:
        n_heard: The channels up to the last that has a sound of its own. The device may have silent ones beyond.
        filled: The channels beyond those that hold copies or averages, and so are not the device's.
        widths: How many channels can be opened with each in its place.
    """

    n_heard: int
    filled: frozenset[int]
    widths: range


def ask_for_unmixed_channels() -> None:
    """Or else PipeWire takes an array whose channels have no positions for stereo, and drops all but two."""
    os.environ.setdefault("PIPEWIRE_PROPS", f"{{ {_UNMIXED} }}")  # read by its ALSA plugin
    if "stream.dont-remix" not in (given := os.environ.get("PULSE_PROP", "")):  # passed on by its PulseAudio server
        os.environ["PULSE_PROP"] = f"{given} {_UNMIXED}".strip()


def find_wiring(device: InputDevice, rate: int, n_offered: int) -> Wiring:
    """Listen for a moment, to ``n_offered`` channels at most."""
    widths = range(N_POSITIONS, device.n_channels + 1)
    audio = _record(device, rate, n_offered)
    # PipeWire's PulseAudio server connects an array without positions only to a stream without auxiliary channels.
    if not audio.any() and (audio := _record(device, rate, N_POSITIONS)).any():
        widths = range(N_POSITIONS, N_POSITIONS + 1)
    own = own_channels(audio)
    # The last of 3 or 7 channels is auxiliary to PulseAudio, and so comes ninth unless just that many are opened.
    if own and own[-1] == N_POSITIONS:
        n_odd = next((n for n in (3, 7) if not set(own) & set(range(n - 1, N_POSITIONS))), 0)
        if n_odd and n_odd - 1 in own_channels(_record(device, rate, n_odd)):
            return Wiring(n_odd, frozenset(range(n_odd, n_offered)), range(n_odd, n_odd + 1))
    n_heard = own[-1] + 1 if own else 0
    return Wiring(n_heard, frozenset(each for each in range(n_heard, audio.shape[1]) if audio[:, each].any()), widths)


def own_channels(audio: Floats) -> list[int]:
    """The columns of (n_samples, n_channels) that are not silent, nor a copy or an average of earlier ones."""
    channels = audio.T.astype(np.float64)
    step = 0.0 if np.any(channels % _STEP_16_BIT) else _STEP_16_BIT
    return [
        index
        for index, samples in enumerate(channels)
        if samples.any()
        and not any(np.array_equal(samples, earlier) for earlier in channels[:index])
        and not (index < N_POSITIONS and _is_average(samples, channels[:index], step))
    ]


def _is_average(samples: Floats, earlier: Floats, step: float) -> bool:
    """Of two or four: PulseAudio averages one side's channels for that side, and both sides' for the centre."""
    slack = _FLOAT_ROUNDING * np.abs(samples).max()
    groups = (group for size in (2, 4) for group in itertools.combinations(earlier[:4], size))
    return any(np.ptp(samples - np.mean(group, axis=0)) <= slack + (len(group) - 0.5) * step for group in groups)


def _record(device: InputDevice, rate: int, n_channels: int) -> Floats:
    """The first (n_samples, n_channels) that has any sound, or silence if none comes."""
    sounddevice = load_sounddevice()
    outcome: queue.SimpleQueue[Floats | Exception] = queue.SimpleQueue()

    def record() -> None:
        prepare_thread()
        try:
            with sounddevice.InputStream(rate, 0, device.index, n_channels, "float32", "high") as stream:
                deadline_s = time.monotonic() + PATIENCE_S
                while not stream.read(round(LISTEN_S * rate))[0].any() and time.monotonic() < deadline_s:
                    pass
                audio = stream.read(round(LISTEN_S * rate))[0]  # the first sound may be a few samples, or some channels
            outcome.put(audio)
        except sounddevice.PortAudioError as error:
            outcome.put(error)

    threading.Thread(target=record, name="probe", daemon=True).start()
    try:
        result = outcome.get(timeout=PATIENCE_S + HANG_S)
    except queue.Empty:
        abandon_portaudio()
        raise StreamsepError(f"{device.name!r} does not answer; restart the sound server, or replug it") from None
    if isinstance(result, Exception):
        raise StreamsepError(f"cannot open {device.name!r} ({result}); close other programs that use it")
    return result
