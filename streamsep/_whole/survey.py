"""The passes that come before separating: the check of the microphones, and the diarization.

The diarization needs the microphones as the check has mended them, but most recordings need no mending. So with a
core to spare the two run side by side, and the diarization restarts if mending is needed. The result is the same.
"""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from streamsep._heap import trim_heap
from streamsep._kernels import cores
from streamsep._settings import Settings
from streamsep._types import Floats
from streamsep._whole.diarization import Diarization, diarize
from streamsep._whole.microphones import Microphones, check_microphones
from streamsep._whole.playback import without_echo
from streamsep._whole.reader import Recording, View


class Survey(NamedTuple):
    microphones: Microphones
    analysed: Recording  # mended, and without the loudspeaker's echo
    diarization: Diarization | None  # the paper's method has none


class _AbandonedError(Exception):
    """Ends a pass whose result is no longer wanted."""


class _Shared(View):
    """A recording that several threads may read, until it ``is_abandoned``."""

    def __init__(self, recording: Recording) -> None:
        super().__init__(recording)
        self.is_abandoned, self._lock = False, threading.Lock()

    def read(self, start: int, stop: int) -> Floats:
        if self.is_abandoned:
            raise _AbandonedError
        with self._lock:
            return self._recording.read(start, stop)


def survey(
    heard: Recording,
    played: Recording | None,
    labels: Sequence[int],
    settings: Settings,
    progress: Callable[[float], None],
) -> Survey:
    """``progress`` is told the share of the diarization that is done, on the caller's thread."""
    most_done = 0.0

    def check(recording: Recording) -> Microphones:
        return check_microphones(recording, labels, is_nearest=settings.reference == "nearest")

    def advance(done: float) -> None:
        nonlocal most_done
        most_done = max(done, most_done)
        progress(most_done)

    has_diarization = settings.method != "paper"
    if has_diarization and played is None and cores.n_cores() > 1:
        microphones, diarization = _side_by_side(heard, check, settings, advance)
    else:
        microphones, diarization = check(heard), None
    analysed = without_echo(microphones.mended, played, microphones.in_use)
    if has_diarization and diarization is None:
        diarization = diarize(analysed, microphones.for_diarization, settings, advance)
    trim_heap()
    return Survey(microphones, analysed, diarization)


def _side_by_side(
    recording: Recording,
    check: Callable[[Recording], Microphones],
    settings: Settings,
    progress: Callable[[float], None],
) -> tuple[Microphones, Diarization | None]:
    """Run the check and the diarization in parallel. The diarization is None if the check finds anything to mend."""
    shared, mics = _Shared(recording), tuple(range(recording.n_mics))

    def is_sound() -> bool:
        return checked.result().mended is shared and checked.result().for_diarization == mics

    def go_on(done: float) -> None:
        if checked.done() and not is_sound():
            raise _AbandonedError
        progress(done)

    def try_diarization() -> Diarization | None:
        try:
            diarization = diarize(shared, mics, settings, go_on)
        except _AbandonedError:
            return None
        except (ArithmeticError, ValueError):  # diarization is not built for broken channels, and may fail on them
            if is_sound():
                raise
            return None
        return diarization if is_sound() else None

    with ThreadPoolExecutor(1, "streamsep-check") as pool:
        try:
            checked = pool.submit(check, shared)
            diarization = try_diarization()
        except BaseException:
            shared.is_abandoned = True
            raise
    return checked.result(), diarization
