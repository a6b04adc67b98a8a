"""What a whole microphone says about speech, as a check on what is heard through a trail's mask.

A mask follows onsets, so it can carve syllables out of a rustle or a violin. Without it, the first has no voice in it,
and the second holds its notes.
"""

import numpy as np
from scipy.ndimage import uniform_filter1d

from streamsep._people import speech
from streamsep._people.speech import SpeechDetector
from streamsep._types import Floats

FADING = 0.995  # of the loudest chunk's power, per chunk: by half in 4 s
HELD_CHUNKS = 6  # 0.2 s: longer than a voice keeps its pitch, and shorter than most notes
PARTIALS, N_SMOOTHED = slice(10, 250), 21  # bins of 16 Hz


class Soundscape:
    """Follows consecutive chunks, as long as the speech detector's."""

    def __init__(self) -> None:
        self._detector, self._loudest = SpeechDetector.after_silence(), 1e-12
        self._combs = np.zeros((HELD_CHUNKS, PARTIALS.stop - PARTIALS.start), np.float32)

    def chances(self, audio: Floats) -> Floats:
        """That anyone speaks in each chunk, of audio as ``speech.magnitudes`` takes it."""
        chunks = speech.magnitudes(audio)
        self._loudest = max(float(speech.power_of(chunks).max()), self._loudest * FADING ** len(chunks), 1e-12)
        return self._detector.probabilities(speech.levelled(chunks, self._loudest))

    def held(self, power: Floats) -> Floats:
        """From spectra as ``voice.features`` takes them, the cosine of each one's partials with those just before."""
        combs = np.sqrt(np.sqrt(power[:, PARTIALS]))
        combs /= np.sqrt(uniform_filter1d(combs, N_SMOOTHED, axis=1).clip(1e-9))
        combs -= uniform_filter1d(combs, N_SMOOTHED, axis=1)
        combs /= np.sqrt(np.vecdot(combs, combs))[:, None] + 1e-9
        combs = np.concatenate([self._combs, combs])
        self._combs = combs[-HELD_CHUNKS:]
        return np.asarray(np.vecdot(combs[HELD_CHUNKS:], combs[:-HELD_CHUNKS]))
