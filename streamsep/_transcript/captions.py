"""Live captions: utterances in, lines out, with the recogniser on a thread of its own."""

import threading
from collections import deque
from collections.abc import Callable
from typing import Self

from streamsep._transcript.lines import Line
from streamsep._transcript.recogniser import Recogniser, batches
from streamsep._utterances import Utterance

LONGEST_S = 8.0  # for whoever cuts the utterances: a caption cannot appear before its utterance has ended
MAX_WAITING_S = 60.0  # of audio. Beyond that the oldest is dropped, since late captions help nobody
MAX_UNREAD = 1000  # lines; beyond that the oldest are dropped


class Captions:
    """No call but ``close`` waits for the recogniser. When it lags, a speaker's utterances share a window.

    Args:
        say: Is told, from ``add``, that speech was dropped.
    """

    def __init__(self, recogniser: Recogniser, say: Callable[[str], None]) -> None:
        self._recogniser, self._say = recogniser, say
        self._waiting: list[Utterance] = []
        self._lines: deque[Line] = deque(maxlen=MAX_UNREAD)
        self._changed = threading.Condition()
        self._is_closing = self._is_behind = False
        self._failure: Exception | None = None
        self._thread = threading.Thread(target=self._work, name="captions", daemon=True)
        self._thread.start()

    def add(self, utterance: Utterance) -> None:
        with self._changed:
            was_behind = self._is_behind and bool(self._waiting)
            self._is_behind = was_behind
            self._waiting.append(utterance)
            while sum(each.end_s - each.start_s for each in self._waiting) > MAX_WAITING_S:
                del self._waiting[0]
                self._is_behind = True
            self._changed.notify()
        if self._is_behind and not was_behind:
            self._say("the recogniser cannot keep up, so some speech gets no caption; choose a smaller --model")

    def take(self) -> list[Line]:
        """The lines that are ready. A failure of the recogniser is raised here."""
        if failure := self._failure:
            self._failure = None
            raise failure
        return [self._lines.popleft() for _ in range(len(self._lines))]

    def close(self, *, finish: bool = True) -> None:
        """Wait for the last captions, which ``take`` then gives, or else only for the window that has been begun."""
        with self._changed:
            self._is_closing = True
            if not finish:
                self._waiting.clear()
            self._changed.notify()
        self._thread.join()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close(finish=False)

    def _work(self) -> None:
        try:
            while batch := self._next_batch():
                self._lines.extend(self._recogniser.recognise(batch))
        except Exception as error:
            self._failure = error

    def _next_batch(self) -> list[Utterance]:
        with self._changed:
            self._changed.wait_for(lambda: self._waiting or self._is_closing)
            own = (each for each in self._waiting if _stream(each) == _stream(self._waiting[0]))
            batch = next(batches(own), [])
            self._waiting = [each for each in self._waiting if each not in batch]
            return batch


def _stream(utterance: Utterance) -> tuple[str, str, int]:
    return utterance.room, utterance.run, utterance.speaker
