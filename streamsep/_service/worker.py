"""The analysis thread. However slow or broken it is, live audio does not wait for it."""

import threading
import time
import traceback
from collections import deque
from collections.abc import Callable
from pathlib import Path

from streamsep._live.pipeline import Pipeline

MAX_REST_S = 1.0  # resting longer would let waiting audio fall out of the window unseen
LATE_S = 0.256  # updates are due this often, so one that takes longer, with its rest, delays the next
N_JUDGED_UPDATES = 8  # about two seconds, so that one slow update is no news
SLOWED_FOR_S = 10.0  # after the last sign, so that a machine on the edge does not flap
OVERDUE_S = 2.0  # an update that has run this long is news by itself
STUCK_S = 30.0  # a hundred times an update's time on the slowest machine that can serve
FIRST_RETRY_S, LAST_RETRY_S = 0.25, 30.0  # a lasting fault must not flood subscribers with events


class Worker:
    """Runs ``Pipeline.analyse`` when it is due, and while the audio is late, for at most half of the time.

    The other half is what a machine with one slow core needs for the audio. Updates then come less often, and each
    takes in more audio, which costs less for each second of it. With punctual audio a rest helps nobody: it only
    doubles the backlog that a few costly updates leave, and newcomers wait behind that.

    Args:
        on_failure: Called on the worker's thread with the cause, just before the analysis is restarted.
        is_audio_late: Called on that thread after each update.

    Attributes:
        n_restarts: How often the analysis has raised.
        failure: The cause, until an update succeeds again.
        is_awaited: Whether the audio thread, having time to spare, is waiting for an update.
    """

    def __init__(
        self, pipeline: Pipeline, on_failure: Callable[[str], None], is_audio_late: Callable[[], bool]
    ) -> None:
        self.n_restarts = 0
        self.failure: str | None = None
        self._pipeline = pipeline
        self._on_failure = on_failure
        self._is_audio_late = is_audio_late
        self._changed = threading.Condition()
        self._is_wanted = self.is_awaited = self._is_stopped = False
        self._busy_since_s: float | None = None
        self._were_late: deque[bool] = deque(maxlen=N_JUDGED_UPDATES)
        self._slowed_until_s = 0.0
        self._thread = threading.Thread(target=self._run, name="worker", daemon=True)

    @property
    def is_slowed(self) -> bool:
        """Whether filters are updated less often than the engine would like."""
        since_s, now_s = self._busy_since_s, time.monotonic()
        return now_s < self._slowed_until_s or (since_s is not None and now_s - since_s > OVERDUE_S)

    @property
    def is_stuck(self) -> bool:
        """Whether an update has run for so long that it will probably never end."""
        since_s = self._busy_since_s
        return since_s is not None and time.monotonic() - since_s > STUCK_S

    def start(self) -> None:
        self._thread.start()

    def request(self, spare_s: float) -> None:
        """Ask for an update, and wait for it if there is time to spare. Asking again meanwhile costs nothing."""
        if self._is_wanted and not spare_s:
            return
        with self._changed:
            self._is_wanted, self.is_awaited = True, spare_s > 0
            self._changed.notify_all()
            if spare_s:
                self._changed.wait_for(lambda: not self._is_wanted or self._is_stopped or self.failure, spare_s)
                self.is_awaited = False

    def stop(self) -> None:
        with self._changed:
            self._is_stopped = True
            self._changed.notify_all()
        if self._thread.is_alive():
            self._thread.join(OVERDUE_S)

    def _run(self) -> None:
        retry_s = FIRST_RETRY_S
        while self._wait_until(lambda: self._is_wanted):
            took_s = self._update()
            with self._changed:
                was_awaited, self._is_wanted, self.is_awaited = self.is_awaited, False, False
                self._changed.notify_all()
            if self.failure:
                self._wait_until(lambda: False, retry_s)
                retry_s = min(2 * retry_s, LAST_RETRY_S)
            else:
                retry_s = FIRST_RETRY_S
                self._rest(took_s, was_awaited)

    def _rest(self, took_s: float, was_awaited: bool) -> None:
        rest_s = min(took_s, MAX_REST_S) if self._is_audio_late() else 0.0
        self._were_late.append(took_s + rest_s > LATE_S and not was_awaited)
        if 2 * self._were_late.count(True) >= N_JUDGED_UPDATES:
            self._slowed_until_s = time.monotonic() + SLOWED_FOR_S
        if rest_s:
            self._wait_until(lambda: self.is_awaited, rest_s)

    def _update(self) -> float:
        """Gives how long it took."""
        started_s = self._busy_since_s = time.monotonic()
        try:
            if self.failure:
                self._pipeline.restart_analysis()
            self._pipeline.analyse()
            self.failure = None
        except Exception as error:
            self.n_restarts += 1
            self.failure = describe_bug(error)
            self._on_failure(self.failure)
        self._busy_since_s = None
        return time.monotonic() - started_s

    def _wait_until(self, condition: Callable[[], bool], limit_s: float | None = None) -> bool:
        """Gives whether to go on."""
        with self._changed:
            self._changed.wait_for(lambda: self._is_stopped or condition(), limit_s)
            return not self._is_stopped


def describe_bug(error: BaseException) -> str:
    """One line with enough for a bug report."""
    place = traceback.extract_tb(error.__traceback__)[-1]
    return f"{type(error).__name__}: {str(error)[:200]} ({Path(place.filename).name}, line {place.lineno})"
