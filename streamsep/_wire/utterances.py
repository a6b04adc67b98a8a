"""Iterating over a subscriber's utterances."""

import asyncio
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol, Self

from streamsep._utterances import Utterance
from streamsep._wire.format import Message
from streamsep._wire.gatherer import Gatherer

_WAKE_S = 0.25  # how soon a stream that has run dry is noticed while nothing at all comes


class Messages(Protocol):
    def receive(self, timeout_s: float | None = None) -> Message | None: ...
    async def __anext__(self) -> Message: ...


class Utterances:
    """An iterator and an async iterator. Leaving a loop over it, or cancelling a wait, loses nothing."""

    def __init__(self, messages: Messages, is_closed: Callable[[], bool], longest_s: float, *, until_end: bool) -> None:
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
        if self._is_closed() or (self._until_end and self._gatherer.have_all_ended):
            self._gatherer.finish_all()
            return False
        return not self._gatherer.finished

    def _take(self, message: Message | None, since_s: float) -> None:
        # A wait that took longer than was asked for was held up by another task, or by the system.
        self._gatherer.pass_time(min(time.monotonic() - since_s, _WAKE_S))
        if message:
            self._gatherer.add(message)
