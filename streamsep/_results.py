"""What the engine gives back. Every ``sample`` is a place on the input's timeline, at the input's rate."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from streamsep._types import Floats


@dataclass(frozen=True, slots=True)
class Event:
    """Something that happened in the room.

    Attributes:
        type: ``speaker_joined``, ``speaker_left``, ``speaker_merged``, ``speaker_named``, ``speech_started``,
            ``speech_ended``, ``channel_fault``, ``channel_back`` or ``warning``. Later releases may add types.
        speaker: The speaker's id, where one is meant.
        channel: The microphone, counted from 0, where one is meant.
        detail: The cause, in words.
        into: Of ``speaker_merged``, the id under which that person goes on.
        confidence: Of ``speech_ended``, that of the turn. See ``Turn``.
        name: Of ``speaker_named``, the enrolled person that the speaker is from now on. ``None`` takes a name back.
    """

    type: str
    sample: int
    speaker: int | None = None
    channel: int | None = None
    detail: str | None = None
    into: int | None = None
    confidence: float | None = None
    name: str | None = None


@dataclass(frozen=True, slots=True)
class Separated:
    """A stretch of output. The speakers and ``rest`` add up to the reference microphone, by default.

    Attributes:
        sample: Where the stretch starts, with all filter delay taken out.
        speakers: Float32 (n_samples,) for each speaker's id. It may hold no samples.
        rest: Float32 (n_samples,): noise, and the words of people who are not yet known.
        active: The ids of those who are talking at the end of the stretch. It follows a turn's start by about 0.1 s.
        events: What happened since the last stretch, oldest first.
    """

    sample: int
    speakers: dict[int, Floats]
    rest: Floats
    active: frozenset[int] = frozenset()
    events: tuple[Event, ...] = ()


@dataclass(frozen=True, slots=True)
class Turn:
    """A stretch of time in which one speaker talks.

    Attributes:
        confidence: The share of it in which this very person is expected to be talking, from 0 to 1. ``None`` where
            there is no estimate, as with the paper's method. Turns compare equal whatever it is.
    """

    speaker: int
    start_s: float
    end_s: float
    confidence: float | None = field(default=None, compare=False)


@dataclass(frozen=True, slots=True)
class SpeakerInfo:
    id: int
    azimuth_deg: float | None = None  # None without geometry
    mic: int | None = None  # that their stream comes from, where each speaker has their own


@dataclass(frozen=True, slots=True)
class Snapshot:
    """The analysis at one moment, for status messages, reports and plots."""

    speakers: tuple[SpeakerInfo, ...] = ()
    faults: tuple[tuple[int, str], ...] = ()  # (microphone, cause) for each one that is left out now
    reference: int = 0  # the microphone of ``rest``, and of each speaker who has none of their own
    warnings: tuple[str, ...] = ()
    eigenvalues: tuple[float, ...] = ()  # of the correlation matrix, largest first, as shares of the largest
    simplex: tuple[tuple[float, float, int], ...] = ()  # (x, y, speaker or 0) per frame; x and y within -1..1
    feeds: frozenset[int] = frozenset()  # channels of a call or a mix, whose faults were only apparent

    def with_own_references(self, own_references: Mapping[int, int]) -> "Snapshot":
        """The same, with the microphone of each speaker who is in ``own_references``."""
        if not own_references:
            return self
        return replace(self, speakers=tuple(replace(each, mic=own_references.get(each.id)) for each in self.speakers))


def names_from(events: Iterable[Event]) -> dict[int, str]:
    """The last name of each speaker who has one. A merged id keeps only its own, since a merge can be mistaken."""
    names = {event.speaker: event.name for event in events if event.type == "speaker_named" and event.speaker}
    return {speaker: name for speaker, name in names.items() if name}


def turns_from(events: Iterable[Event], rate: int, n_samples: int) -> list[Turn]:
    """Pair ``speech_started`` with ``speech_ended``. A turn that is still open ends with the recording."""
    started: dict[int, int] = {}
    spans = []
    for event in events:
        if event.speaker is None:
            continue
        if event.type == "speech_started":
            started.setdefault(event.speaker, event.sample)
        elif event.type == "speech_ended" and event.speaker in started:
            spans.append((started.pop(event.speaker), min(event.sample, n_samples), event.speaker, event.confidence))
    spans += [(start, n_samples, speaker, None) for speaker, start in started.items()]
    spans.sort(key=lambda span: span[:3])
    return [Turn(who, start / rate, stop / rate, confidence) for start, stop, who, confidence in spans if stop > start]
