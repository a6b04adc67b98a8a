"""What a subscriber asked for, and making that of a room's messages. No sockets or clocks."""

from collections.abc import Iterable
from dataclasses import dataclass
from numbers import Integral

from streamsep._errors import StreamsepError
from streamsep._settings import MAX_RATE, MIN_RATE
from streamsep._wire.active import ACTIVE, ActiveSpeaker
from streamsep._wire.format import Message
from streamsep._wire.rates import RateConverter
from streamsep._wire.roster import Roster, Sector, Who, parse_who

Stream = int | str | None  # an id, a name, ``ACTIVE``, or ``None`` for the rest


def parse_stream(value: object) -> Stream:
    if value in ("rest", ACTIVE):
        return ACTIVE if value == ACTIVE else None
    try:
        if not isinstance(who := parse_who(value), Sector):
            return who
    except StreamsepError:
        pass
    raise StreamsepError(f"{value!r} is not a speaker; give an id counted from 1, a name, 'active' or 'rest'")


@dataclass(frozen=True, slots=True)
class Subscription:
    """Attributes:
    streams: ``None`` for all.
    """

    streams: frozenset[Stream] | None
    rate: int | None
    prefer: tuple[Who, ...]
    ignore: tuple[Who, ...]

    @classmethod
    def parse(cls, speakers: object, rate: object, prefer: object, ignore: object) -> "Subscription":
        """From the arguments of ``Subscriber``."""
        streams = None if speakers is None else frozenset(map(parse_stream, _listed("speakers", speakers)))
        preferred, ignored = (
            tuple(map(parse_who, _listed(*each))) for each in (("prefer", prefer), ("ignore", ignore))
        )
        if streams and ACTIVE in streams and len(streams) > 1:
            raise StreamsepError("'active' is made of all the other streams; ask for it alone")
        if (preferred or ignored) and ACTIVE not in (streams or ()):
            raise StreamsepError("prefer and ignore decide who has the floor; add speakers=['active']")
        if rate is None:
            return cls(streams, None, preferred, ignored)
        if not (isinstance(rate, Integral) and MIN_RATE <= int(rate) <= MAX_RATE):
            raise StreamsepError(f"rate must be a whole number of Hz from {MIN_RATE} to {MAX_RATE}, not {rate!r}")
        return cls(streams, int(rate), preferred, ignored)

    @property
    def topics(self) -> set[int | None] | None:
        """The streams that must arrive, or ``None`` for all: a name or the floor may pass to any id."""
        if self.streams is None or any(isinstance(each, str) for each in self.streams):
            return None
        return {each for each in self.streams if not isinstance(each, str)}


def _listed(name: str, values: object) -> Iterable[object]:
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise StreamsepError(f"{name} must be a list, as in {name}=[{values!r}]")
    return values


class View:
    """One run of one room, as a subscription wants it."""

    def __init__(self, subscription: Subscription) -> None:
        self._streams, self._roster = subscription.streams, Roster()
        self._converter = RateConverter(subscription.rate) if subscription.rate else None
        self._active = None
        if ACTIVE in (self._streams or ()):
            self._active = ActiveSpeaker(self._roster, subscription.prefer, subscription.ignore)

    def wants(self, audio: Message) -> bool:
        if self._streams is None or self._active or audio.speaker in self._streams:
            return True
        return audio.speaker is not None and self._roster.is_among(audio.speaker, self._streams)

    def add(self, message: Message) -> list[Message]:
        self._roster.note(message)
        return self._converted(self._active.add(message) if self._active else [message])

    def flush(self) -> list[Message]:
        """Give the audio that is held back, when no more is coming."""
        return self._converted(self._active.flush()) if self._active else []

    def _converted(self, messages: list[Message]) -> list[Message]:
        return [each for message in messages for each in self._converter.add(message)] if self._converter else messages
