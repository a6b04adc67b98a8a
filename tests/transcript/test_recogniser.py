"""With Whisper tiny."""

import threading

import numpy as np
import pytest
from scipy.signal import resample_poly

from streamsep import StreamsepError, Utterance
from streamsep._demo.scene import RATE, voice
from tests import sounds
from tests.minutes import whisper

pytest.importorskip("faster_whisper")
from streamsep._transcript.captions import Captions
from streamsep._transcript.lines import Word, text_of
from streamsep._transcript.recogniser import Recogniser, batches
from streamsep._transcript.whisper import Window, _with_punctuation

HELLO, GARDEN = voice(0)[:54_000], voice(0)[54_000:83_000]


@pytest.fixture(scope="module")
def recogniser():
    return Recogniser(whisper(), n_threads=1)


def utterance(audio, start_s=0.0, rate=RATE, speaker=1):
    return Utterance("room", "run", speaker, start_s, start_s + len(audio) / rate, rate, audio, name="Ada")


def test_utterances_that_share_a_window_get_their_own_words_and_times(recogniser):
    soft = resample_poly(GARDEN, 3, 1) * 1e-4
    (batch,) = batches([utterance(HELLO, 10), utterance(soft, 500, 48_000)])
    first, second = recogniser.recognise(batch)
    assert first.text.startswith("Hello") and first.text.endswith("window.")
    assert (second.label, second.text) == ("Ada", "Let me tell you about my garden.")
    times_s = first.start_s, first.end_s, second.start_s, second.end_s
    assert times_s == pytest.approx((10.1, 13.2, 500.1, 501.7), abs=0.4)


def test_turns_without_speech_give_no_words(recogniser):
    hiss = np.random.default_rng(0).standard_normal(3 * RATE)
    for audio in (np.zeros(RATE), np.zeros(0), np.full(RATE, np.nan), hiss, sounds.knocks(3), sounds.typing(3)):
        assert recogniser.recognise([utterance(audio)]) == []


def test_speech_whose_words_do_not_fit_in_a_window_is_heard_by_halves(recogniser, monkeypatch):
    words = Window.words

    def few_words(window, language):
        heard = words(window, language)
        window.is_cut_off = len(heard) > 15
        return heard[:15]

    monkeypatch.setattr(Window, "words", few_words)
    (line,) = recogniser.recognise([utterance(np.r_[HELLO, GARDEN])])
    assert line.text.startswith("Hello") and line.text.endswith("about my garden.")


def test_a_short_answer_follows_the_rooms_language_and_a_speech_does_not():
    recogniser = Recogniser(whisper(), n_threads=1)
    assert recogniser._likeliest({"de": 0.9, "en": 0.1}, 20) == "de"
    assert recogniser._likeliest({"de": 0.1, "en": 0.9}, 1) == "de"
    assert recogniser._likeliest({"de": 0.1, "en": 0.9}, 15) == "en"


def test_an_unknown_language_is_refused_with_the_known_ones():
    with pytest.raises(StreamsepError, match=r"'german'.* de, "):
        Recogniser(whisper(), "german", 1)


def test_marks_join_their_words_and_control_characters_go():
    parts = [" ¿", "Qué", "?", " It", "'s", " 2", ".", "5", "\x1b", ' "', "a\nb", '"', "."]
    words = _with_punctuation([Word(text, n, n + 1) for n, text in enumerate(parts)])
    assert text_of(words) == '¿Qué? It\'s 2.5 "a b".'
    assert [word.ends_sentence for word in words] == [True, False, False, True]


def test_captions_come_for_all_that_was_said(recogniser):
    with Captions(recogniser, pytest.fail) as captions:
        captions.add(utterance(GARDEN, 3, speaker=2))
        captions.add(utterance(np.zeros(RATE)))
        captions.close()
        (line,) = captions.take()
    assert (line.room, line.speaker, line.text) == ("room", 2, "Let me tell you about my garden.")


def test_captions_that_lag_drop_the_oldest_and_say_so_once():
    began, may_go_on, heard, said = threading.Event(), threading.Event(), [], []

    class Stalled:
        def recognise(self, batch):
            began.set()
            may_go_on.wait()
            heard.append([each.start_s for each in batch])
            return []

    with Captions(Stalled(), said.append) as captions:
        for start_s in range(0, 200, 10):
            captions.add(utterance(np.zeros(10 * RATE), start_s))
            began.wait()
        may_go_on.set()
        captions.close()
    assert heard == [[0], [140, 150], [160, 170], [180, 190]]
    assert len(said) == 1
