"""Features, the simplex's proposals, and the table of segments."""

from functools import cache

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamsep._diarization import linking, proposals, spots
from streamsep._diarization import segments as table
from streamsep._diarization.groups import Evidence
from streamsep._diarization.layout import ECHO_BINS, HOP, N_ECHO_SUBBANDS, N_SUBBANDS, Layout
from streamsep._diarization.segmenter import Segmenter
from streamsep._kernels import tiles
from tests.rooms import RATE, conversation


@cache
def segmented():
    audio, segmenter = np.pad(conversation().mixture[:, ::2].T, ((0, 0), (HOP, 0))), Segmenter(4)
    audio = audio[:, : audio.shape[1] // HOP * HOP]
    segmenter.extractor.preview(audio)
    segmenter.push(audio)
    segmenter.close()
    return segmenter


@pytest.mark.parametrize("n_mics", [2, 5])
def test_a_vector_gives_its_covariances_back(n_mics):
    rng, layout = np.random.default_rng(0), Layout(n_mics)
    direct = rng.random((3, N_SUBBANDS, n_mics**2, 1), np.float32)
    echo = rng.random((3, N_ECHO_SUBBANDS, n_mics**2, ECHO_BINS), np.float32)
    vectors = layout.pack(direct, echo, *tiles.zeros(2, 3, 24).reshape(2, 3, -1))
    assert vectors.shape == (3, layout.size)
    for found, given in zip(layout.covariances(vectors), (direct, echo), strict=True):
        assert_allclose(found, given, atol=1e-5)


def test_the_simplex_gives_each_frame_to_the_source_that_dominates_it():
    shares = np.random.default_rng(0).dirichlet([0.15] * 3, 60).astype(np.float32)
    found = proposals.cut(shares @ shares.T).shares
    is_clear = shares.max(axis=1) > 0.7
    assert found.shape == (60, 3)
    assert len({*zip(shares.argmax(axis=1)[is_clear], found.argmax(axis=1)[is_clear], strict=True)}) == 3


def test_frames_that_are_nobodys_give_no_segment():
    assert proposals.cut(np.full((60, 60), 0.005, np.float32)).shares.shape == (60, 0)


def test_merging_in_two_steps_is_merging_at_once():
    segments, rng = segmented().segments, np.random.default_rng(0)
    first, second = rng.random((len(segments.times), 3), np.float32), rng.random((3, 2), np.float32)
    for ours, theirs in zip(
        segments.combined(first).combined(second)[:3], segments.combined(first @ second), strict=False
    ):
        assert_allclose(ours, theirs, rtol=1e-3, atol=1e-2)


def test_the_tables_correlations_are_those_of_its_vectors():
    segmenter = segmented()
    segments = segmenter.segments
    expected = segmenter.layout.correlate(segments.vectors, segments.vectors)[0]
    assert_allclose(segments.pairs[table.CORRELATIONS] + segments.pairs[table.SHARED], expected, rtol=1e-3, atol=0.05)


def test_linking_finds_two_people_who_also_talk_at_once():
    segments = segmented().segments
    found = linking.cluster(Evidence(segments, 4), np.arange(len(segments.times)))
    times_s, is_large = segments.times * HOP / RATE, segments.sizes > 5
    first, second = (set(found.labels[is_large & (times_s > a) & (times_s < b)]) for a, b in ((0, 3.3), (3.6, 6.6)))
    assert len(first) == len(second) == 1
    assert first | second == set(found.labels[is_large & (times_s > 8)]) == {0, 1}


def test_the_past_is_kept_as_one_sum_for_each_person_and_spot():
    segments = segmented().segments
    labels = linking.cluster(Evidence(segments, 4), np.arange(len(segments.times))).labels
    everything = np.ones(len(labels), bool)
    summed = segments.combined(spots.summary(segments, labels, everything, everything))
    assert summed.sizes.sum() == pytest.approx(segments.sizes.sum())
    assert np.sort(summed.sizes)[-2:].sum() > 0.85 * segments.sizes.sum()
