"""The audio path: blocks go through the filters to the publisher, and gaps are announced."""

import dataclasses
import time
from collections import deque

from streamsep._input.source import Block, Source
from streamsep._live.pipeline import Pipeline
from streamsep._results import Event, Separated
from streamsep._service.naming import Naming
from streamsep._service.tally import Tally
from streamsep._service.vitals import Vitals
from streamsep._wire.publisher import Publisher

MAX_UNREAD_EVENTS = 256  # beyond that the oldest are dropped: a blocked terminal must not hold up audio


class Relay:
    """For one thread at a time.

    Attributes:
        events: What was published, for a display in this process. Any thread may take from the left.
    """

    def __init__(
        self,
        source: Source,
        pipeline: Pipeline,
        publisher: Publisher,
        tally: Tally,
        vitals: Vitals,
        naming: Naming | None,
    ) -> None:
        self.events: deque[Event] = deque(maxlen=MAX_UNREAD_EVENTS)
        self._rate = source.rate
        self._channels = source.channels
        self._pipeline = pipeline
        self._publisher = publisher
        self._tally = tally
        self._vitals = vitals
        self._naming = naming
        self._origin_s = 0.0  # when sample 0 was captured, as the latest block has it

    def pass_on(self, block: Block) -> None:
        tally = self._tally
        if block.sample > tally.sample or tally.input_lost:
            self._resume(block)
        self._origin_s = block.captured_s - block.sample / self._rate
        tally.sample += len(block.audio)
        self._vitals.note_block(block)
        self._publish(self._pipeline.filter(block.audio))

    def announce(self, kind: str, detail: str | None = None, **extra: object) -> None:
        self._tell(Event(kind, self._tally.sample, detail=detail), **extra)

    def lose_input(self, cause: str) -> None:
        self._vitals.why_lost = cause  # it can change while the input is away
        if not self._tally.input_lost:
            self._tally.input_lost = True
            self.flush()  # with a long look-ahead, whole words would wait for the device
            self.announce("device_lost", cause)

    def flush(self) -> None:
        self._publish(self._pipeline.flush())

    def tell_names(self) -> None:
        """Publish those that were found since the last call, unless the speaker has left meanwhile."""
        for event in self._naming.take_events() if self._naming else ():
            if event.speaker in self._tally.heard_at:
                self._tell(event)

    def _resume(self, block: Block) -> None:
        tally = self._tally
        if n_lost := block.sample - tally.sample:
            self._publish(self._pipeline.skip(n_lost))
            self.announce("gap", f"{block.cause} ({n_lost / self._rate:.3f} s)", n_samples=n_lost)
            tally.sample += n_lost
            tally.n_lost_samples += n_lost
            tally.n_gaps += 1
        if tally.input_lost:
            tally.input_lost = False
            self.announce("device_back")

    def _publish(self, separated: Separated) -> None:
        if self._naming:
            self._naming.offer(separated)
            self.tell_names()
        if separated.events:
            for event in separated.events:
                self._tell(self._renumbered(event), **self._direction(event))
            separated = dataclasses.replace(separated, events=())
        captured_s = self._origin_s + separated.sample / self._rate
        self._publisher.publish(separated, time.time_ns() - int(1e9 * (time.perf_counter() - captured_s)))
        if len(separated.rest):
            self._tally.note(separated, time.perf_counter() - captured_s)

    def _tell(self, event: Event, **extra: object) -> None:
        self._tally.note_event(event)
        self._publisher.publish_event(event, **extra)
        self.events.append(event)

    def _direction(self, event: Event) -> dict[str, float | None]:
        """A robot turns its head as the turn begins, and the next status may be a second away."""
        if event.type != "speech_started":
            return {}
        known = {each.id: each.azimuth_deg for each in self._pipeline.snapshot().speakers}
        azimuth_deg = known.get(event.speaker or 0)
        return {"azimuth_deg": None if azimuth_deg is None else round(azimuth_deg, 1)}

    def _renumbered(self, event: Event) -> Event:
        """The engine counts the microphones in use, and users count the device's channels."""
        return event if event.channel is None else dataclasses.replace(event, channel=self._channels[event.channel])
