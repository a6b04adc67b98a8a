"""From a speaker's utterances to their words."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from streamsep._diarization.vad import N_CHUNK, N_CONTEXT, SpeechDetector
from streamsep._errors import StreamsepError
from streamsep._signal.stft import RATE
from streamsep._transcript.lines import Line, Word
from streamsep._transcript.whisper import WINDOW_S, Whisper
from streamsep._types import Floats
from streamsep._utterances import Utterance, pause_in

BATCH_S = 24.0  # of audio in one window. Whisper drops words at the end of one that is full
GAP_S = 0.3  # between two utterances in a window
LEAST_SPEECH_S = 0.15  # in an utterance, by the detector: with less, Whisper makes words up
MARGIN_S = 0.25  # that is kept before the first speech and after the last
SKIPPED_FROM_S = 1.0  # so much speech without a word was skipped by Whisper, and is tried again alone
LEVEL = 0.05  # RMS at which every utterance is heard, since Whisper takes very soft audio for silence
LANGUAGE_MEMORY_S = 5.0  # the weight of the room's languages so far, against a window's own seconds
SHORTEST_WORD_S = 0.02


@dataclass(frozen=True, eq=False)
class _Speech:
    """An utterance without the quiet at its ends, at 16 kHz."""

    audio: Floats
    start_s: float
    spoken_s: float

    @property
    def length_s(self) -> float:
        return len(self.audio) / RATE

    def halves(self) -> list["_Speech"]:
        """Cut at a pause near the middle."""
        third = len(self.audio) // 3
        cut = third + pause_in(self.audio[third:-third], RATE)
        return [
            _Speech(self.audio[:cut], self.start_s, self.spoken_s / 2),
            _Speech(self.audio[cut:], self.start_s + cut / RATE, self.spoken_s / 2),
        ]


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
            if len(speech) > 1 and not words[utterance] and own.spoken_s >= SKIPPED_FROM_S:
                (words[utterance],) = self._hear([own])
        return [Line(each.speaker, each.name, tuple(own), each.room) for each, own in words.items() if own]

    def _hear(self, parts: list[_Speech]) -> list[list[Word]]:
        """The words of each part. They are heard in one window if their sound and their words fit, or else by halves."""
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
        moment_s = word.end_s - min((word.end_s - word.start_s) / 2, MARGIN_S)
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
    spoken_s, margin = len(chunks) * N_CHUNK / RATE, round(MARGIN_S * RATE)
    if spoken_s < LEAST_SPEECH_S:
        return None
    start, stop = max(int(chunks[0]) * N_CHUNK - margin, 0), int(chunks[-1] + 1) * N_CHUNK + margin
    return _Speech(audio[start:stop], utterance.start_s + start / RATE, spoken_s)
