"""Recognisers, to hear words and to find the times of known ones. Every answer is kept on disk under its input's hash.

Moonshine Tiny (Moonshine AI, MIT licence) is a small neural recogniser whose weights come with its package.
pocketsphinx is a classical one, which misses most words in an echoing room even when nobody else talks.
"""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
from pocketsphinx import Decoder

from bench.simulation import scenes
from bench.simulation.scenes import RATE

PACKAGES = {"moonshine": "moonshine-voice", "pocketsphinx": "pocketsphinx"}
OPTIONS = {
    "moonshine": {"vad_threshold": 0, "vad_max_segment_duration": 60},  # an utterance is heard whole, as it was cut
    "pocketsphinx": {
        "maxhmmpf": 3000,
        "fwdflat": False,
    },  # a narrow search; a second pass took 70% longer, for as many errors
}
SPELLINGS = {"mr": "mister", "mrs": "missus", "dr": "doctor", "st": "saint"}  # as LibriSpeech has them
ALIGNMENT = {"lm": None, "bestpath": False, "beam": 1e-100, "wbeam": 1e-80, "pbeam": 1e-100}  # or long files fail
FRAME_S = 0.01
# A name that the dictionary lacks needs only sound roughly right to be found between its neighbours.
PHONES = "AH B K D EH F G HH IH JH K L M N OW P K R S T UW V W S IY Z"
PHONE_OF = dict(zip("abcdefghijklmnopqrstuvwxyz", PHONES.split(), strict=True))


def recognise(audio: np.ndarray, recogniser: str) -> list[str]:
    """The words of one utterance (n_samples,), in lower case and without punctuation."""
    pcm, hear = _pcm(audio), _hear_by_moonshine if recogniser == "moonshine" else _hear_by_pocketsphinx
    text = _remembered(lambda: hear(pcm), pcm, [OPTIONS[recogniser], version(PACKAGES[recogniser])])
    return [SPELLINGS.get(word, word) for word in re.findall(r"\w+(?:'\w+)*", text.lower())]


def align(audio: np.ndarray, words: list[str]) -> list[tuple[float, float]]:
    """The start and the end of each word in clean speech (n_samples,), in seconds."""
    pcm = _pcm(audio)

    def find() -> list[tuple[float, float]]:
        decoder = _aligner()
        for word in words:
            if decoder.lookup_word(word) is None:
                decoder.add_word(word, " ".join(PHONE_OF[letter] for letter in word if letter in PHONE_OF), False)
        decoder.set_align_text(" ".join(words))
        found = [each for each in _decode(decoder, pcm).seg() or () if each.word[0] not in "<[("]
        if [re.sub(r"\(\d+\)", "", each.word) for each in found] != words:
            raise RuntimeError(f"the audio does not fit its transcript: {' '.join(words)}")
        return [(each.start_frame * FRAME_S, (each.end_frame + 1) * FRAME_S) for each in found]

    return _remembered(find, pcm, [ALIGNMENT, PHONES, words, version("pocketsphinx")])


def _hear_by_moonshine(pcm: bytes) -> str:
    transcript = _moonshine().transcribe_without_streaming((np.frombuffer(pcm, np.int16) / 2**15).tolist(), RATE)
    return " ".join(line.text for line in transcript.lines)


def _hear_by_pocketsphinx(pcm: bytes) -> str:
    heard = _decode(_pocketsphinx(), pcm).hyp()
    return heard.hypstr if heard else ""


@cache
def _moonshine() -> Any:
    os.environ["MOONSHINE_ORT_SINGLE_THREAD"] = "1"  # there is a process for each core, and idle threads spin
    from moonshine_voice import ModelArch, Transcriber, get_model_path

    return Transcriber(get_model_path("tiny-en"), ModelArch.TINY, options=OPTIONS["moonshine"])


@cache
def _pocketsphinx() -> Decoder:
    return Decoder(samprate=RATE, loglevel="FATAL", **OPTIONS["pocketsphinx"])


@cache
def _aligner() -> Decoder:
    return Decoder(samprate=RATE, loglevel="FATAL", **ALIGNMENT)


def _pcm(audio: np.ndarray) -> bytes:
    return (audio * 30_000 / max(np.abs(audio).max(), 1e-9)).astype(np.int16).tobytes()


def _decode(decoder: Decoder, pcm: bytes) -> Decoder:
    decoder.reinit_feat()  # or one utterance's noise estimate would carry over into the next
    decoder.start_utt()
    decoder.process_raw(pcm, full_utt=True)
    decoder.end_utt()
    return decoder


def _remembered(compute: Callable[[], Any], pcm: bytes, settings: object) -> Any:
    key = hashlib.sha256(pcm + json.dumps(settings).encode()).hexdigest()
    path = scenes.CACHE / "recognised" / f"{key}.json"
    if not path.exists():
        text = json.dumps(compute())
        path.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.NamedTemporaryFile("w", dir=path.parent, suffix=".part", delete=False) as file:
            file.write(text)  # under another name first, since other processes may be reading
        Path(file.name).replace(path)
    return json.loads(path.read_text())
