"""Choosing the rate and the number of channels at which to open a device."""

from dataclasses import dataclass

from streamsep._errors import StreamsepError
from streamsep._input.arrays import Array
from streamsep._input.portaudio import InputDevice, load_sounddevice
from streamsep._input.sound_server import Wiring, ask_for_unmixed_channels, find_wiring
from streamsep._settings import MAX_MICS, MIN_MICS

USUAL_RATES = (16_000, 48_000, 44_100, 32_000, 96_000)  # 16 kHz first: it is the engine's own, so it costs least
ELASTIC_CHANNELS = 32  # sound servers and ALSA's plugins claim this many or more, whatever is behind them


@dataclass(frozen=True)
class StreamShape:
    """``n_spare`` more channels are opened than the device has, where a sound server might otherwise mix them."""

    rate: int
    n_channels: int
    n_spare: int = 0

    @property
    def n_opened(self) -> int:
        return self.n_channels + self.n_spare


def negotiate(
    device: InputDevice,
    array: Array | None = None,
    channels: tuple[int, ...] | None = None,
    rate: int | None = None,
    loopback: tuple[int, ...] = (),
) -> StreamShape:
    """A shape that the device supports. Samples are always float32, to which PortAudio converts any format.

    Hardware is opened with all its channels, as many cards insist. A sound server gives as many as are asked for,
    so the ones that carry sound are found by listening.
    """
    check_channel_count(device, device.n_channels)
    n_channels = device.n_channels
    is_elastic = n_channels >= ELASTIC_CHANNELS
    if is_elastic:
        ask_for_unmixed_channels()
        n_channels = min(n_channels, MAX_MICS)
    # Away from ALSA any rate but the default is resampled by the system, which adds delay, or is refused.
    usual = (*USUAL_RATES, device.default_rate) if device.host_api == "ALSA" else (device.default_rate, *USUAL_RATES)
    rates = (rate,) if rate else (array.rate, *usual) if array and array.rate else usual
    rate = _first_supported(device, n_channels, rates)
    if not is_elastic:
        return StreamShape(rate, n_channels)

    wiring = find_wiring(device, rate, n_channels)
    n_channels = _count_channels(wiring, array, channels)
    if not n_channels:
        raise StreamsepError(
            f"{device.name!r} gives only silence, so its microphones cannot be counted; "
            "unmute it, or name them with --channels"
        )
    n_channels = min(max(n_channels, max(loopback, default=0) + 1), device.n_channels)  # a loopback is often silent
    check_channel_count(device, n_channels)
    if n_channels > wiring.widths[-1]:
        raise StreamsepError(
            f"{device.name!r} can give only {wiring.widths[-1]} channels of this input, not {n_channels}; "
            "check --channels, --loopback and --array, or open the array as --device pipewire or by its hw: name"
        )
    return StreamShape(rate, n_channels, max(wiring.widths[0] - n_channels, 0))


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


def _count_channels(wiring: Wiring, array: Array | None, channels: tuple[int, ...] | None) -> int:
    """Those that were heard, and the silent ones that the user or the preset knows of."""
    n_channels = max(wiring.n_heard, max(channels) + 1 if channels else 0)
    if array is None or wiring.filled & set(array.channels):  # the server made them up, so the preset does not fit
        return n_channels
    n_mics = len(array.channels)
    is_microphones_alone = wiring.n_heard == n_mics == max(array.channels) + 1
    has_whole_layout = not (channels or is_microphones_alone) or (array.fixed_layout and n_channels > n_mics)
    return max(n_channels, array.n_channels) if has_whole_layout else n_channels
