"""Whisper on one window of audio, through faster-whisper.

Its own ``transcribe`` goes on to decode the silence after the last word, which doubles the cost and is where
"Thank you." comes from. Here a window is encoded once, for its language, its words and their times.
"""

import os
import zlib
from pathlib import Path
from typing import Any

from faster_whisper import WhisperModel
from faster_whisper.audio import pad_or_trim
from faster_whisper.tokenizer import Tokenizer

from streamsep._errors import StreamsepError
from streamsep._transcript.lines import Word
from streamsep._types import Floats

WINDOW_S = 30.0
BEAM = 5
MAX_THREADS = 8  # more gain nothing on one window
TOKENS_PER_S, SPARE_TOKENS = 14, 24  # the most that speech needs, in scripts that take a token for each letter
LOOPING_FROM = 2.4  # text that compresses so well repeats itself. This and the next two are Whisper's own limits
NO_SPEECH_FROM, UNSURE_BELOW = 0.6, -1.0
_INNER = set("'-.,:/")
_OPENING = ('"', "'", "“", "«", "¿", "¡", "(", "[")


class Whisper:
    """Attributes:
        languages: The codes of those that the model knows.

    Raises:
        StreamsepError: The folder's model cannot be loaded.
    """

    def __init__(self, folder: Path, n_threads: int | None = None) -> None:
        try:
            self._model = WhisperModel(str(folder), "cpu", compute_type="int8", cpu_threads=n_threads or n_cores())
        except Exception as error:  # CTranslate2 and tokenizers raise nothing narrower
            raise StreamsepError(f"cannot load the model in {folder} ({error}); delete it, or choose another") from None
        known = self._model.hf_tokenizer.token_to_id
        self.languages: list[str] = [code for code in self._model.supported_languages if known(f"<|{code}|>")]

    def window(self, audio: Floats) -> "Window":
        """Encode (n_samples,) at 16 kHz, of at most ``WINDOW_S``."""
        return Window(self._model, audio)


class Window:
    """Attributes:
    is_cut_off: Whether the last ``words`` ran out of tokens, as dense scripts do in a full window.
    """

    def __init__(self, model: Any, audio: Floats) -> None:
        self.is_cut_off = False
        features = model.feature_extractor(audio)[:, :-1]
        self._model, self._n_frames = model, features.shape[1]
        self._encoded = model.encode(pad_or_trim(features))

    def languages(self) -> dict[str, float]:
        """The probability of each. Only for a multilingual model."""
        return {token[2:-2]: chance for token, chance in self._model.model.detect_language(self._encoded)[0]}

    def words(self, language: str) -> list[Word]:
        """With times from the window's start."""
        tokenizer = Tokenizer(self._model.hf_tokenizer, self._model.model.is_multilingual, "transcribe", language)
        tokens = self._decode(tokenizer)
        if (text := tokenizer.decode(tokens).encode()) and len(text) > LOOPING_FROM * len(zlib.compress(text)):
            tokens = self._decode(tokenizer, no_repeat_ngram_size=6, repetition_penalty=1.2)
        found = self._model.find_alignment(tokenizer, [tokens], self._encoded, self._n_frames)[0] if tokens else []
        return _with_punctuation([Word(each["word"], float(each["start"]), float(each["end"])) for each in found])

    def _decode(self, tokenizer: Any, **options: float) -> list[int]:
        prompt = [*tokenizer.sot_sequence, tokenizer.no_timestamps]
        n_most = round(TOKENS_PER_S * self._n_frames / self._model.frames_per_second) + SPARE_TOKENS
        (result,) = self._model.model.generate(
            self._encoded,
            [prompt],
            beam_size=BEAM,
            max_length=min(2 * n_most, self._model.max_length),  # CTranslate2 gives at most half of this
            return_scores=True,
            return_no_speech_prob=True,
            **options,
        )
        self.is_cut_off = len(result.sequences_ids[0]) >= self._model.max_length // 2 - 1
        if result.no_speech_prob > NO_SPEECH_FROM and result.scores[0] < UNSURE_BELOW:
            return []
        return [token for token in result.sequences_ids[0] if token < tokenizer.eot]


def n_cores() -> int:
    usable = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(usable or 1, MAX_THREADS)


def _with_punctuation(parts: list[Word]) -> list[Word]:
    """Join marks to their words. A mark's time is that of the pause around it, so it is dropped."""
    words: list[Word] = []
    opening = ""
    for part in parts:
        text = "".join(each if each.isprintable() else " " * each.isspace() for each in part.text.replace("\ufffd", ""))
        is_mark = not any(each.isalnum() for each in text)
        if is_mark and text.strip() in _OPENING and (text[0] == " " or not words):
            opening += text
        elif is_mark and words:
            words[-1] = words[-1]._replace(text=words[-1].text + text.rstrip())
        elif words and not opening and not is_mark and text[0] != " " and {words[-1].text[-1], text[0]} & _INNER:
            words[-1] = Word(words[-1].text + text, words[-1].start_s, part.end_s)  # as in "it's" or "2.5"
        elif not is_mark:
            words.append(part._replace(text=opening + text))
            opening = ""
    return words
