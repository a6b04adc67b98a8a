"""A status in words, for the live display and for ``status``. No field from the network is trusted to have its type."""

from collections.abc import Mapping
from typing import Any

Header = Mapping[str, Any]


def people(status: Header) -> list[str]:
    """Who is there, and what hears them."""
    if "capture" in status:
        return ["it only sends raw channels, for `streamsep serve --from`"]
    speakers, channels = objects(status, "speakers"), objects(status, "channels")
    names = [name for each in speakers if (name := name_of(each))]
    count = f"{len(speakers)} speaker{'s' * (len(speakers) != 1)}" + f" ({', '.join(names)})" * bool(names)
    n_used = sum(not each.get("fault") for each in channels)
    return [count, *[f"{n_used} of {len(channels)} microphones in use"] * bool(channels)]


def figures(status: Header) -> list[str]:
    found = []
    if (delay_ms := number(status, "delay_ms")) is not None:
        found.append(f"delay {delay_ms:.1f} ms")
    if (load := number(status, "load")) is not None:
        found.append(f"load {load:.0%} of a core")
    if (n_lost := number(status, "lost_samples")) is not None:
        found.append(f"lost {n_lost / (number(status, 'rate') or 1):.2f} s" if n_lost else "nothing lost")
    if n_bad := number(status, "bad_messages"):
        found.append(f"{n_bad:.0f} bad message{'s' * (n_bad != 1)}")
    return found


def faults(status: Header) -> list[str]:
    channels = objects(status, "channels")
    return [f"channel {each.get('channel')} is left out: {each['fault']}" for each in channels if each.get("fault")]


def name_of(header: Header) -> str | None:
    """That of a speaker in a status, or of ``speaker_named``."""
    name = header.get("name")
    return name if isinstance(name, str) and name else None


def number(header: Header, key: str) -> float | None:
    value = header.get(key)
    return float(value) if isinstance(value, int | float) and abs(value) < 1e18 else None


def listed(header: Header, key: str) -> list[Any]:
    value = header.get(key)
    return value if isinstance(value, list) else []


def objects(header: Header, key: str) -> list[Header]:
    return [each for each in listed(header, key) if isinstance(each, dict)]
