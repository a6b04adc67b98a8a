"""From a speaker's utterances to their words."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from streamsep._diarization.vad import N_CHUNK, N_CONTEXT, SpeechDetector
from streamsep._errors import StreamsepError
from streamsep._names import NOBODY
from streamsep._signal.stft import RATE
from streamsep._transcript.lines import Line, Word
from streamsep._transcript.whisper import WINDOW_S, Whisper
from streamsep._types import Floats
from streamsep._utterances import Utterance, pause_in

BATCH_S = 24.0  # of audio in one window. Whisper drops words at the end of one that is full
GAP_S = 0.3  # between two utterances in a window
LEAST_SPEECH_S = 0.15  # in an utterance, by the detector: with less, Whisper makes words up
LEAST_UNOWNED_S = 0.6  # the same outside every turn, where nothing else vouches for it
MARGIN_S = 1.5  # that is kept around the speech: in a room, the detector can miss a second of soft words
SYLLABLE_S = 0.25
SKIPPED_FROM_S = 1.0  # so much speech after an utterance's last word was skipped, and is heard again by itself
LEVEL = 0.05  # RMS at which every utterance is heard, since Whisper takes very soft audio for silence
LANGUAGE_MEMORY_S = 5.0  # the weight of the room's languages so far, against a window's own seconds
SHORTEST_WORD_S = 0.02


@dataclass(frozen=True, eq=False)
class _Speech:
    """An utterance without any long quiet at its ends, at 16 kHz."""

    audio: Floats
    start_s: float
    moments_s: Floats  # the middle of each chunk that holds speech

    @property
    def spoken_s(self) -> float:
        return len(self.moments_s) * N_CHUNK / RATE

    @property
    def length_s(self) -> float:
        return len(self.audio) / RATE

    @property
    def end_s(self) -> float:
        return self.start_s + self.length_s

    def halves(self) -> list["_Speech"]:
        """Cut at a pause near the middle."""
        third = len(self.audio) // 3
        cut_s = self.start_s + (third + pause_in(self.audio[third:-third], RATE)) / RATE
        return [self.between(self.start_s, cut_s), self.between(cut_s, self.end_s)]

    def between(self, start_s: float, end_s: float) -> "_Speech":
        start, stop = (max(round((time_s - self.start_s) * RATE), 0) for time_s in (start_s, end_s))
        is_within = (start_s <= self.moments_s) & (self.moments_s < end_s)
        return _Speech(self.audio[start:stop], start_s, self.moments_s[is_within])


class Recogniser:
    """For one thread at a time.

    Args:
        folder: From ``model_folder``.
        language: Whisper's code for it. Without one, each window's is detected, and a short one follows the room.

    Raises:
        StreamsepError: The model cannot be loaded, or does not know the language.
    """

    def __init__(self, folder: Path, language: str | None = None, n_threads: int | None = None) -> None:
        self._whisper = Whisper(folder, n_threads)
        known = self._whisper.languages
        if language is not None and language not in known:
            raise StreamsepError(
                f"the model does not know the language {language!r}; give --language one of {', '.join(sorted(known))}"
            )
        self._language = known[0] if len(known) == 1 else language
        self._heard_s: Counter[str] = Counter()  # of each language

    def recognise(self, batch: Sequence[Utterance]) -> list[Line]:
        """A line for each utterance that holds words. ``batch`` is one utterance, or comes from ``batches``."""
        speech = {each: found for each in batch if (found := _speech_in(each))}
        words = dict(zip(speech, self._hear(list(speech.values())), strict=True))
        for utterance, own in speech.items():
            left = own.between(words[utterance][-1].end_s, own.end_s) if words[utterance] else own
            if left.spoken_s >= SKIPPED_FROM_S and (len(speech) > 1 or left is not own):
                words[utterance] += self._hear([left])[0]
        return [Line(each.speaker, each.name, tuple(own), each.room) for each, own in words.items() if own]

    def _hear(self, parts: list[_Speech]) -> list[list[Word]]:
        """The words of each part. They share a window if their sound and their words fit, or else go by halves."""
        if not parts:
            return []
        gap = np.zeros(round(GAP_S * RATE), np.float32)
        audio = np.concatenate([audio for part in parts for audio in (gap, part.audio)][1:])
        if len(audio) <= WINDOW_S * RATE:
            window = self._whisper.window(audio)
            language = self._language or self._likeliest(window.languages(), sum(part.spoken_s for part in parts))
            heard = window.words(language)
            if not window.is_cut_off:
                return _shared_out(heard, parts)
        if len(parts) > 1:
            return self._hear(parts[: len(parts) // 2]) + self._hear(parts[len(parts) // 2 :])
        return [[word for half in parts[0].halves() for word in self._hear([half])[0]]]

    def _likeliest(self, chances: dict[str, float], spoken_s: float) -> str:
        """A word or two sounds like any language. A few sentences outweigh the room, so people may each have theirs."""
        total_s = self._heard_s.total() or 1
        scores = {
            code: spoken_s * chance + min(total_s, LANGUAGE_MEMORY_S) * self._heard_s[code] / total_s
            for code, chance in chances.items()
        }
        self._heard_s.update({code: spoken_s * chance for code, chance in chances.items()})
        return max(scores, key=scores.__getitem__)


def batches(utterances: Iterable[Utterance]) -> Iterator[list[Utterance]]:
    """Consecutive utterances of one speaker that fit in a window.

    A window costs the same however little it holds, and a short answer is heard better beside other words.
    """
    batch: list[Utterance] = []
    for utterance in utterances:
        if batch and sum(each.end_s - each.start_s + GAP_S for each in (*batch, utterance)) > BATCH_S:
            yield batch
            batch = []
        batch.append(utterance)
    if batch:
        yield batch


def _shared_out(heard: list[Word], parts: list[_Speech]) -> list[list[Word]]:
    """From the words of a window to those of each part in it, on the input's timeline."""
    lengths_s = np.array([part.length_s for part in parts])
    ends_s = np.cumsum(lengths_s + GAP_S) - GAP_S
    words: list[list[Word]] = [[] for _ in parts]
    for word in heard:
        # A word's start reaches back into the pause before it, so its end tells better where it belongs.
        moment_s = word.end_s - min((word.end_s - word.start_s) / 2, SYLLABLE_S)
        index = int(np.searchsorted(ends_s[:-1] + GAP_S / 2, moment_s))
        part, offset_s = parts[index], ends_s[index] - lengths_s[index]
        start_s = float(np.clip(word.start_s - offset_s, 0, part.length_s - SHORTEST_WORD_S))
        end_s = float(np.clip(word.end_s - offset_s, start_s + SHORTEST_WORD_S, part.length_s))
        words[index].append(Word(word.text, round(part.start_s + start_s, 3), round(part.start_s + end_s, 3)))
    return words


def _speech_in(utterance: Utterance) -> _Speech | None:
    audio = np.nan_to_num(utterance.audio, posinf=0, neginf=0).astype(float)
    if len(audio) < LEAST_SPEECH_S * utterance.rate or not audio.std():
        return None
    audio = resample_poly(audio * LEVEL / audio.std(), RATE, utterance.rate).astype(np.float32)
    chunks = np.flatnonzero(SpeechDetector().probabilities(np.pad(audio, (N_CONTEXT, N_CHUNK))) > 0.5)
    if len(chunks) * N_CHUNK / RATE < (LEAST_UNOWNED_S if utterance.speaker == NOBODY else LEAST_SPEECH_S):
        return None
    margin, moments_s = round(MARGIN_S * RATE), utterance.start_s + (chunks + 0.5) * N_CHUNK / RATE
    start, stop = max(int(chunks[0]) * N_CHUNK - margin, 0), int(chunks[-1] + 1) * N_CHUNK + margin
    return _Speech(audio[start:stop], utterance.start_s + start / RATE, moments_s)
