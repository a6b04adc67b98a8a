"""The thread that recognises voices. However slow or broken it is, live audio does not wait for it."""

import threading
from collections import deque
from collections.abc import Iterator
from typing import TYPE_CHECKING

from streamsep._filtering.streams import joined
from streamsep._results import Event, Separated
from streamsep._service.worker import describe_bug
from streamsep._warnings import coded

if TYPE_CHECKING:
    from streamsep._voices.namer import Namer

PERIOD_S = 0.2  # little beside the seconds of speech that a name needs, and few enough wake-ups
MAX_WAITING_S = 20.0  # of output. Beyond that the newest is dropped, which only delays a name
FINISH_LIMIT_S = 3.0  # for the last speech, when the input has ended


class Naming:
    """One thread at a time calls ``offer`` and ``take_events``. It shares two deques with this one, and no lock.

    Attributes:
        warnings: Any thread may read them.
    """

    def __init__(self, namer: "Namer", rate: int) -> None:
        self.warnings: tuple[str, ...] = ()
        self._namer = namer
        self._most_waiting = MAX_WAITING_S * rate
        self._waiting: deque[Separated] = deque()
        self._n_offered = self._n_taken = 0  # samples; each has one writer
        self._events: deque[Event] = deque()
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._run, name="naming", daemon=True)

    def start(self) -> None:
        self._thread.start()

    def offer(self, stretch: Separated) -> None:
        if (len(stretch.rest) or stretch.events) and self._n_offered - self._n_taken < self._most_waiting:
            self._n_offered += len(stretch.rest)
            self._waiting.append(stretch)

    def take_events(self) -> list[Event]:
        return [self._events.popleft() for _ in range(len(self._events))]

    def stop(self) -> None:
        """Waits a moment for the names that the waiting speech gives."""
        if not self._stopping.is_set():
            self._stopping.set()
            if self._thread.is_alive():
                self._thread.join(FINISH_LIMIT_S)

    def _run(self) -> None:
        try:
            is_last = False
            while not is_last:
                is_last = self._stopping.wait(PERIOD_S)
                for stretch in self._take_waiting():
                    self._events.extend(self._namer.add(stretch))
                    self.warnings = tuple(coded("shared_stream", warning) for warning in self._namer.warnings)
            self._events.extend(self._namer.finish())
        except Exception as error:
            sentence = f"naming has failed, so nobody else is named; please report this: {describe_bug(error)}"
            self.warnings, self._most_waiting = (coded("naming_failed", sentence),), 0
            self._waiting.clear()

    def _take_waiting(self) -> Iterator[Separated]:
        """Joined wherever there is no hole, since each call of the namer costs."""
        group: list[Separated] = []
        for _ in range(len(self._waiting)):
            stretch = self._waiting.popleft()
            self._n_taken += len(stretch.rest)
            if group and group[-1].sample + len(group[-1].rest) != stretch.sample:
                yield joined(group)
                group = []
            group.append(stretch)
        if group:
            yield joined(group)
