"""Loading PortAudio, listing its inputs and finding one by name."""

import atexit
import ctypes
import re
import sys
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Any

from streamsep._errors import StreamsepError


@dataclass(frozen=True)
class InputDevice:
    """One entry of PortAudio's list. Its ``index`` holds only until the list is refreshed."""

    index: int
    name: str
    host_api: str
    n_channels: int
    default_rate: int
    latency_s: float = 0.0

    @property
    def label(self) -> str:
        return f"{self.name}, {self.host_api}"


def load_sounddevice() -> Any:
    """Importing it starts PortAudio, so it waits until a device is needed."""
    try:
        return import_module("sounddevice")
    except OSError:
        cure = "apt install libportaudio2 (Debian, Ubuntu) or dnf install portaudio (Fedora)"
        if sys.platform != "linux":
            cure = "pip install --force-reinstall sounddevice, whose wheel includes it"
        raise StreamsepError(f"devices need the PortAudio library, which is missing; run {cure}") from None
    except Exception as error:  # PortAudioError, whose class is lost with the failed import
        raise StreamsepError(f"PortAudio did not start ({error}); check that the sound system runs") from None


def prepare_thread() -> None:
    """Call it first on a thread that opens streams. WASAPI needs COM, which PortAudio starts on one thread only."""
    if sys.platform == "win32":
        ctypes.windll.ole32.CoInitialize(None)


def list_devices() -> list[InputDevice]:
    """Every device, those without input channels included: a busy or misconfigured array looks like one."""
    sounddevice = load_sounddevice()
    host_apis = sounddevice.query_hostapis()
    return [
        InputDevice(
            index,
            each["name"],
            host_apis[each["hostapi"]]["name"],
            each["max_input_channels"],
            round(each["default_samplerate"]),
            each["default_low_input_latency"],
        )
        for index, each in enumerate(sounddevice.query_devices())
    ]


def refresh_devices() -> None:
    """Restart PortAudio, which lists devices only as it starts. No stream may be open, or still closing."""
    sounddevice = load_sounddevice()
    if sounddevice._initialized:  # not so after a restart that failed
        sounddevice._terminate()
    sounddevice._initialize()


def abandon_portaudio() -> None:
    """Skip sounddevice's tidying at exit, which would wait for ever on a driver that hangs."""
    atexit.unregister(load_sounddevice()._exit_handler)


def find_device(query: str, devices: Sequence[InputDevice]) -> InputDevice:
    """By number, by whole name, or by words that the name and host API hold in that order, in any case."""
    wanted = query.strip().casefold()
    words = re.compile(".*".join(re.escape(word) for word in wanted.split()))
    matches = (
        [each for each in devices if wanted == str(each.index)]
        or [each for each in devices if wanted in (each.name.casefold(), each.label.casefold())]
        or [each for each in devices if wanted and words.search(each.label.casefold())]
    )
    if not matches:
        inputs = [each for each in devices if each.n_channels]
        if not inputs:
            raise StreamsepError(
                f"no device matches {query!r}, and there are no inputs at all; "
                "plug the array in, and check that this user may record and that no other program holds it"
            )
        raise StreamsepError(f"no device matches {query!r}; the inputs are {_listed(inputs)}")
    matches = [each for each in matches if each.n_channels] or matches
    if not _are_one_device(matches):
        raise StreamsepError(f"{query!r} matches {_listed(matches)}; give more of the name, or the number")
    return min(matches, key=lambda each: (-each.n_channels, each.latency_s))


def find_again(lost: InputDevice, devices: Sequence[InputDevice], others: Collection[str]) -> InputDevice | None:
    """The same array after replugging, which can change its index and the card number in its name.

    Args:
        others: The names of the other devices when it was chosen. An array of the same make is another room's.
    """
    alike = [
        each
        for each in devices
        if each.n_channels and each.host_api == lost.host_api and _without_port(each.name) == _without_port(lost.name)
    ]
    matches = [each for each in alike if each.name == lost.name] or [each for each in alike if each.name not in others]
    return matches[0] if len(matches) == 1 else None


def _are_one_device(devices: Sequence[InputDevice]) -> bool:
    """Windows lists a device once for each host API, and MME cuts the name short."""
    shortest = min((each.name for each in devices), key=len)
    once_each = len({each.host_api for each in devices}) == len(devices)
    return once_each and all(each.name.startswith(shortest) for each in devices)


def _without_port(name: str) -> str:
    return re.sub(r"(?<=\(hw:)\d+|(?<=\()\d+- ", "", name)  # ALSA's "(hw:2,0)", and Windows' "(2- ReSpeaker"


def _listed(devices: Sequence[InputDevice]) -> str:
    return "; ".join(f"{each.index} {each.name!r} ({each.host_api})" for each in devices)
