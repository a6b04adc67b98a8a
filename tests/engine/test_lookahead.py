"""What a longer look-ahead buys, and what it must not cost."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import streamsep
from streamsep import Separator, Settings
from streamsep._demo.scene import scene_of
from streamsep._filtering.streams import joined
from streamsep._live.pipeline import Pipeline
from tests.rooms import RATE, carried, conversation, si_sdr, worst_si_sdr

SECOND = Settings(lookahead_ms=1000)


def four_mics():
    return conversation().mixture[:, ::2]


def test_quality_grows_with_the_look_ahead_towards_that_of_the_whole_recording():
    figures = [
        worst_si_sdr(
            conversation(), streamsep.separate(four_mics(), RATE, Settings(lookahead_ms=ms), causal=True).speakers
        )
        for ms in (4, 250, 500, 2000)
    ]
    assert figures[0] < figures[1] < figures[2]
    assert figures[3] > figures[2] - 0.05  # by then the same estimator has all it needs, and only chance differs
    assert figures[-1] > worst_si_sdr(conversation(), streamsep.separate(four_mics(), RATE).speakers) - 3


@pytest.mark.parametrize("masking", [True, False])
def test_first_words_are_whole_and_the_turn_starts_with_them(masking):
    scene = scene_of([(0, 1, 3.5)], 5)
    whole = streamsep.separate(scene.mixture, RATE)
    live = streamsep.separate(scene.mixture, RATE, Settings(lookahead_ms=1000, masking=masking), causal=True)
    start_s = whole.turns[0].start_s
    assert carried(scene, live.speakers[1], 0, start_s, start_s + 0.2) > 0.9
    assert live.turns[0].start_s == pytest.approx(start_s, abs=0.07)


@pytest.mark.parametrize("lookahead_ms", [64, 200, 384, 1000, 2000])
def test_output_keeps_an_even_pace_exactly_the_look_ahead_behind(lookahead_ms):
    separator = Separator(RATE, 4, Settings(lookahead_ms=lookahead_ms))
    assert separator.latency_ms == lookahead_ms + 4
    lengths = [len(separator.process(block).rest) for block in np.split(four_mics()[: 600 * 64], 600)]
    assert lengths == [0] * (lookahead_ms // 4) + [64] * (600 - lookahead_ms // 4)


def test_a_worker_that_stops_costs_no_audio_and_the_known_are_still_separated():
    pipeline, stretches = Pipeline(RATE, 4, SECOND), []
    for block in np.split(four_mics()[: 7 * RATE], 28):
        stretches.append(pipeline.filter(block))
        pipeline.analyse()
    out = joined([*stretches, pipeline.filter(four_mics()[7 * RATE :]), pipeline.flush()])
    assert worst_si_sdr(conversation(), out.speakers, from_s=7) > 6


def test_a_gap_gives_what_was_held_back_and_is_no_fault():
    audio, pipeline = four_mics(), Pipeline(RATE, 4, Settings(lookahead_ms=2000), in_turn=True)
    before = joined([pipeline.filter(audio[:30_000]), pipeline.skip(1_000)])
    after = joined([pipeline.filter(audio[31_000:52_000]), pipeline.flush()])
    assert (len(before.rest), after.sample, len(after.rest)) == (30_000, 31_000, 21_000)
    assert {event.type for event in before.events + after.events} <= {
        "speaker_joined",
        "speech_started",
        "speech_ended",
    }
    assert si_sdr(audio[:30_000, 0], before.speakers[1]) > 15
    assert si_sdr(audio[31_000:52_000, 0], after.speakers[1]) > 15


def test_a_channel_that_comes_back_is_not_used_on_the_held_audio_from_before():
    scene = scene_of([(0, 0.3, 12)], 12)
    audio = scene.mixture[:, ::2].copy()
    audio[3 * RATE : 6 * RATE, 0] = 0
    out = streamsep.separate(audio, RATE, Settings(lookahead_ms=2000), causal=True)
    total = sum(out.speakers.values()) + out.rest
    assert_allclose(total[4 * RATE : 6 * RATE], audio[4 * RATE : 6 * RATE, 1], atol=1e-6)
    assert si_sdr(total[4 * RATE : 6 * RATE], out.speakers[1][4 * RATE : 6 * RATE]) > 10
