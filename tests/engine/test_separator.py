"""The promises of the live engine about time."""

import numpy as np
import pytest
import scipy.signal
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import streamsep
from streamsep import Separator, Settings, StreamsepError
from streamsep._filtering.streams import joined
from streamsep._live.pipeline import Pipeline
from tests.rooms import RATE, conversation, si_sdr


def short(rate=RATE):
    mixture = conversation().mixture[: 5 * RATE, ::2]
    return scipy.signal.resample_poly(mixture, rate, RATE).astype(np.float32)


def run(audio, rate, cuts=(), chosen=None):
    separator = Separator(rate, audio.shape[1], chosen)
    return joined([*map(separator.process, np.split(audio, sorted(cuts))), separator.flush()])


@pytest.fixture(scope="module", params=[(16000, 4, 4), (44100, 12, 4), (16000, 4, 1000)])
def uncut(request):
    rate, block_ms, lookahead_ms = request.param
    audio, chosen = short(rate), Settings(block_ms=block_ms, lookahead_ms=lookahead_ms)
    return audio, rate, chosen, run(audio, rate, chosen=chosen)


@settings(max_examples=4, deadline=None, derandomize=True, database=None)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=40), st.integers(1, 300))
def test_the_output_does_not_depend_on_how_the_input_is_cut(uncut, places, stride):
    audio, rate, chosen, whole = uncut
    cuts = [int(place * len(audio)) for place in places] + list(range(2 * rate, 2 * rate + 200 * stride, stride))
    pieces = run(audio, rate, cuts, chosen)
    assert list(pieces.speakers) == list(whole.speakers) == [1, 2]
    assert all(np.array_equal(pieces.speakers[each], whole.speakers[each]) for each in whole.speakers)
    assert np.array_equal(pieces.rest, whole.rest)
    assert pieces.events == whole.events


def test_speakers_and_rest_add_up_to_the_reference_microphone(uncut):
    audio, _, _, whole = uncut
    assert_allclose(sum(whole.speakers.values()) + whole.rest, audio[:, 0], atol=1e-6)


@pytest.mark.parametrize(
    ("rate", "method", "lookahead_ms"),
    [
        *[(rate, "default", 4) for rate in (16000, 48000, 44100, 8000)],
        (16000, "paper", 4),
        (16000, "default", 200),
        (16000, "default", 1000),
        (48000, "default", 1000),
    ],
)
def test_no_output_depends_on_input_beyond_the_stated_latency(rate, method, lookahead_ms):
    audio, chosen = short(rate)[: 3 * rate], Settings(method=method, lookahead_ms=lookahead_ms)
    latency_ms = Separator(rate, 4, chosen).latency_ms
    assert latency_ms == lookahead_ms + 4
    change = round(2.5 * rate) - 1
    other = audio.copy()
    other[change:] = np.random.default_rng(0).uniform(-0.1, 0.1, other[change:].shape)
    first, second = run(audio, rate, chosen=chosen), run(other, rate, chosen=chosen)
    differs = np.flatnonzero(first.speakers[1] != second.speakers[1])
    assert change - latency_ms * rate / 1000 <= differs[0] < change


@pytest.mark.parametrize("rate", [16000, 48000])
def test_each_block_comes_out_at_once_and_within_the_latency(rate):
    pipeline = Pipeline(rate, 4, Settings())
    for n_done, block in enumerate(np.split(short(rate)[: 50 * pipeline.block_samples], 50), 1):
        out = pipeline.filter(block)
        assert n_done * pipeline.block_samples - (out.sample + len(out.rest)) <= rate * 4 / 1000


def test_a_gap_keeps_the_timeline_and_the_speaker():
    audio, pipeline = short(48000), Pipeline(48000, 4, Settings(), in_turn=True)
    before = joined([pipeline.filter(audio[:100_001]), pipeline.skip(7_000)])
    after = joined([pipeline.filter(audio[107_001:150_000]), pipeline.flush()])
    assert (before.sample, len(before.rest), after.sample, len(after.rest)) == (0, 100_001, 107_001, 42_999)
    assert_allclose(after.speakers[1] + after.rest, audio[107_001:150_000, 0], atol=1e-6)
    assert si_sdr(audio[107_001:150_000, 0], after.speakers[1]) > 10


def test_a_late_worker_costs_old_frames_but_no_audio():
    pipeline, mixture = Pipeline(RATE, 8, Settings(window_s=4)), conversation().mixture
    assert len(pipeline.filter(mixture[: 7 * RATE]).rest) == 7 * RATE - 64
    pipeline.analyse()
    assert pipeline.n_frames_skipped > 0
    assert pipeline.filter(mixture[7 * RATE : 8 * RATE]).speakers


def test_restarting_the_analysis_keeps_the_speakers():
    pipeline, scene = Pipeline(RATE, 8, Settings(), in_turn=True), conversation()
    first = pipeline.filter(scene.mixture[: 7 * RATE])
    pipeline.restart_analysis()
    whole = joined([first, pipeline.filter(scene.mixture[7 * RATE :]), pipeline.flush()])
    assert list(whole.speakers) == [1, 2]
    assert si_sdr(scene.images[0, 8 * RATE :, 0], whole.speakers[1][8 * RATE :]) > 5


def test_causal_separate_is_the_separator():
    audio = short()
    assert np.array_equal(streamsep.separate(audio, RATE, causal=True).speakers[1], run(audio, RATE).speakers[1])


def test_integers_are_scaled_and_the_callers_block_is_not_kept():
    block, separator = np.full((100, 2), 16384, np.int16), Separator(RATE, 2)
    separator.process(block)
    block[:] = 0
    assert set(separator.flush().rest) == {0.5}


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Separator(RATE, 1), "mono"),
        (lambda: Separator(RATE, 10**400), "number of microphones"),
        (lambda: Separator(100, 2), "sample rate"),
        (lambda: Separator(RATE, 2).process(np.zeros((10, 3))), r"\(n_samples, 2\)"),
        (lambda: Separator(RATE, 3, Settings(mics_m=[[0, 0, 0], [1, 0, 0]])), "2 positions"),
        (lambda: streamsep.separate(np.zeros((4, RATE)), RATE), "transpose"),
        (lambda: streamsep.separate(np.zeros((100, 4)), RATE), "too short"),
        (lambda: streamsep.separate(["a"], RATE), "floats"),
        (lambda: Settings(lookahead_ms=float("nan")), "look-ahead"),
        (lambda: Settings(lookahead_ms=2001), "from 1 to 2000"),
        (lambda: Settings(block_ms=6), "multiple of 4"),
    ],
)
def test_bad_arguments_name_their_cause(call, words):
    with pytest.raises(StreamsepError, match=words):
        call()
