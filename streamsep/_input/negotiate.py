"""Choosing the rate and the number of channels at which to open a device."""

import queue
import threading
import time
from dataclasses import dataclass

import numpy as np

from streamsep._errors import StreamsepError
from streamsep._input.arrays import Array
from streamsep._input.portaudio import InputDevice, abandon_portaudio, load_sounddevice, prepare_thread
from streamsep._settings import MAX_MICS, MIN_MICS

USUAL_RATES = (16_000, 48_000, 44_100, 32_000, 96_000)  # 16 kHz first: it is the engine's own, so it costs least
ELASTIC_CHANNELS = 32  # sound servers and ALSA's plugins claim this many or more, whatever is behind them
LISTEN_S = 0.2  # of sound; a working microphone's own noise is never all zeros for this long
PATIENCE_S = 2.0  # for the first sound
HANG_S = 5.0  # a probe that takes this much longer than it listens has met a frozen sound server


@dataclass(frozen=True)
class StreamShape:
    rate: int
    n_channels: int


def negotiate(
    device: InputDevice, array: Array | None = None, channels: tuple[int, ...] | None = None, rate: int | None = None
) -> StreamShape:
    """A shape that the device supports. Samples are always float32, to which PortAudio converts any format.

    Hardware is opened with all its channels, as many cards insist. A sound server gives as many as are asked for,
    so the ones that carry sound are found by listening.
    """
    check_channel_count(device, device.n_channels)
    n_channels = device.n_channels
    is_elastic = n_channels >= ELASTIC_CHANNELS
    if is_elastic:
        n_channels = min(n_channels, MAX_MICS)
    # Away from ALSA any rate but the default is resampled by the system, which adds delay, or is refused.
    usual = (*USUAL_RATES, device.default_rate) if device.host_api == "ALSA" else (device.default_rate, *USUAL_RATES)
    rates = (rate,) if rate else (array.rate, *usual) if array and array.rate else usual
    rate = _first_supported(device, n_channels, rates)
    if not is_elastic:
        return StreamShape(rate, n_channels)

    n_heard = _count_channels(device, rate, n_channels)
    n_known = max(channels) + 1 if channels else 0
    if array and not (channels or n_heard == len(array.mics_m) == max(array.channels) + 1):
        n_known = array.n_channels
    if not (n_heard or n_known):
        raise StreamsepError(
            f"{device.name!r} gives only silence, so its microphones cannot be counted; "
            "unmute it, or name them with --channels"
        )
    if array and array.fixed_layout and max(n_heard, n_known) > len(array.mics_m):
        n_known = max(n_known, array.n_channels)  # a silent playback channel still belongs to the preset's layout
    n_channels = min(max(n_heard, n_known), device.n_channels)
    check_channel_count(device, n_channels)
    return StreamShape(rate, n_channels)


def check_channel_count(device: InputDevice, n_channels: int) -> None:
    if n_channels < MIN_MICS:
        busy = "" if n_channels else ", and that no other program holds it"
        raise StreamsepError(
            f"{device.name!r} gives {n_channels} input channel{'s' * (n_channels != 1)}, and separation needs "
            f"{MIN_MICS} or more; check that the array has the firmware that gives its raw microphones{busy}"
        )


def _first_supported(device: InputDevice, n_channels: int, rates: tuple[int, ...]) -> int:
    sounddevice = load_sounddevice()
    complaint = ""
    for rate in rates:
        try:
            sounddevice.check_input_settings(device.index, n_channels, "float32", samplerate=rate)
        except sounddevice.PortAudioError as error:
            complaint = str(error)
        else:
            return rate
    raise StreamsepError(
        f"{device.name!r} refuses {' or '.join(map(str, dict.fromkeys(rates)))} Hz ({complaint}); "
        f"close other programs that use it, or try another --rate (its default is {device.default_rate})"
    )


def _count_channels(device: InputDevice, rate: int, n_offered: int) -> int:
    heard = _listen(device, rate, n_offered)
    # PulseAudio routes by position, so the last of 3 or 7 channels turns up further along unless just those are opened.
    if heard and len(heard) <= heard[-1] and len(_listen(device, rate, len(heard))) == len(heard):
        return len(heard)
    return heard[-1] + 1 if heard else 0


def _listen(device: InputDevice, rate: int, n_channels: int) -> list[int]:
    """The channels that are neither silent nor a copy of an earlier one, which is how servers fill spare channels."""
    sounddevice = load_sounddevice()
    outcome: queue.SimpleQueue[list[int] | Exception] = queue.SimpleQueue()

    def record() -> None:
        prepare_thread()
        try:
            with sounddevice.InputStream(rate, 0, device.index, n_channels, "float32", "high") as stream:
                deadline_s = time.monotonic() + PATIENCE_S
                while not (audio := stream.read(round(LISTEN_S * rate))[0]).any() and time.monotonic() < deadline_s:
                    pass
            firsts = {audio[:, channel].tobytes(): channel for channel in reversed(range(n_channels))}
            outcome.put(sorted(channel for channel in firsts.values() if np.any(audio[:, channel])))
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
