"""Which channels of a recording hold speech at all. That explains a result in which people are missing."""

from collections.abc import Sequence

import numpy as np

from streamsep._channels import wording
from streamsep._diarization.vad import N_CHUNK, N_CONTEXT, SpeechDetector
from streamsep._signal.stft import RATE
from streamsep._whole.reader import Reader, Recording

LONGEST_S = 600  # only this much of the start of a recording is examined
N_CHUNKS = 64  # VAD chunks that are processed at once, 2 s
SURE = 0.8  # a chunk counts as speech above this probability
LEAST_S = 1.0
FEW = 0.15  # a channel needs more than this share of the top channel's speech, since music can pass for that much


def warnings_of_speech(recording: Recording, labels: Sequence[int], left_out: Sequence[int]) -> tuple[str, ...]:
    """``left_out`` are the channels that had no part in the streams, because their sound is not the room's."""
    reader = Reader(recording, range(recording.n_mics), n_lead=N_CONTEXT)
    detectors, speech_s = [SpeechDetector() for _ in labels], np.zeros(len(labels))
    for _ in np.arange(0, min(recording.n_samples / recording.rate, LONGEST_S), N_CHUNKS * N_CHUNK / RATE):
        audio = reader.take(N_CONTEXT + N_CHUNKS * N_CHUNK, n_kept=N_CONTEXT)
        chances = np.array([each.probabilities(own) for each, own in zip(detectors, audio, strict=True)])
        speech_s += np.sum(chances > SURE, axis=1) * N_CHUNK / RATE
    with_speech = np.flatnonzero(speech_s > max(FEW * speech_s.max(), LEAST_S)).tolist()
    if len(with_speech) == 1:
        return (
            f"all speech is in channel {labels[with_speech[0]]}, like a film's in its centre channel, so it is in "
            "effect mono and speakers cannot be told apart",
        )
    if lost := [mic for mic in with_speech if mic in left_out]:
        return (
            f"the speech in {wording.channels(lost, labels)} is in no stream, as it is not from this room; if it is a "
            "caller's, add --reference nearest, and if a loudspeaker played it, name it with --loopback",
        )
    return ()
