"""Finding the output device to play on."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from streamsep._errors import StreamsepError


@dataclass(frozen=True)
class OutputDevice:
    index: int
    name: str
    host_api: str
    n_channels: int
    default_rate: int

    @property
    def label(self) -> str:
        return f"{self.name}, {self.host_api}"


def choose_output(sounddevice: Any, query: str | None) -> OutputDevice:
    """The default output, or one by its number, its whole name, or words that its name and host API hold in order."""
    host_apis = [each["name"] for each in sounddevice.query_hostapis()]
    outputs = [
        OutputDevice(index, each["name"], host_apis[each["hostapi"]], n_channels, round(each["default_samplerate"]))
        for index, each in enumerate(sounddevice.query_devices())
        if (n_channels := each["max_output_channels"])
    ]
    if not outputs:
        raise StreamsepError("there is no output device to play on; connect one, or use -o or --stdout")
    if query is not None:
        return _find(query, outputs)
    for each in outputs:
        if each.index == sounddevice.default.device["output"]:
            return each
    raise StreamsepError(f"there is no default output; give --output-device one of {_listed(outputs)}")


def _find(query: str, outputs: Sequence[OutputDevice]) -> OutputDevice:
    wanted = query.strip().casefold()
    if wanted.isdecimal():  # never part of a name: a number that has gone must not send a voice somewhere else
        matches = [each for each in outputs if wanted == str(each.index)]
    else:
        words = re.compile(".*".join(map(re.escape, wanted.split())))
        matches = [each for each in outputs if wanted in (each.name.casefold(), each.label.casefold())]
        matches = matches or [each for each in outputs if wanted and words.search(each.label.casefold())]
    if not matches:
        raise StreamsepError(f"no output matches {query!r}; choose from {_listed(outputs)}")
    # Windows lists a device once for each host API. The first, MME, cuts the name short, and takes any rate.
    is_one_device = len({each.host_api for each in matches}) == len(matches)
    if not (is_one_device and all(each.name.startswith(matches[0].name) for each in matches)):
        raise StreamsepError(f"{query!r} matches {_listed(matches)}; give more of the name, or the number")
    return matches[0]


def _listed(outputs: Sequence[OutputDevice]) -> str:
    return "; ".join(f"{each.index} {each.name!r} ({each.host_api})" for each in outputs)
