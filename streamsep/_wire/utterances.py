"""Iterating over a subscriber's utterances."""

import asyncio
import math
import time
from collections.abc import Callable
from contextlib import suppress
from numbers import Real
from typing import Protocol, Self

from streamsep._errors import StreamsepError
from streamsep._utterances import Utterance
from streamsep._wire.format import Message
from streamsep._wire.gatherer import Gatherer

_WAKE_S = 0.25  # how soon a stream that has run dry is noticed while nothing at all comes


class Messages(Protocol):
    def receive(self, timeout_s: float | None = None) -> Message | None: ...
    async def __anext__(self) -> Message: ...


class Utterances:
    """An iterator and an async iterator. Leaving a loop over it, or cancelling a wait, loses nothing.

    Attributes:
        gave_up: Whether it stopped because a room fell silent without ``end``.
    """

    def __init__(
        self,
        messages: Messages,
        is_closed: Callable[[], bool],
        longest_s: float,
        *,
        until_end: bool,
        give_up_s: float | None,
    ) -> None:
        if give_up_s is not None and not (isinstance(give_up_s, Real) and give_up_s > 0):
            raise StreamsepError(f"give_up_s must be a number of seconds above 0, or None, not {give_up_s!r}")
        if give_up_s is not None and not until_end:
            raise StreamsepError("give_up_s says when a silent room has ended; add until_end=True")
        self.gave_up = False
        self._give_up_s = give_up_s or math.inf
        self._messages, self._is_closed, self._until_end = messages, is_closed, until_end
        self._gatherer = Gatherer(longest_s)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Utterance:
        while self._must_wait():
            since_s = time.monotonic()
            self._take(self._messages.receive(_WAKE_S), since_s)
        if not self._gatherer.finished:
            raise StopIteration
        return self._gatherer.finished.popleft()

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Utterance:
        while self._must_wait():
            since_s, message = time.monotonic(), None
            with suppress(TimeoutError, StopAsyncIteration):
                async with asyncio.timeout(_WAKE_S):
                    message = await anext(self._messages)
            self._take(message, since_s)
        if not self._gatherer.finished:
            raise StopAsyncIteration
        return self._gatherer.finished.popleft()

    def _must_wait(self) -> bool:
        has_ended = self._until_end and self._gatherer.have_all_ended
        self.gave_up = not has_ended and self._gatherer.silence_s >= self._give_up_s
        if self._is_closed() or has_ended or self.gave_up:
            self._gatherer.finish_all()
            return False
        return not self._gatherer.finished

    def _take(self, message: Message | None, since_s: float) -> None:
        # A wait that took longer than was asked for was held up by another task, or by the system.
        self._gatherer.pass_time(min(time.monotonic() - since_s, _WAKE_S))
        if message:
            self._gatherer.add(message)
