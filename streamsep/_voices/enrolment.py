"""From a recording of one person to a sample of their voice."""

import numpy as np
from scipy.ndimage import maximum_filter1d

from streamsep._diarization.vad import N_CHUNK, N_CONTEXT, SpeechDetector
from streamsep._errors import StreamsepError
from streamsep._input.clip import Clip
from streamsep._signal.stft import RATE
from streamsep._types import Flags, Floats, Integers
from streamsep._voices.files import Sample
from streamsep._voices.model import VoiceModel, unit

LEAST_SPEECH_S = 3.0  # of one recording: from less, an embedding says as much about the words as about the voice
PIECE_S = 4.0
MAX_PIECES = 30  # spread over the recording: more add nothing
QUIETEST = 0.03  # of the talker's usual power. What a separated track has left of other people is softer than this
REACH_CHUNKS = 4  # that are kept on each side of a loud one, for the soft sounds of its word
SAME_PERSON = 0.3  # the least cosine between a piece and the most typical one
MOST_APART = 0.3  # by which that may fall short of the usual cosine between a piece and its nearest
LEAST_SHARE = 0.7  # of the pieces that must be of one person
_BLOCK = 1000 * N_CHUNK  # samples that are read at a time


def sample_of(clip: Clip, model: VoiceModel) -> Sample:
    """Silence, noise and a few words of other people are left out.

    Raises:
        StreamsepError: The clip has too little speech, or is not of one person.
    """
    clip = _loudest_channel(clip).at_rate(RATE)
    chunks = _speech_chunks(clip)
    speech_s = len(chunks) * N_CHUNK / RATE
    if speech_s < LEAST_SPEECH_S:
        raise StreamsepError(
            f"{clip.path} is too short: it has {speech_s:.1f} s of speech, and a voice needs {LEAST_SPEECH_S:g} s; "
            "give a longer recording, best 15 s or more"
        )
    pieces = np.array_split(chunks, max(int(speech_s / PIECE_S), 1))
    pieces = pieces[:: -(-len(pieces) // MAX_PIECES)]
    embeddings = np.array([model.embed(_gathered(clip, piece)) for piece in pieces])
    is_theirs = _of_one_person(embeddings)
    if is_theirs.mean() < LEAST_SHARE:
        raise StreamsepError(
            f"{clip.path} sounds like more than one person; give a recording of this one alone, "
            "such as their file from `streamsep separate`"
        )
    return Sample(speech_s * float(is_theirs.mean()), unit(embeddings[is_theirs].sum(axis=0)))


def _of_one_person(embeddings: Floats) -> Flags:
    """Which of (n_pieces, n_dimensions) are like the most typical one."""
    cosines = embeddings @ embeddings.T
    nearest = np.max(cosines - np.eye(len(cosines)), axis=1)
    return np.asarray(cosines[np.argmax(cosines.sum(axis=1))] >= max(SAME_PERSON, np.median(nearest) - MOST_APART))


def _loudest_channel(clip: Clip) -> Clip:
    if clip.n_channels == 1:
        return clip
    powers = sum(_read(clip, start, start + _BLOCK).var(axis=0) for start in range(0, clip.n_samples, _BLOCK))
    return clip.with_channels([int(np.argmax(powers))])


def _speech_chunks(clip: Clip) -> Integers:
    """The numbers of the chunks in which the loudest talker speaks."""
    detector, blocks = SpeechDetector(), []
    n_samples = clip.n_samples // N_CHUNK * N_CHUNK
    for start in range(0, n_samples, _BLOCK):
        audio = _read(clip, start - N_CONTEXT, min(start + _BLOCK, n_samples))[:, 0]
        blocks.append(audio[N_CONTEXT:].reshape(-1, N_CHUNK).var(axis=1) * (detector.probabilities(audio) > 0.5))
    powers = np.concatenate([np.zeros(0), *blocks])
    if not powers.any():
        return np.zeros(0, int)
    # Weighted by itself, the median is that of the talker, however long they are silent while others leak in.
    usual = np.quantile(powers, 0.5, weights=powers, method="inverted_cdf")
    return np.flatnonzero(maximum_filter1d(powers > QUIETEST * usual, 2 * REACH_CHUNKS + 1))


def _gathered(clip: Clip, chunks: Integers) -> Floats:
    runs = np.split(chunks, np.flatnonzero(np.diff(chunks) > 1) + 1)
    return np.concatenate([_read(clip, int(run[0]) * N_CHUNK, int(run[-1] + 1) * N_CHUNK)[:, 0] for run in runs])


def _read(clip: Clip, start: int, stop: int) -> Floats:
    return np.nan_to_num(clip.read(start, stop), posinf=0, neginf=0)
