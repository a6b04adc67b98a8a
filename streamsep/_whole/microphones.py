"""The first pass over a whole recording: which microphones are sound."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from streamsep._channels.intake import N_HOP, Intake
from streamsep._errors import StreamsepError
from streamsep._results import Event
from streamsep._signal import stft
from streamsep._whole.reader import REACH, Recording, pieces


@dataclass(frozen=True)
class Microphones:
    in_use: tuple[int, ...]
    events: tuple[Event, ...]
    warnings: tuple[str, ...]


def check_microphones(recording: Recording, labels: Sequence[int]) -> Microphones:
    """A microphone that fails anywhere is left out everywhere, unless fewer than half would be left.

    Raises:
        StreamsepError: Fewer than 2 are sound for most of the recording.
    """
    n_mics = recording.n_mics
    intake = Intake(recording.rate, n_mics, REACH, labels)
    events: list[Event] = []
    warnings: dict[str, None] = {}
    bad_hops, n_hops, held = np.zeros(n_mics), 0, np.zeros((n_mics, 0), np.float32)
    for piece in pieces(recording):
        held = np.concatenate((held, intake.resample(intake.clean(piece))), axis=1)
        while held.shape[1] >= N_HOP:
            n_hops += 1
            events += intake.check(held[:, :N_HOP].copy(), n_hops * N_HOP * recording.rate // stft.RATE)
            held = held[:, N_HOP:]
            for mic, _ in intake.faults:
                bad_hops[mic] += 1
            warnings.update(dict.fromkeys(intake.warnings))
    by_health = np.argsort(bad_hops, kind="stable")
    if bad_hops[by_health[1]] > n_hops / 2:
        raise refusal(events, labels)
    n_used = max(np.count_nonzero(bad_hops == 0), min(np.count_nonzero(bad_hops <= n_hops / 2), n_mics // 2), 2)
    in_use = tuple(sorted(by_health[:n_used].tolist()))
    return Microphones(in_use, tuple(events), tuple(warnings))


def refusal(events: Sequence[Event], labels: Sequence[int]) -> StreamsepError:
    causes = {labels[event.channel]: event.detail for event in events if event.detail and event.channel is not None}
    listed = "; ".join(f"channel {label}: {cause}" for label, cause in sorted(causes.items())[:3])
    return StreamsepError(
        f"only one channel has a signal of its own ({listed}), so the recording is in effect mono; speakers are told "
        "apart by where they are, so record 2 or more separate microphones"
    )
