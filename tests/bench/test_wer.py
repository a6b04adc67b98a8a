"""The word error benchmark knows what was said, and counts fairly."""

import pytest

from bench.simulation import life, scenes
from bench.simulation.script import Word, count_errors, script_of, words_between
from bench.simulation.situations import SITUATIONS
from bench.tools.recogniser import recognise
from bench.wer import summarise
from tests.support import need


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setattr(scenes, "CACHE", tmp_path)


def test_a_word_that_two_turns_share_is_whole_in_neither():
    timed = [("one", 0.1, 0.5), ("two", 0.5, 1.01), ("three", 1.7, 2.3), ("four", 2.4, 2.9), ("five", 3.1, 3.5)]
    parts = [Word("three", is_whole=False)] * 2
    assert words_between(timed, [0, 1, 2, 3]) == [Word("one"), Word("two"), *parts, Word("four")]


@pytest.mark.parametrize(
    ("heard", "n_errors"), [("a b", 0), ("a b x", 0), ("a b x y", 1), ("x a b", 1), ("a x", 1), ("b", 1), ("", 2)]
)
def test_only_a_part_of_a_word_is_forgiven(heard, n_errors):
    assert count_errors([Word("a"), Word("b"), Word("c", is_whole=False)], heard.split()) == n_errors


def test_masking_is_compared_talker_by_talker():
    errors = {"live": [10, 80], "live-unmasked": [15, 85]}
    rates, changes = summarise({name: [{"words": 100, "errors": n} for n in errors[name]] for name in errors}).values()
    assert [row["WER %"] for row in rates] == [45, 50]
    assert changes == [{"mode": "live", "WER points": -5, "90% interval": "-5.0 to -5.0"}]


def test_the_script_is_what_a_recogniser_hears_of_the_dry_speech(monkeypatch):
    need(scenes.SPEECH.is_dir(), "needs ../shared")
    spoken, speak = [], scenes.speak
    monkeypatch.setattr(scenes, "speak", lambda *arguments: spoken.append(speak(*arguments)) or spoken[-1])
    scene = life.build(SITUATIONS["command"], scenes.ARRAYS["respeaker4"][:2], seed=0)
    [said] = script_of("command-respeaker4", 0, scene)
    assert len(said) >= 4 and count_errors(said, recognise(spoken[0], "pocketsphinx")) <= len(said) / 3
    with pytest.raises(RuntimeError, match="says something else"):
        script_of("command-respeaker4", 1, scene)
